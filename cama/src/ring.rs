//! The ring of a region, and the directory that leads from a block to its descriptor.
//!
//! ```text
//! directory   | span 0 | span 1 | ...
//!                  |        '-------------------------.
//!                  v                                  v
//! ring        origin <-> header <-> cell 0 <-> ... <-> cell 17 <-> ... <-> back to the origin
//! ```
//!
//! The directory is why a block needs no header. A free finds the descriptor without reading the
//! block, and a descriptor can move without a write to any block.

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Addr, unrolled};

use crate::class::List;
use crate::heap::Cama;
use crate::memory::{Descriptor, FIXED};
use crate::shape::Shape;
use crate::tables::{Offset, Tables};

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// The directory's entry for the span that holds `addr`.
    ///
    /// # Safety
    ///
    /// `addr` lies in a region.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn entry(&self, addr: Addr) -> Offset {
        let (_, span_zero) = self.memory.regions.of_address(addr);
        // SAFETY: `register` put `span_zero` `SPANS` spans below the region's first cell for each
        // earlier region. A region is at least a cell shorter than `SPANS` spans, so `addr` lies
        // within `SPANS` spans of that cell. The index is therefore below `SPANS * REGIONS`.
        unsafe { Offset::entry(addr.wrapping_sub(span_zero) / Shape::<G>::SPAN) }
    }

    /// The descriptor of the block at `block`, which lies in a slot. It is the first in the ring
    /// whose gap starts behind `block`, and is at most `STEPS` steps from the span's entry.
    ///
    /// # Safety
    ///
    /// A live block starts at `block`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn descriptor_of(&self, block: Addr) -> Descriptor {
        // The two walks below are written out for 20 steps, and those beyond `STEPS` fold away.
        const { assert!(Shape::<G>::STEPS <= 20) };
        let memory = &self.memory;
        // CACHE: the address of the block is only an index and a number to compare with.
        // SAFETY: a live block lies in a region, so the tables exist and have an entry for it. By
        // DIRECTORY that entry is the address of a descriptor in a ring.
        let mut at = unsafe { Descriptor::at(self.word(self.entry(block))) };
        let ends_behind = |at: Descriptor| memory.start(at.gap()) > block;
        if ends_behind(at) {
            unrolled!(step in [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19] {
                let before = memory.before(at);
                if step >= Shape::<G>::STEPS || !ends_behind(before) {
                    return at;
                }
                at = before;
            });
        } else {
            unrolled!(step in [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20] {
                at = memory.after(at);
                if step >= Shape::<G>::STEPS || ends_behind(at) {
                    return at;
                }
            });
        }
        at
    }

    /// Whether a block that starts at `addr` belongs to `descriptor`, which then lies in a slot.
    /// One comparison tests both that the key is in the same cell and that it is not fixed.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn covers(&self, descriptor: Descriptor, addr: Addr) -> bool {
        let cell_and_fixed = const { !(Shape::<G>::CELL - 1) | FIXED };
        (self.memory.key(descriptor) ^ addr) & cell_and_fixed == 0
    }

    /// Puts `new` into the ring behind `before`, with the gap `from..to`.
    ///
    /// # Safety
    ///
    /// `before` is in a ring. `new` is in none, has its key, and in a slot its bitmap. What it
    /// stands for, and `from..to`, are the end of the gap of `before`, which the caller then files
    /// anew.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn insert(
        &mut self,
        before: Descriptor,
        new: Descriptor,
        from: Addr,
        to: Addr,
    ) {
        let after = self.memory.after(before);
        // SAFETY: each link gets the address of the descriptor that is now its neighbour (RING).
        unsafe {
            self.memory.set(new.before(), before.addr());
            self.memory.set(new.after(), after.addr());
            self.memory.set(after.before(), new.addr());
            self.memory.set(before.after(), new.addr());
        }
        // SAFETY: the gap of a new descriptor is in no list, and the caller vouches for its bytes.
        unsafe { self.file(new.gap(), from, to) };
    }

    /// Puts the header of an area or a strip, of `size` bytes at `start`, into the ring behind
    /// `before`. Its gap is the bytes from its end up to `to`.
    ///
    /// # Safety
    ///
    /// `start` is a start of the reserved sets, and `size` is `AREA` or `STRIP`. `start..to` holds
    /// that many bytes, and is the end of the gap of `before`, which the caller then files anew.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn insert_fixed(
        &mut self,
        before: Descriptor,
        start: Addr,
        size: u32,
        to: Addr,
    ) {
        // SAFETY: these bytes of a region are free and in the reserved sets, and become a header
        // here. Its key is in that region, and `insert` writes the rest before anything reads it.
        unsafe { self.memory.set(Descriptor::at(start).key(), start + FIXED) };
        // SAFETY: the header is in no ring and has its key. The caller vouches for the bytes.
        unsafe { self.insert(before, Descriptor::at(start), start + size, to) };
        self.free -= size;
    }

    /// Takes `old` out of its ring, and makes one gap of what it stood for and the gaps on both
    /// sides. Returns the list of that gap.
    ///
    /// # Safety
    ///
    /// `old` is not an origin, has no hole, and stands only for bytes that are no longer in use.
    /// `key` lies in its cell and its region. The caller reads through no handle of `old` again,
    /// and if it lies in a slot, passes it to `release_slot`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn merge(&mut self, old: Descriptor, key: Addr) -> List {
        let (before, after) = (self.memory.before(old), self.memory.after(old));
        // SAFETY: the two descriptors are now each other's neighbours (RING).
        unsafe {
            self.memory.set(before.after(), after.addr());
            self.memory.set(after.before(), before.addr());
        }
        // SAFETY: `key` lies in a region.
        let entry = unsafe { self.entry(key) };
        // SAFETY: by RING the key of `before` lies in a region.
        let near = unsafe { self.entry(self.memory.key(before)) } == entry;
        // SAFETY: the entry gets a neighbour that is in this span, if either is. If neither is, no
        // block starts in the span, and DIRECTORY asks nothing of its entry.
        unsafe { self.set_word(entry, if near { before.addr() } else { after.addr() }) };
        // SAFETY: the words of `old` are still intact, and its gap is as it was filed.
        let (_, to) = unsafe { self.withdraw(old.gap()) };
        // SAFETY: `old` is no origin, so `before` is another descriptor, whose gap is as it was
        // filed.
        let (from, _) = unsafe { self.withdraw(before.gap()) };
        // SAFETY: that gap has left its list. `from..to` is the two gaps and the unused bytes
        // between.
        unsafe { self.file(before.gap(), from, to) }
    }

    /// Moves the descriptor `old` to `new`, and redirects every link that leads to it.
    ///
    /// # Safety
    ///
    /// `old` lies in a slot and is in a ring, and `new` is a slot that nothing leads to. The caller
    /// uses no handle of `old` again.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn relocate(&mut self, old: Descriptor, new: Descriptor) {
        // SAFETY: by RING the key lies in a region. `new` gets that key below, so it is a
        // descriptor of this span, as DIRECTORY asks.
        unsafe { self.set_word(self.entry(self.memory.key(old)), new.addr()) };
        let memory = &mut self.memory;
        let (from, to) = memory.gap_bounds(old.gap());
        // SAFETY: both lie in slots, and `new` gets the values that were right for `old`.
        unsafe {
            memory.set_gap_bounds(new.gap(), from, to);
            memory.set(new.key(), memory.key(old));
            memory.set_bitmap(new, memory.bitmap(old));
        }
        // SAFETY: `new` takes the place of `old` between its neighbours (RING). If `old` is alone
        // in its ring, the first write makes `after` be `new`, and the last links that to itself.
        unsafe {
            memory.set(memory.before(old).after(), new.addr());
            let after = memory.after(old);
            memory.set(new.before(), memory.get(old.before()));
            memory.set(new.after(), after.addr());
            memory.set(after.before(), new.addr());
        }
        if from != to {
            // SAFETY: the old gap is not empty, so by RUNS it is listed. The new one has its
            // bounds.
            unsafe { self.move_run(old.gap(), new.gap()) };
        }
        // SAFETY: `new` lies in a slot, and has its key and its bitmap by now.
        if unsafe { self.hole_size(new) } != 0 {
            // SAFETY: both lie in slots and name the same hole, which by RUNS is listed under
            // `old`.
            unsafe { self.move_run(old.hole(), new.hole()) };
        }
    }
}
