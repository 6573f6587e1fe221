//! The areas, which together are one stack of slots.
//!
//! ```text
//! first area   | header | used | used | used | used |
//!                                                   ^
//!                  .------------ older -------------'
//! newest area  | header | used | used |      |      |
//!                                     ^ top
//! ```
//!
//! CAMA comes from Jörg Herter, *Timing-Predictable Memory Allocation in Hard Real-Time Systems*
//! (2014). That asks three things of the areas, which `check` reports under the same names:
//!
//! - IV1: An area that is no longer needed merges with the free memory around it.
//! - IV2: Only the newest area has unused slots. A slot that falls free elsewhere is filled with
//!   the last descriptor of the newest.
//! - IV3: An area holds its own descriptor, as its header.
//!
//! The call that takes the last slot opens the next area, if it finds room for one.

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::heap::{Cama, Search};
use crate::memory::{Descriptor, HEADER, NO_RUN, Run, SLOT};
use crate::shape::Shape;
use crate::tables::Tables;

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// The address of the newest area, in a heap that has a region.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn newest(&self) -> Addr {
        self.top - Shape::<G>::down_to_reserved(self.top)
    }

    /// The bytes in unused slots, in a heap that has a region.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn spare(&self) -> u32 {
        Shape::<G>::FULL - Shape::<G>::down_to_reserved(self.top)
    }

    /// Makes the bytes at `area` the newest area.
    ///
    /// # Safety
    ///
    /// `area` is a start of the reserved sets, and the `AREA` bytes there are free bytes of a
    /// region. The caller goes on to take them out of their gap with `insert_fixed`. `older` is the
    /// end of the last slot of the area that was the newest, or 0 if there was none. That area is
    /// full, or the caller goes on to fill it.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn open_area(&mut self, area: Addr, older: Addr) {
        // SAFETY: these free bytes in the reserved sets become a header. `older` is as AREAS asks.
        unsafe { self.memory.set(Descriptor::at(area).older(), older) };
        // CACHE: the slots start right behind the header, in the same reserved sets.
        self.top = area + HEADER;
    }

    /// A listed gap that has room for an area. It is not `busy`, if that has left its list.
    ///
    /// # Safety
    ///
    /// At most one slot is unused, and no run but `busy` has changed since the last call ended.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn gap_for_area(&self, busy: Run) -> Option<Run> {
        if self.scouted == NO_RUN || self.scouted == busy.addr() {
            // SAFETY: there is a run, so the tables exist, and no list is half changed.
            unsafe { Search::new(self) }.very_large_gap()
        } else {
            // SAFETY: at most one slot is unused, so by SCOUT this is the address of a gap.
            Some(unsafe { Run::at(self.scouted) })
        }
    }

    /// Restores SCOUT: if the next call may need an area, notes where that could go. Each call that
    /// changes a run ends with this, unless it has just gained slots. That keeps the search off the
    /// longest path, which is that of the call that opens an area.
    ///
    /// # Safety
    ///
    /// The heap has a region, and the other invariants hold.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn scout(&mut self) {
        if self.spare() <= SLOT {
            // SAFETY: a heap with a region has tables, and LISTS holds.
            self.scouted =
                unsafe { Search::new(self) }.gap_over_reserved().map_or(NO_RUN, Run::addr);
        }
    }

    /// Takes the next unused slot.
    ///
    /// # Safety
    ///
    /// The newest area has an unused slot. The caller fills it before it reads it, and puts it
    /// into a ring.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn take_slot(&mut self) -> Descriptor {
        // CACHE: a slot is unused, so `top` does not pass the end of the area's last slot.
        self.top += SLOT;
        // SAFETY: by AREAS the old `top` is the start of that unused slot.
        unsafe { Descriptor::at(self.top - SLOT) }
    }

    /// Takes back `slot`, and fills it with the last descriptor of the stack. If the newest area
    /// has no slot in use, it is first given up.
    ///
    /// # Safety
    ///
    /// `slot` has just left its ring through `merge`. As any descriptor may move or end here, the
    /// caller uses no `Descriptor` or `Run` that it had before. It then calls `scout`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn release_slot(&mut self, slot: Descriptor) {
        if Shape::<G>::down_to_reserved(self.top) == HEADER {
            // SAFETY: `top` is right behind the header of the newest area, which is in a ring.
            let area = unsafe { Descriptor::at(self.top - HEADER) };
            // CACHE: `top` returns to an older area. There is one, as `slot` is not in this one.
            // SAFETY: `open_area` wrote this word.
            self.top = unsafe { self.memory.get(area.older()) };
            self.free += Shape::<G>::AREA;
            // SAFETY: a header is no origin and has no hole, and this area has no slot in use. Its
            // address lies in its own cell, and `area` is not used again.
            unsafe { self.merge(area, area.addr()) };
        }
        // CACHE: the newest area has a slot in use now, so `top` does not fall into its header.
        self.top -= SLOT;
        if self.top != slot.addr() {
            // SAFETY: `top` is now the start of the last slot that was in use. It is not `slot`, so
            // by AREAS it is in a ring, while `merge` has left nothing that leads to `slot`.
            unsafe { self.relocate(Descriptor::at(self.top), slot) };
        }
    }
}
