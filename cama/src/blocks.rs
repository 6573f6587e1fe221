//! Blocks come and go. Each joins the descriptor of its cell, or gets a new one.
//!
//! These functions compute with the addresses of blocks, and write only descriptors and tables.
//! `take`, `give_back` and `resize` each start and end with all invariants holding.

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Addr, cold_path};

use crate::cell::Bitmap;
use crate::class::{List, SavedList};
use crate::find::Spot;
use crate::heap::Cama;
use crate::memory::{Descriptor, NO_RUN, Run, SLOT};
use crate::shape::Shape;
use crate::tables::Tables;

/// Stands for the gap that a new block leaves behind itself, which has no descriptor yet.
const OWN_GAP: Addr = NO_RUN;

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// Makes a block of `size` bytes at `spot`. It fails, and changes nothing, if the block needs
    /// a descriptor and there is no room for one.
    ///
    /// # Safety
    ///
    /// A search of this heap returned `spot` for `size` bytes, and nothing has changed since.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn take(&mut self, spot: Spot, size: u32) -> Option<()> {
        let Spot { run, start, from, to } = spot;
        let end = start + size;
        // SAFETY: the run of a spot is the first of its list.
        unsafe { self.pop(run) };
        if run.is_hole() {
            // SAFETY: the run is a hole, so its owner has blocks and lies in a slot. The hole has
            // left its list, and the new block lies within it and so in the owner's cell.
            unsafe {
                let owner = run.hole_owner();
                let bitmap = self.memory.bitmap(owner).with(Self::bits(start, size));
                self.name_hole(owner, start, bitmap);
            }
        // SAFETY: the run is not a hole, so it is a gap.
        } else if let Some(sharer) = unsafe { self.sharer(spot) } {
            // The block splits the gap. The part on the side of the sharer's blocks becomes a hole.
            let (gap, hole) = match sharer.gap() == run {
                true => ((end, to), (from, start)),
                false => ((from, start), (end, to)),
            };
            // SAFETY: the gap has left its list, and keeps a part of its own bytes.
            unsafe { self.file(run, gap.0, gap.1) };
            // SAFETY: a sharer has blocks, and so lies in a slot.
            let named = unsafe { self.hole_size(sharer) };
            // SAFETY: it lies in a slot, and the new block starts in its cell.
            unsafe {
                let bitmap = self.memory.bitmap(sharer).with(Self::bits(start, size));
                self.memory.set_bitmap(sharer, bitmap);
            }
            if hole.1 - hole.0 > named {
                if named != 0 {
                    // SAFETY: the slot's old hole is not empty, so by RUNS it is in a list.
                    unsafe { self.unlink(sharer.hole()) };
                }
                // SAFETY: the old hole is in no list now. The new one lies between two blocks
                // that start in the sharer's cell, and the bitmap has both.
                unsafe { self.file_hole(sharer, hole.0, hole.1 - hole.0) };
            }
        } else {
            // SAFETY: the run is a gap that has just left its list, and the cell has no descriptor.
            return unsafe { self.take_alone(spot, size) };
        }
        self.free -= size;
        // SAFETY: both branches have filed each run that they took out.
        unsafe { self.scout() };
        Some(())
    }

    /// Whether [`take`](Self::take) is sure to succeed.
    ///
    /// # Safety
    ///
    /// A search of this heap returned `spot` for `size` bytes, and nothing has changed since.
    pub(crate) unsafe fn can_take(&self, spot: Spot, size: u32) -> bool {
        spot.run.is_hole()
            // SAFETY: the run is not a hole, so it is a gap.
            || unsafe { self.sharer(spot) }.is_some()
            || self.spare() > 0
            || Self::last_area(spot.start + size, spot.to).is_some()
            // SAFETY: no slot is unused, and no run has changed.
            || unsafe { self.gap_for_area(spot.run) }.is_some_and(|gap| gap != spot.run)
    }

    /// Frees a block.
    ///
    /// # Safety
    ///
    /// A live block of `size` bytes starts at `start`. The caller holds no `Descriptor` or `Run`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn give_back(&mut self, start: Addr, size: u32) {
        self.free += size;
        // SAFETY: a live block starts at `start`.
        let owner = unsafe { self.descriptor_of(start) };
        // SAFETY: the descriptor of a block lies in a slot.
        let bitmap = unsafe { self.memory.bitmap(owner) }.without(Self::bits(start, size));
        if bitmap == Bitmap::EMPTY {
            // SAFETY: this was the only block of `owner`, which so has no hole and is no origin.
            self.freed = SavedList::new(unsafe { self.merge(owner, start) });
            // SAFETY: `owner` has just left its ring, and no handle is used after this.
            unsafe { self.release_slot(owner) };
            // SAFETY: with the slot released, AREAS holds again.
            return unsafe { self.scout() };
        }
        // If the block was the first or the last of its cell, the gap beside it grows up to the
        // blocks that remain. Otherwise it becomes a hole, or a part of one.
        let cell = Shape::<G>::cell_of(start);
        let before = self.memory.before(owner).gap();
        let gap = 'gap: {
            let (gap, from, to) =
                match (self.memory.gap_bounds(before), self.memory.gap_bounds(owner.gap())) {
                    ((from, to), _) if to == start => (before, from, cell + bitmap.start()),
                    (_, (from, to)) if from == start + size => {
                        (owner.gap(), cell + bitmap.end(), to)
                    }
                    _ => break 'gap None,
                };
            // SAFETY: both candidates are gaps, and neither has changed in this call.
            unsafe { self.withdraw(gap) };
            // SAFETY: the gap has left its list. It gains the block and any hole beside that, and
            // `name_hole` below no longer counts those bytes as a hole.
            Some(unsafe { self.file(gap, from, to) })
        };
        // SAFETY: `owner` lies in a slot, and its stored key and bitmap have not changed yet.
        unsafe { self.withdraw_hole(owner) };
        // SAFETY: its hole has left its list, and `bitmap` has the blocks that remain in the cell.
        let hole = unsafe { self.name_hole(owner, start, bitmap) };
        self.freed = SavedList::new(gap.unwrap_or(hole));
        // SAFETY: the gap and the hole are filed again.
        unsafe { self.scout() };
    }

    /// Moves the end of a block, so that it has `new` bytes. Returns false, with nothing changed,
    /// if something else is in the way.
    ///
    /// # Safety
    ///
    /// A live block of `old` bytes starts at `start`, and `new` is one granule or several.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn resize(&mut self, start: Addr, old: u32, new: u32) -> bool {
        // SAFETY: a live block starts at `start`.
        let owner = unsafe { self.descriptor_of(start) };
        // SAFETY: the descriptor of a block lies in a slot.
        let others = unsafe { self.memory.bitmap(owner) }.without(Self::bits(start, old));
        let (from, to) = self.memory.gap_bounds(owner.gap());
        if new > to - start || others.meets(Self::bits(start, new)) {
            return false;
        }
        if from == start + old {
            // SAFETY: this is a gap, and nothing has changed in this call.
            unsafe { self.withdraw(owner.gap()) };
            // SAFETY: it has left its list. The block is the last of its cell, and ends by `to`.
            unsafe { self.file(owner.gap(), start + new, to) };
        }
        // SAFETY: `owner` lies in a slot, and its stored key and bitmap have not changed yet.
        unsafe { self.withdraw_hole(owner) };
        // SAFETY: its hole has left its list, and the bitmap has its blocks with this one resized.
        unsafe { self.name_hole(owner, start, others.with(Self::bits(start, new))) };
        self.free = self.free + old - new;
        // SAFETY: the gap and the hole are filed again.
        unsafe { self.scout() };
        true
    }

    /// The descriptor of the cell in which `spot` starts, if that cell has one. Only the
    /// descriptors on the two sides of the gap can be that.
    ///
    /// # Safety
    ///
    /// The run of `spot` is a gap.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn sharer(&self, spot: Spot) -> Option<Descriptor> {
        // SAFETY: the run is a gap.
        let owner = unsafe { spot.run.gap_owner() };
        if self.covers(owner, spot.start) {
            return Some(owner);
        }
        Some(self.memory.after(owner)).filter(|&after| self.covers(after, spot.start))
    }

    /// Makes the first block of a cell, which needs a slot. If that is the last one, or there is
    /// none, it also opens an area.
    ///
    /// # Safety
    ///
    /// `spot` has room for `size` bytes in a gap, and its cell has no descriptor. The gap has left
    /// its list, and nothing else has changed in this call.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn take_alone(&mut self, spot: Spot, size: u32) -> Option<()> {
        let Spot { run, from, to, .. } = spot;
        let (spare, top) = (self.spare(), self.top);
        if spare <= SLOT
            // SAFETY: at most one slot is unused, and only the spot's gap has changed.
            && let Some((gap, area)) = unsafe { self.room_for_area(spot, size) }
        {
            // SAFETY: `room_for_area` found free bytes at a start of the reserved sets, outside the
            // block. The old area ends at `top + spare`, and if it has a slot left, that is used
            // below.
            unsafe { self.open_area(area, top + spare) };
            // CACHE: either slot lies in an area.
            // SAFETY: a new area has unused slots. If the old one had one, that starts at its
            // `top`. `describe` fills either before it is read.
            let slot = unsafe { if spare == 0 { self.take_slot() } else { Descriptor::at(top) } };
            // SAFETY: unless it is `OWN_GAP`, `room_for_area` returned the address of a gap.
            let gap = if gap == OWN_GAP { slot.gap() } else { unsafe { Run::at(gap) } };
            // SAFETY: `slot` is unused, and the caller vouches for the spot.
            unsafe { self.describe(slot, spot, size) };
            // SAFETY: the gap has room for the area, so it is not empty. It is either the one that
            // `describe` has just listed, or another than the spot's and still in its list.
            unsafe { self.unlink(gap) };
            let (from, to) = self.memory.gap_bounds(gap);
            // CACHE: the header goes to a start of the reserved sets.
            let area = Self::area_below(to);
            // SAFETY: the gap ends where `room_for_area` took it to end, so this is the area that
            // was opened above, and `area..to` is the end of the gap.
            unsafe { self.insert_fixed(gap.gap_owner(), area, Shape::<G>::AREA, to) };
            // SAFETY: the gap has left its list, and keeps its bytes before the area.
            unsafe { self.file(gap, from, area) };
            // A larger area still has two unused slots or more, so SCOUT asks nothing.
            if Shape::<G>::SLOTS == 2 {
                // SAFETY: the block and the area are in the ring, and every gap is filed.
                unsafe { self.scout() };
            }
        } else if spare == 0 {
            cold_path();
            // SAFETY: the gap has left its list, and goes back with the bounds that it had.
            unsafe { self.file(run, from, to) };
            return None;
        } else {
            // SAFETY: `spare` is not 0, so there is an unused slot, which starts at `top`.
            // `describe` fills it, and the caller vouches for the spot.
            unsafe {
                self.take_slot();
                self.describe(Descriptor::at(top), spot, size);
            }
            // SAFETY: the block is in the ring, and both gaps beside it are filed.
            unsafe { self.scout() };
        }
        Some(())
    }

    /// Makes `slot` the descriptor of a new block at `spot`, and files the gaps on both sides.
    ///
    /// # Safety
    ///
    /// `slot` is a slot that is in no ring. `spot` has room for `size` bytes in a gap that has left
    /// its list, and its cell has no descriptor.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn describe(&mut self, slot: Descriptor, spot: Spot, size: u32) {
        let Spot { run, start, from, to } = spot;
        self.free -= size;
        // SAFETY: by RUNS `start` lies in a region. It becomes the key of `slot`, which is so a
        // descriptor of this span, and has this one block.
        unsafe {
            self.set_word(self.entry(start), slot.addr());
            self.memory.set(slot.key(), start);
            self.memory.set_bitmap(slot, Self::bits(start, size));
        }
        // SAFETY: the run is a gap, of which `start..to` is the end. `slot` has its key and bitmap.
        unsafe { self.insert(run.gap_owner(), slot, start + size, to) };
        // SAFETY: the gap has left its list, and keeps its bytes before the block.
        unsafe { self.file(run, from, start) };
    }

    /// The address of a gap that has room for an area, or [`OWN_GAP`], and the area's place in it.
    ///
    /// # Safety
    ///
    /// At most one slot is unused. The gap of `spot` has left its list, and no other has changed.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn room_for_area(&self, spot: Spot, size: u32) -> Option<(Addr, Addr)> {
        // CACHE: both places come from `area_below`, and so are starts of the reserved sets.
        if let Some(area) = Self::last_area(spot.start + size, spot.to) {
            return Some((OWN_GAP, area));
        }
        // SAFETY: at most one slot is unused, and only the spot's gap has changed.
        let gap = unsafe { self.gap_for_area(spot.run) }?;
        // SAFETY: by RING the bounds of a gap have been written.
        Some((gap.addr(), Self::area_below(unsafe { self.memory.get(gap.to()) })))
    }

    /// Gives `owner` a new bitmap, and files its longest hole. Returns the list of that hole.
    ///
    /// # Safety
    ///
    /// `owner` lies in a slot, its hole is in no list, and its cell holds `addr`. `bitmap` has the
    /// bits of its blocks, of which there is at least one.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn name_hole(&mut self, owner: Descriptor, addr: Addr, bitmap: Bitmap) -> List {
        // SAFETY: `owner` lies in a slot, and the caller vouches for the bitmap.
        unsafe { self.memory.set_bitmap(owner, bitmap) };
        let (offset, size) = bitmap.longest_hole();
        // SAFETY: the old hole is in no list. `offset` is that of a hole or of a block in the
        // bitmap just stored, so it lies in the cell and in the region.
        unsafe { self.file_hole(owner, Shape::<G>::cell_of(addr) + offset, size) }
    }

    /// The bits of a block of `size` bytes at `start`, in the bitmap of its cell.
    #[cfg_attr(not(compact), inline(always))]
    fn bits(start: Addr, size: u32) -> Bitmap {
        Bitmap::block(start % Shape::<G>::CELL, size)
    }
}
