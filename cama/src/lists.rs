//! Runs enter and leave the free lists. The links lie in descriptors, and never in free memory.
//!
//! ```text
//! tables            a descriptor          another
//! | head | -------> | next | -----------> | next | = NO_RUN
//!     tagged List = | prev | <----------- | prev |
//! ```
//!
//! Each function here keeps LISTS. One that takes a run out leaves RUNS to its caller, who must
//! list the run again, empty it, or end its descriptor. A function that is given a run or a
//! descriptor may use the tables, since they exist before any descriptor does.

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::cell::Bitmap;
use crate::class::{List, Row, bit};
use crate::heap::Cama;
use crate::memory::{Descriptor, NO_RUN, Run};
use crate::shape::Shape;
use crate::tables::{Offset, Tables};

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// The classes of `row` whose lists hold a run.
    ///
    /// # Safety
    ///
    /// The tables exist.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn filled(&self, row: Row) -> u32 {
        // SAFETY: the tables exist, and have a bitmap for each `Row`.
        unsafe { self.word(Offset::bitmap(row)) }
    }

    /// The classes of the group `index % GROUPS` whose lists hold a run, without that division.
    ///
    /// # Safety
    ///
    /// The tables exist, and `index` is below `2 * GROUPS`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn filled_twice(&self, index: u32) -> u32 {
        // SAFETY: the tables exist, and start with the bitmaps of the groups twice over.
        unsafe { self.word(Offset::bitmap_twice(index)) }
    }

    /// The address of the first run of `list`, or [`NO_RUN`].
    ///
    /// # Safety
    ///
    /// The tables exist.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn head(&self, list: List) -> Addr {
        // SAFETY: the tables exist, and have a head for each `List`.
        unsafe { self.word(Offset::head(list)) }
    }

    /// The start and the end of a gap or a hole.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn bounds(&self, run: Run) -> (Addr, Addr) {
        let (from, second) = self.memory.gap_bounds(run);
        match run.is_hole() {
            true => (from, from + Bitmap(second).free_from(from % Shape::<G>::CELL)),
            false => (from, second),
        }
    }

    /// The bytes of the hole that `of` names, or 0 if it has none.
    ///
    /// # Safety
    ///
    /// `of` lies in a slot.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn hole_size(&self, of: Descriptor) -> u32 {
        // SAFETY: `of` lies in a slot, and so has a bitmap.
        unsafe { self.memory.bitmap(of) }.free_from(self.memory.key(of) % Shape::<G>::CELL)
    }

    /// Gives the gap `run` the bounds `from..to`, and lists it unless it is empty. Returns its
    /// list, or [`List::FIRST`] if it is empty.
    ///
    /// # Safety
    ///
    /// `run` is a gap that is in no list, and RUNS holds of the bytes `from..to`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn file(&mut self, run: Run, from: Addr, to: Addr) -> List {
        // SAFETY: `run` is a gap, and the caller vouches for the bounds.
        unsafe { self.memory.set_gap_bounds(run, from, to) };
        let size = to - from;
        if size == 0 {
            List::FIRST
        } else if Shape::<G>::is_large(from, size) {
            // SAFETY: the run is in no list. It has more than a way, and no region has as much as
            // `BEYOND`, so its class exists.
            unsafe { self.push(run, Row::LARGE, Shape::<G>::large_class_of(size)) }
        } else {
            // SAFETY: the run is in no list. It is not large, so its class exists.
            unsafe { self.push(run, Shape::<G>::group_of(from), Shape::<G>::class_of(from, size)) }
        }
    }

    /// Makes the `size` bytes at `from` the hole of `owner`, and lists it unless it is empty.
    /// Returns its list, or [`List::FIRST`] if it is empty.
    ///
    /// # Safety
    ///
    /// `owner` has blocks, and its hole is in no list. `from` lies in its cell and its region, and
    /// its bitmap shows `size` free bytes from there to the next block.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn file_hole(&mut self, owner: Descriptor, from: Addr, size: u32) -> List {
        // SAFETY: `from` lies in the cell and the region of `owner`, as a key must.
        unsafe { self.memory.set(owner.key(), from) };
        if size == 0 {
            return List::FIRST;
        }
        // SAFETY: a descriptor with blocks lies in a slot, and this one's hole is in no list. A
        // hole is shorter than a cell and so than a way. It is therefore not large, and its class
        // exists.
        unsafe {
            self.push(owner.hole(), Shape::<G>::group_of(from), Shape::<G>::class_of(from, size))
        }
    }

    /// Takes `run` out of its list.
    ///
    /// # Safety
    ///
    /// `run` is the first of a list.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn pop(&mut self, run: Run) {
        // SAFETY: by LISTS the links of a listed run are written, and the first one's `prev` is
        // its tagged list.
        unsafe {
            self.behead(List::from_tagged(self.memory.get(run.prev())), self.memory.get(run.next()))
        }
    }

    /// Takes `run` out of its list.
    ///
    /// # Safety
    ///
    /// `run` is in a list.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn unlink(&mut self, run: Run) {
        // SAFETY: by LISTS the links of a listed run are written.
        let (prev, next) = unsafe { (self.memory.get(run.prev()), self.memory.get(run.next())) };
        // SAFETY: `prev` is that of a listed run.
        if let Some(list) = unsafe { List::named_by(prev) } {
            // SAFETY: `run` is the first of `list`, and `next` is its link.
            return unsafe { self.behead(list, next) };
        }
        // SAFETY: `prev` names no list, so by LISTS it is the run before `run`.
        unsafe { self.memory.set(Run::at(prev).next(), next) };
        if next != NO_RUN {
            // SAFETY: `next` does not end the list, so by LISTS it is the run after `run`.
            unsafe { self.memory.set(Run::at(next).prev(), prev) };
        }
    }

    /// Takes the gap `run` out of its list, if it is in one, and returns its bounds.
    ///
    /// # Safety
    ///
    /// `run` is a gap, and has not been taken out since it was last filed.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn withdraw(&mut self, run: Run) -> (Addr, Addr) {
        let (from, to) = self.memory.gap_bounds(run);
        if from != to {
            // SAFETY: the gap is not empty, so by RUNS it is in a list.
            unsafe { self.unlink(run) };
        }
        (from, to)
    }

    /// Takes the hole of `owner` out of its list, if it is in one.
    ///
    /// # Safety
    ///
    /// `owner` lies in a slot, and its hole and bitmap are as they were when it was last filed.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn withdraw_hole(&mut self, owner: Descriptor) {
        // SAFETY: `owner` lies in a slot.
        if unsafe { self.hole_size(owner) } != 0 {
            // SAFETY: a slot has a hole. This one is not empty, so by RUNS it is in a list.
            unsafe { self.unlink(owner.hole()) };
        }
    }

    /// Gives `new` the place that `old` has in its list.
    ///
    /// # Safety
    ///
    /// `old` is in a list. `new` is in none, and stands for the same free bytes.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn move_run(&mut self, old: Run, new: Run) {
        // SAFETY: by LISTS the links of a listed run are written.
        let (prev, next) = unsafe { (self.memory.get(old.prev()), self.memory.get(old.next())) };
        // SAFETY: `new` is in no list, so no link is lost, and it belongs where `old` is.
        unsafe {
            self.memory.set(new.prev(), prev);
            self.memory.set(new.next(), next);
        }
        // SAFETY: `prev` is that of a listed run.
        match unsafe { List::named_by(prev) } {
            // SAFETY: `old` was the first of `list`, and `new` now has its links.
            Some(list) => unsafe { self.set_head(list, new.addr()) },
            // SAFETY: `prev` names no list, so by LISTS it is the run before `old`.
            None => unsafe { self.memory.set(Run::at(prev).next(), new.addr()) },
        }
        if next != NO_RUN {
            // SAFETY: `next` does not end the list, so by LISTS it is the run after `old`.
            unsafe { self.memory.set(Run::at(next).prev(), new.addr()) };
        }
    }

    /// Makes `run` the first of the list of `row` and `class`, and returns that list.
    ///
    /// # Safety
    ///
    /// `run` is in no list, and belongs in this one. `class` is below `CLASSES`.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn push(&mut self, run: Run, row: Row, class: u32) -> List {
        // SAFETY: `class` is below `CLASSES`.
        let list = unsafe { List::new(row, class) };
        // SAFETY: there is a run, so the tables exist.
        let next = unsafe { self.head(list) };
        // SAFETY: `run` belongs in `list`, and gets the links that LISTS asks of a first run.
        unsafe {
            self.set_head(list, run.addr());
            self.memory.set(run.prev(), list.tagged());
            self.memory.set(run.next(), next);
        }
        match next {
            // SAFETY: the list was empty, and no longer is.
            NO_RUN => unsafe { self.flip(row, bit(class)) },
            // SAFETY: by LISTS a head other than `NO_RUN` is a run, which now follows `run`.
            _ => unsafe { self.memory.set(Run::at(next).prev(), run.addr()) },
        }
        list
    }

    /// Drops the first run of `list`.
    ///
    /// # Safety
    ///
    /// `list` holds a run, and `next` is the `next` of its first one.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn behead(&mut self, list: List, next: Addr) {
        // SAFETY: there is a run, so the tables exist. By LISTS a `next` is fit to be a head.
        unsafe { self.set_head(list, next) };
        match next {
            // SAFETY: the list held a run, and no longer does.
            NO_RUN => unsafe { self.flip(list.row(), list.bit()) },
            // SAFETY: by LISTS a `next` other than `NO_RUN` is a run, which is now the first.
            _ => unsafe { self.memory.set(Run::at(next).prev(), list.tagged()) },
        }
    }

    /// # Safety
    ///
    /// The tables exist, and `first` is [`NO_RUN`] or the address of a run of `list`.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn set_head(&mut self, list: List, first: Addr) {
        // SAFETY: the tables exist and have a head for each `List`. `first` is as LISTS asks.
        unsafe { self.set_word(Offset::head(list), first) };
    }

    /// Flips a list's `bit` in the bitmap of `row`, and in the copy of that.
    ///
    /// # Safety
    ///
    /// The tables exist, and that list has just become empty or has just stopped being so.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn flip(&mut self, row: Row, bit: u32) {
        // SAFETY: the tables exist.
        let filled = unsafe { self.filled(row) } ^ bit;
        // SAFETY: they have a bitmap for each `Row`, and the flipped bit agrees with its list
        // again.
        unsafe { self.set_word(Offset::bitmap(row), filled) };
        if row != Row::LARGE {
            // SAFETY: every other row is a group's, so its index is below `GROUPS` and names its
            // copy.
            unsafe { self.set_word(Offset::bitmap_twice(row.index()), filled) };
        }
    }
}
