//! `maintain`. It makes a *sweep*, or pass, over the blocks in the order of their addresses, and
//! handles one block in each call. It does at once what is queued for that block or was dropped, so
//! it may touch any set, and the cache guarantee does not cover it.

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::actions::{Actions, Id};
use crate::heap::Prada;
use crate::memory::{Header, State};
use crate::steps::Whole;

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// Handles the block at the cursor, and starts a pass first if one is needed. Returns false if
    /// there was nothing to do.
    #[inline]
    pub(crate) fn sweep(&mut self) -> bool {
        if self.cursor == 0 {
            // A later part of the last pass may have freed the action that an earlier one lacked.
            let has_spare = self.actions.len(Actions::<G, ACTIONS>::SPARE) > 0;
            if !(self.untidy || self.lacked_action && has_spare) {
                return false;
            }
            (self.untidy, self.lacked_action) = (false, false);
            self.cursor = self.region_behind(None);
        }
        let (block, (region, _)) = (self.cursor, self.memory.regions.of_address(self.cursor));
        // SAFETY: by CURSOR this is a header, or else a pass has just begun at the first region,
        // which by ROW starts with one. That region exists, since only work on a block sets the
        // flags.
        let header = unsafe { self.memory.header(block) };
        self.cursor = if block == Self::last_line(&region) {
            self.region_behind(Some(region.start()))
        } else if header.state.is_free() {
            // SAFETY: `header` is that of `block`, and says that it is free.
            unsafe { self.merge_next(block, header) }
        } else {
            // SAFETY: `header` is that of `block`, which is used and is not the last line.
            unsafe { self.cut_off_rest(block, header) }
        };
        true
    }

    /// The start of the region that was added after the one which starts at `region`, or of the
    /// first region for `None`. It is 0 if there is no such region.
    pub(crate) fn region_behind(&self, region: Option<Addr>) -> Addr {
        let (mut before, mut found) = (None, 0);
        self.memory.regions.for_each(|next, _| {
            if before == region {
                found = next.start();
            }
            before = Some(next.start());
        });
        found
    }

    /// Makes a free block of a used one's excess, or of what its action carries. Returns the header
    /// that then follows the used block.
    ///
    /// # Safety
    ///
    /// `header` is that of `block`, a used block that is not the last line of its region.
    unsafe fn cut_off_rest(&mut self, block: Addr, header: Header) -> Addr {
        // SAFETY: the caller promises that `header` is that of `block`.
        let excess = unsafe { self.memory.excess::<G>(block, header) };
        // SAFETY: a used block is in no list. If it has an action, then by OWNER that carries
        // bytes, so the branch below runs and files them.
        let whole = unsafe { self.with_action(block, header) };
        let start = block + header.size - excess;
        if start != whole.end {
            self.free += excess;
            // SAFETY: `block` is a header, and keeps all of its lines that the user has.
            unsafe { self.memory.set_header(block, start - block, State::USED, Id::NONE.bits()) };
            // SAFETY: `start` is the first line of the excess or of the carried bytes, which are
            // not the user's. Once `left` is written, they are in hand up to the header at their
            // end.
            unsafe {
                self.memory.set_left(start, Id::NONE);
                self.refile(Whole { start, ..whole });
            }
        }
        start
    }

    /// Merges the next block into `block` if that one is free too, and then returns `block`, which
    /// may merge again. Otherwise it returns the next block.
    ///
    /// # Safety
    ///
    /// `header` is that of `block`, which is free.
    unsafe fn merge_next(&mut self, block: Addr, header: Header) -> Addr {
        // SAFETY: the caller promises a free block and its header.
        let mut whole = unsafe { self.gather(block, header) };
        // SAFETY: a header starts at the end of bytes in hand.
        let next = unsafe { self.memory.header(whole.end) };
        if next.state.is_free() {
            // SAFETY: `next` is the header at `whole.end`, and says that its block is free.
            let next = unsafe { self.gather(whole.end, next) };
            // SAFETY: `next` is in hand and free, and `whole`, which ends at its start, takes it
            // in.
            unsafe { self.dissolve(next) };
            whole.end = next.end;
            // SAFETY: the bytes of both blocks are in hand and free.
            unsafe { self.refile(whole) };
            return block;
        }
        // SAFETY: `whole` is in hand and free.
        let action = unsafe { self.refile(whole) };
        // SAFETY: the header at `whole.end` is a heap line, also in a used block.
        unsafe { self.memory.set_left(whole.end, action) };
        whole.end
    }

    /// Makes a free block whose action has no step to make, and returns that action. If none is to
    /// be had, it lists the block whatever its size, and returns [`Id::NONE`].
    ///
    /// # Safety
    ///
    /// `whole` is in hand and free.
    pub(crate) unsafe fn refile(&mut self, mut whole: Whole) -> Id {
        if whole.action == Id::NONE {
            // SAFETY: `file` gives the action its new owner below.
            whole.action = unsafe { self.actions.acquire() }.unwrap_or(Id::NONE);
        }
        if whole.action == Id::NONE {
            // SAFETY: the caller promises that these bytes are in hand and free.
            unsafe { self.list(whole.start, whole.end, Id::NONE) };
            self.lacked_action = true;
        } else {
            // SAFETY: they are in hand and free, and have a detached action.
            unsafe { self.file(whole, true) };
        }
        whole.action
    }
}
