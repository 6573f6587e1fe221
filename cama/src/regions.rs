//! A region joins the heap. This places the strips, the first area and the region's origin.
//!
//! ```text
//! first region   | gap | strip | gap ... | strip | gap ... | area | gap ...                  |
//!                      |<---- a way ---->|<---- a way ---->|
//! a later one    | gap | area, only if no slot is unused | gap ...                           |
//! ```
//!
//! With `Inline` tables there are no strips.

use core::ptr::{self, NonNull};

use steadyheap_common::internal::{Addr, Congruence, Region, min};
use steadyheap_common::{Geometry, RegionError};

use crate::cell::{Bitmap, GRANULE};
use crate::heap::Cama;
use crate::memory::{Descriptor, FIXED};
use crate::shape::Shape;
use crate::tables::Tables;

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// The bytes of the largest region. Its spans are counted from the start of its first cell,
    /// which can cost a cell of the `SPANS`. And each run and request must have a class, with room
    /// to spare for rounding.
    pub(crate) const LARGEST: usize = min(
        SPANS as u64 * Shape::<G>::SPAN as u64 - Shape::<G>::CELL as u64,
        (Shape::<G>::BEYOND - 2 * Shape::<G>::WAY) as u64,
    ) as usize;

    /// The region that `memory` would become, and the end of its last granule. It refuses memory
    /// that has no room for an area in its reserved sets, behind any strips.
    pub(crate) fn plan(&self, memory: NonNull<[u8]>) -> Result<(Region, Addr), RegionError> {
        let sizes = (Shape::<G>::AREA + GRANULE) as usize..=Self::LARGEST;
        // CACHE: on a host an `Addr` is made up, and this makes it map to the set of its pointer.
        let way = Congruence::Way(Shape::<G>::WAY);
        let region = self.memory.regions.plan(memory, GRANULE as usize, sizes, way)?;
        let len = region.size() / GRANULE * GRANULE;
        let strips = if self.top == 0 { Self::STRIPS } else { 0 };
        let area = Shape::<G>::up_to_reserved(region.start()) + strips * Shape::<G>::WAY;
        if len < area + Shape::<G>::AREA || len == Shape::<G>::AREA {
            return Err(RegionError::TooSmall);
        }
        if const { Self::STRIPS > 0 } && strips > 0 {
            // CACHE: with confined tables, the heap's own fields must lie in the reserved sets too.
            // This is tested only here, so the guarantee lapses if the heap is moved afterwards.
            // The test covers the `Cama` alone, and not what a `Heap` keeps behind it.
            let own = Shape::<G>::down_to_reserved(ptr::from_ref(self).addr() as u32) as usize;
            if own + size_of::<Self>() > Shape::<G>::RESERVED as usize {
                return Err(RegionError::HeapMisplaced);
            }
        }
        Ok((region, region.start() + len))
    }

    /// Adds `memory` to the heap, or refuses it as [`plan`](Self::plan) does.
    ///
    /// # Safety
    ///
    /// If it is accepted, `memory` is valid for reads and writes, and belongs to the heap alone.
    #[inline(always)]
    pub(crate) unsafe fn join(&mut self, memory: NonNull<[u8]>) -> Result<(), RegionError> {
        let (region, end) = self.plan(memory)?;
        let (start, is_first) = (region.start(), self.top == 0);
        // SAFETY: `plan` has just returned the region, and the caller gives its memory up.
        unsafe { self.register(region) };

        let strips = if is_first { Self::STRIPS } else { 0 };
        // CACHE: each strip, and the area behind them, starts where the reserved sets of a way do.
        let reserved = |way: u32| start + Shape::<G>::up_to_reserved(start) + way * Shape::<G>::WAY;
        if is_first {
            // SAFETY: `plan` found that the region reaches beyond `reserved(strips)`, so it holds
            // every strip. They are kept out of the gaps below, for good.
            unsafe { self.words.settle::<G>(&mut self.memory, reserved(0)) };
        }
        let needs_area = is_first || self.spare() == 0;
        if needs_area {
            // SAFETY: `plan` found room for an area there, and it is set aside below. `top` is 0,
            // or the end of a full area.
            unsafe { self.open_area(reserved(strips), self.top) };
        }
        // SAFETY: there was an unused slot, or the new area has one. The origin's gap is filed
        // below.
        let origin = unsafe { self.start_ring(start) };
        self.free += end - start;
        self.capacity += end - start;

        // From the highest down, each area or strip is cut off the end of the origin's gap.
        let mut to = end;
        let mut set_aside = |way: u32, size: u32| {
            // SAFETY: `reserved(way)` is a start of the reserved sets, with room for `size` bytes
            // before `to`: by `plan` for the area, and for a strip because `to` is a way further
            // on.
            unsafe { self.insert_fixed(origin, reserved(way), size, to) };
            to = reserved(way);
        };
        if needs_area {
            set_aside(strips, Shape::<G>::AREA);
        }
        if const { Self::STRIPS > 0 } {
            (0..strips).rev().for_each(|way| set_aside(way, Shape::<G>::STRIP));
        }
        // SAFETY: the origin's gap is in no list, and gets the bytes before all that was set aside.
        unsafe { self.file(origin.gap(), start, to) };
        if is_first {
            self.capacity = self.free;
        }
        // SAFETY: the new ring is complete, and each of its gaps is filed.
        unsafe { self.scout() };
        Ok(())
    }

    /// Adds `region` to the table of regions, with the address from which `entry` counts its
    /// spans. That lies so far below its first cell that it gets the next `SPANS` entries.
    ///
    /// # Safety
    ///
    /// [`plan`](Self::plan) has just returned `region`, whose memory belongs to the heap alone.
    #[inline(always)]
    unsafe fn register(&mut self, region: Region) {
        let mut earlier = 0;
        self.memory.regions.for_each(|_, _| earlier += SPANS as u32);
        let span_zero =
            Shape::<G>::cell_of(region.start()).wrapping_sub(earlier * Shape::<G>::SPAN);
        self.memory.regions.push(region, span_zero);
    }

    /// Makes the origin of the region at `start`, alone in its ring.
    ///
    /// # Safety
    ///
    /// The newest area has an unused slot, and the region at `start` has no ring yet. The caller
    /// files the origin's gap before anything reads it.
    #[inline(always)]
    unsafe fn start_ring(&mut self, start: Addr) -> Descriptor {
        // SAFETY: a slot is unused, and this function and its caller fill it.
        let origin = unsafe { self.take_slot() };
        // SAFETY: a descriptor that is its own neighbour is a ring, and its key lies in the region.
        // It is in a slot, and with a full bitmap it has no hole.
        unsafe {
            self.memory.set(origin.before(), origin.addr());
            self.memory.set(origin.after(), origin.addr());
            self.memory.set(origin.key(), start + FIXED);
            self.memory.set_bitmap(origin, Bitmap::FULL);
        }
        origin
    }
}
