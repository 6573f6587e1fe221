//! The integrity check in slices. It tests what `check.rs` tests, on the same terms: the blocks one
//! by one, each with its neighbours in its list, then the lists, the rings of actions and the totals.
//!
//! # Invariant
//!
//! - **PLACE.** The `block` of a valid position is 0 or a header. The heap already keeps one such
//!   address, the cursor of `maintain`. While `maintain` is between two passes, a call finds `block`
//!   in that cursor, and moves it as it would move the cursor.

use core::ptr::NonNull;

use steadyheap_common::internal::{Addr, Call, Sliceable, clear_words, hidden};
use steadyheap_common::{Corruption, Geometry};

use crate::actions::{Actions, Id, OCTAVES};
use crate::check::{Census, Verdict};
use crate::classes::class_of;
use crate::heap::Prada;
use crate::lists::{COLUMNS, first_of, set_of};
use crate::memory::{Header, NO_NEXT, State};

/// The position of a pass. All but `block` and `stage` mean something only while the pass is quiet.
pub struct Position {
    /// The next block of the rows (PLACE). It is 0 before and after them.
    block: Addr,
    /// 0 before the rows. From 1 on, it counts the sets, the columns and then the rings.
    stage: u32,
    /// The lists of the current set that have not been begun.
    classes: u32,
    /// The class of the current list, its next block, and the `prev` of that.
    class: u32,
    link: Addr,
    prev: Addr,
    /// The last action that was verified in the current ring, and the number of those.
    action: Id,
    members: u32,
    /// What the lists, the index and the queues hold, and how many of those actions have an owner.
    listed: u32,
    indexed: u32,
    queued: u32,
    owned: u32,
    census: Census,
}

// SAFETY: `after` restores the cursor that `before` has borrowed, and no call but `maintain` acts on
// its value. In a sound heap these methods read only headers, links and the tables (PLACE).
unsafe impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize> Sliceable
    for Prada<G, DEPTH, ACTIONS, REGIONS>
{
    type Position = Position;
    /// Whether the cursor is borrowed.
    type Note = bool;

    const START: Position = Position {
        block: 0,
        stage: 0,
        classes: 0,
        class: 0,
        link: NO_NEXT,
        prev: 0,
        action: Id::NONE,
        members: 0,
        listed: 0,
        indexed: 0,
        queued: 0,
        owned: 0,
        census: Census::ZERO,
    };

    #[inline]
    fn rewind(at: &mut Position) {
        clear_words!(at.block, at.stage, at.classes, at.link, at.members);
        clear_words!(at.listed, at.indexed, at.queued, at.owned);
        let census = &mut at.census;
        clear_words!(census.listed, census.used, census.free, census.bytes);
        (census.owned, census.carrying) = (hidden(0) as usize, hidden(0) as usize);
        (census.cursor_met, at.action) = (false, Id::NONE);
    }

    #[inline]
    unsafe fn slice(&self, at: &mut Position, quiet: bool) -> Result<bool, Corruption> {
        let (sets, columns) = (G::SETS as u32, G::SETS as u32 + COLUMNS);
        // Until the first region has started the pool, the rings are not closed.
        let rings = if self.capacity == 0 { 0 } else { OCTAVES + 2 + sets };
        if at.stage == 0 {
            (at.stage, at.block) = (1, self.region_behind(None));
        }
        let stage = at.stage - 1;
        if at.block != 0 {
            self.slice_of_rows(at)?;
        } else if quiet && (at.link != NO_NEXT || at.classes != 0) {
            let set = stage - 1;
            if at.link == NO_NEXT {
                at.class = at.classes.trailing_zeros();
                at.classes &= at.classes - 1;
                (at.prev, at.link) = (first_of(at.class), self.lists.head(set, at.class));
            }
            (at.prev, at.link) = (at.link, self.verify_listed(set, at.class, at.prev, at.link)?);
            at.listed += 1;
        } else if stage < columns {
            let is_marked = if stage < sets {
                at.classes = self.lists.filled(stage);
                self.lists.is_set_marked(stage)
            } else {
                self.lists.is_column_marked(stage - sets)
            };
            self.require(is_marked, "a bitmap disagrees with a list", None)?;
            at.stage += 1;
        } else if stage < columns + rings {
            self.slice_of_rings(at, stage - columns, quiet)?;
        } else {
            if quiet {
                self.verify_totals(&at.census)?;
                let what = "the lists and the blocks disagree";
                self.require(at.listed == at.census.listed, what, None)?;
                let found = (at.owned as usize, at.indexed as usize);
                let whole = found == (at.census.owned, at.census.carrying)
                    && (rings == 0 || at.queued as usize == ACTIONS);
                self.require(whole, "the actions and the blocks disagree", None)?;
            }
            return Ok(true);
        }
        Ok(false)
    }

    #[inline(always)]
    unsafe fn before(&mut self, at: &mut Position, call: Call) -> bool {
        let borrows = self.cursor == 0 && !matches!(call, Call::Maintain);
        if borrows {
            // This keeps CURSOR, by PLACE.
            self.cursor = at.block;
        }
        borrows
    }

    #[inline(always)]
    unsafe fn after(
        &mut self,
        at: &mut Position,
        call: Call,
        borrowed: bool,
        block: Option<NonNull<u8>>,
    ) {
        if borrowed {
            (at.block, self.cursor) = (self.cursor, 0);
        } else if at.block != 0 {
            if let Call::Maintain = call {
                self.follow_sweep(at);
            } else if let Some(block) = block
                && set_of::<G>(self.block_of(block).0) == set_of::<G>(at.block)
            {
                self.follow_call(at, self.block_of(block).0, matches!(call, Call::Merge(..)));
            }
        }
    }
}

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// Restores PLACE after a call of `maintain`, which can only have merged a block into the one at
    /// its cursor.
    #[inline]
    fn follow_sweep(&self, at: &mut Position) {
        if self.cursor != 0 && self.cursor < at.block {
            // SAFETY: by CURSOR this is a header, which keeps NAMES.
            let header = unsafe { self.memory.header(self.cursor) };
            // SAFETY: as above.
            let end = match unsafe { self.action_of(self.cursor, header) } {
                Some(id) => self.actions[id].to,
                None => self.cursor + header.size,
            };
            at.block = at.block.max(end);
        }
    }

    /// Restores PLACE after a call on the block `own`, in the set of the position's block, for which
    /// the cursor was not to be had. If the header is gone, the pass goes on at the next known one.
    #[cold]
    fn follow_call(&self, at: &mut Position, own: Addr, is_freed: bool) {
        // SAFETY: both were headers before the call or in it, and no user has had their bytes since.
        // A header that goes away keeps its last words, so `is_linked` reads only such lines too.
        // The header has not been verified yet, so its name and size are tested before they are used.
        let is_header = unsafe {
            let header = self.memory.header(at.block);
            if at.block > own && at.block - own < self.memory.header(own).size {
                false
            } else if header.state.is_free() {
                let is_listed = header.state == State::LISTED && header.size >= Self::LINE;
                Actions::<G, ACTIONS>::exists(header.own)
                    && self.action_of(at.block, header).is_some()
                    || is_listed && self.is_linked(at.block, header)
            } else {
                !(is_freed && at.block == own)
            }
        };
        if is_header {
            return;
        }
        let (region, _) = self.memory.regions.of_address(at.block);
        at.block = match self.cursor >= at.block && region.contains(self.cursor) {
            true => self.cursor,
            false => self.region_behind(Some(region.start())),
        };
    }

    /// Verifies the next block of the rows.
    fn slice_of_rows(&self, at: &mut Position) -> Verdict {
        let (block, (region, _)) = (at.block, self.memory.regions.of_address(at.block));
        let is_line = region.contains(block) && block.is_multiple_of(Self::LINE);
        self.require(is_line, "a header is overwritten", None)?;
        // SAFETY: `block` is a line of `region`.
        let (header, end) = unsafe { self.verify_block(&region, block, &mut at.census) }?;
        if header.state == State::LISTED {
            // SAFETY: `block` is a line of a region, and its header has passed.
            let is_linked = unsafe { self.is_linked(block, header) };
            self.require(is_linked, "a free block is not where its list has it", Some(block))?;
        }
        at.block = end.unwrap_or_else(|| self.region_behind(Some(region.start())));
        Ok(())
    }

    /// Whether the neighbours of `block` in its list lead back to it.
    ///
    /// # Safety
    ///
    /// `block` is a line of a region, and `header` is its header, which has a size and says that it is
    /// listed.
    unsafe fn is_linked(&self, block: Addr, header: Header) -> bool {
        let (set, class) = (set_of::<G>(block), class_of(header.size / Self::LINE));
        let links_of = |other: Addr| {
            // SAFETY: `other` starts a whole line of a region, which has room for links.
            (set_of::<G>(other) == set && self.is_line(other))
                .then(|| unsafe { self.memory.links(other) })
        };
        // SAFETY: a line has room for links.
        let (prev, next) = unsafe { self.memory.links(block) };
        let to_here = match prev == first_of(class) {
            true => Some(self.lists.head(set, class)),
            false => links_of(prev).map(|(_, next)| next),
        };
        to_here == Some(block)
            && (next == NO_NEXT || links_of(next).is_some_and(|(prev, _)| prev == block))
    }

    /// Verifies the next link of a ring: of an octave, or from `OCTAVES` on of a queue. Once the heap
    /// has changed, it verifies only the first link of each.
    fn slice_of_rings(&self, at: &mut Position, ring: u32, quiet: bool) -> Verdict {
        if !quiet {
            (at.action, at.members) = (Id::NONE, 0);
        }
        let queue = match ring.checked_sub(OCTAVES) {
            None => None,
            Some(0) => Some(Actions::<G, ACTIONS>::SPARE),
            Some(1) => Some(Actions::<G, ACTIONS>::RESTING),
            Some(index) => Some(Actions::<G, ACTIONS>::queue_of(index - 2)),
        };
        let (next, what) = match queue {
            None => {
                (self.actions.next_in_index(ring, at.action), "the index of actions is damaged")
            }
            Some(queue) => {
                let next = self
                    .actions
                    .next_in_queue(queue, at.action, |action| Self::belongs(action, queue));
                (next, "a queue of actions is damaged")
            }
        };
        let Some(next) = next else { return self.require(false, what, None) };
        at.action = next;
        if next != Id::NONE {
            at.members += 1;
            at.owned += u32::from(queue.is_some() && self.actions[next].owner != 0);
            if quiet {
                return Ok(());
            }
        }
        let members = core::mem::take(&mut at.members);
        let whole = match queue {
            None => {
                at.indexed += members;
                (self.summary.octaves() >> ring & 1 != 0) == (members != 0)
            }
            Some(queue) => {
                at.queued += members;
                let len = self.actions.len(queue);
                (!quiet || len == members as usize) && (ring < OCTAVES + 2 || len <= DEPTH)
            }
        };
        at.stage += 1;
        self.require(whole, what, None)
    }
}
