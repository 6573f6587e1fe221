//! The integrity check in slices. It tests what `check.rs` tests, on the same terms, but does not
//! walk the rings: a descriptor may move in any call. It goes down the stack of slots instead, and
//! compares each descriptor with its neighbours in its ring and in its lists.
//!
//! Slots and areas leave the stack only at its top, so a position in the stack stays one unless its
//! area is given up. `after` sees to that case.

use core::ptr::NonNull;

use steadyheap_common::internal::{Addr, Call, Sliceable, clear_words, hidden};
use steadyheap_common::{Corruption, Geometry};

use crate::cell::GRANULE;
use crate::check::{Census, Verdict};
use crate::class::List;
use crate::heap::Cama;
use crate::memory::{FIXED, HEADER, NO_RUN, Run, SLOT};
use crate::shape::Shape;
use crate::tables::Tables;

/// The position of a pass. The counts mean something only while the pass is quiet.
pub struct Position {
    /// The end of the slot or header that is next in the stack. It is 0 before and after the stack.
    below: Addr,
    /// The areas whose header has been verified. It is 0 until the pass has come to the first.
    areas: u32,
    /// The strips and then the lists that the pass has begun.
    stage: u32,
    /// The next run in the list that was begun last, and its `prev`. They count only in a quiet pass.
    link: Addr,
    prev: Addr,
    /// The runs that were found in lists.
    listed: u32,
    /// Its `bytes` are those that the descriptors stand for, with their gaps.
    census: Census,
}

// SAFETY: `before` and `after` read only `top`. In a sound heap a slice reads only descriptors that
// are in use, and the tables.
unsafe impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Sliceable
    for Cama<G, T, SPANS, REGIONS>
{
    type Position = Position;
    /// The `top` before the call.
    type Note = Addr;

    const START: Position = Position {
        below: 0,
        areas: 0,
        stage: 0,
        link: 0,
        prev: 0,
        listed: 0,
        census: Census::ZERO,
    };

    #[inline]
    fn rewind(at: &mut Position) {
        clear_words!(at.below, at.areas, at.stage, at.link, at.listed);
        clear_words!(at.census.runs, at.census.free, at.census.bytes);
        at.census.slots = hidden(0);
        at.census.headers = hidden(0);
    }

    #[inline]
    unsafe fn slice(&self, at: &mut Position, quiet: bool) -> Result<bool, Corruption> {
        if self.memory.regions.is_empty() {
            return self.verify_blank().map(|()| true);
        }
        self.verify_top()?;
        if at.below != 0 || at.areas == 0 {
            self.slice_of_stack(at)?;
        } else if at.stage < Self::STRIPS {
            let start = self.memory.regions.of_address(0).0.start();
            let strip = start + Shape::<G>::up_to_reserved(start) + at.stage * Shape::<G>::WAY;
            at.stage += 1;
            self.verify_member(strip, &mut at.census)?;
        } else if quiet && at.link != NO_RUN {
            let list = Self::list_at(at.stage - Self::STRIPS - 1);
            (at.prev, at.link) = (at.link, self.verify_listed(list, at.prev, at.link)?);
            at.listed += 1;
        } else if at.stage - Self::STRIPS < List::COUNT {
            let list = Self::list_at(at.stage - Self::STRIPS);
            // SAFETY: the heap has a region, so its tables exist.
            let head = unsafe { self.verify_head(list) }?;
            (at.stage, at.link) = (at.stage + 1, NO_RUN);
            if head != NO_RUN {
                (at.prev, at.link) = (head, self.verify_listed(list, list.tagged(), head)?);
                at.listed += 1;
            }
        } else {
            if quiet {
                self.verify_totals(&at.census)?;
                self.require(at.listed == at.census.runs, Self::UNLISTED, None)?;
                // SAFETY: the tables exist, and this quiet pass has found that LISTS holds.
                unsafe { self.verify_scout() }?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    #[inline(always)]
    unsafe fn before(&mut self, _: &mut Position, _: Call) -> Addr {
        self.top
    }

    #[inline(always)]
    unsafe fn after(&mut self, at: &mut Position, _: Call, top: Addr, _: Option<NonNull<u8>>) {
        // A call gives up at most the newest area, and only if no slot of it is in use.
        let area = top.wrapping_sub(HEADER);
        let was_empty = Shape::<G>::down_to_reserved(area) == 0;
        if was_empty && at.below.wrapping_sub(top) < Shape::<G>::FULL && self.newest() != area {
            at.below = self.top;
        }
    }
}

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// Verifies the next slot or header of the stack. `verify_top` has passed.
    fn slice_of_stack(&self, at: &mut Position) -> Verdict {
        // Calls may have taken slots off the top since the last slice.
        if at.below == 0 || at.below.wrapping_sub(self.top) <= self.spare() {
            at.below = self.top;
        }
        if Shape::<G>::down_to_reserved(at.below) != HEADER {
            at.below -= SLOT;
            return self.verify_member(at.below, &mut at.census);
        }
        let area = at.below - HEADER;
        at.areas += 1;
        let older = self.verify_area(area, at.areas)?;
        let is_end = older == 0 || Shape::<G>::down_to_reserved(older) == Shape::<G>::FULL;
        self.require(is_end, "a link does not lead to an area", Some(area))?;
        at.below = older;
        self.verify_member(area, &mut at.census)
    }

    /// Verifies the descriptor at `addr` against its neighbours, and adds it to `census`.
    fn verify_member(&self, addr: Addr, census: &mut Census) -> Verdict {
        let Some(at) = self.checked_descriptor(addr) else {
            return self.require(false, "a link does not lead to an area", None);
        };
        let here = Some(addr);
        // SAFETY: every descriptor has this word, and what it holds is tested before it is used.
        let before = self.checked_descriptor(unsafe { self.memory.get(at.before()) });
        let before = before.filter(|&before| self.checked_after(before) == Some(at));
        let (Some(before), Some(_)) = (before, self.checked_after(at)) else {
            return self.require(false, "a descriptor does not link back", here);
        };
        let (key, (_, mut cursor)) = (self.memory.key(at), self.memory.gap_bounds(before.gap()));
        let (region, _) = self.memory.regions.of_address(key);
        let (start, in_slot) = (region.start(), Shape::<G>::down_to_reserved(addr) != 0);
        let is_origin = in_slot && key == start + FIXED;
        if is_origin {
            let end = start + region.size() / GRANULE * GRANULE;
            self.require(cursor == end, "IV1: a gap stops short of its region's end", here)?;
            cursor = start;
        }
        self.require(start <= cursor, "blocks or gaps overlap", here)?;
        self.verify_descriptor(at, &region, cursor, is_origin, census)?;
        let (from, to) = self.memory.gap_bounds(at.gap());
        census.bytes += u64::from(to - cursor);
        if from != to {
            self.verify_links(at.gap())?;
        }
        if !in_slot || is_origin {
            return Ok(());
        }
        self.require(!self.covers(before, cursor), "a cell has two descriptors", here)?;
        // SAFETY: `verify_descriptor` has found the key in a region, so the tables exist. The other
        // key is used only if it lies in the same region.
        let is_found = unsafe {
            let entry = self.entry(key);
            self.checked_descriptor(self.word(entry)).is_some_and(|named| {
                let key = self.memory.key(named);
                self.checked_after(named).is_some()
                    && region.contains(key)
                    && self.entry(key) == entry
            })
        };
        self.require(is_found, "the directory misses the blocks of a span", here)?;
        // SAFETY: `at` lies in a slot.
        unsafe { if self.hole_size(at) == 0 { Ok(()) } else { self.verify_links(at.hole()) } }
    }

    /// Verifies that the neighbours of `run` in its list lead back to it. It is not empty, and its
    /// descriptor has passed `verify_descriptor`.
    #[inline(never)]
    fn verify_links(&self, run: Run) -> Verdict {
        // SAFETY: a run that is not empty is listed, so its links are written. Each link is tested
        // before it is followed, and a heap with a descriptor has tables.
        let is_linked = unsafe {
            let (prev, next) = (self.memory.get(run.prev()), self.memory.get(run.next()));
            let to_here = match self.list_for(run) {
                Some(list) if prev == list.tagged() => Some(self.head(list)),
                _ => self.checked_run(prev).map(|prev| self.memory.get(prev.next())),
            };
            let links_back = |next: Run| self.memory.get(next.prev()) == run.addr();
            to_here == Some(run.addr())
                && (next == NO_RUN || self.checked_run(next).is_some_and(links_back))
        };
        self.require(is_linked, "a free run is not where its list has it", Some(run.addr()))
    }
}
