//! The integrity check, which tests the invariants that `heap.rs` lists. It may touch any set.
//!
//! It trusts the table of regions, and that each `bool` and `Owner` in the tables is a valid value.
//! It trusts nothing that lies in a region, and tests each address and each name of an action
//! before it follows it. So every read is in bounds even in a damaged heap. There, and only there,
//! what it reads as a header may be bytes that the user has or that were never written.

use steadyheap_common::internal::{Addr, Region};
use steadyheap_common::{Corruption, Geometry};

use crate::actions::{Action, Actions, Owner, Place};
use crate::classes::{CLASSES, class_of};
use crate::heap::Prada;
use crate::lists::{first_of, set_of};
use crate::memory::{Header, NO_NEXT, State};

/// What the rows of blocks hold.
pub(crate) struct Census {
    pub(crate) listed: u32,
    pub(crate) used: u32,
    /// The actions that have an owner.
    pub(crate) owned: usize,
    /// Those of them that carry bytes.
    pub(crate) carrying: usize,
    pub(crate) free: u64,
    pub(crate) bytes: u64,
    pub(crate) cursor_met: bool,
}

impl Census {
    pub(crate) const ZERO: Self =
        Self { listed: 0, used: 0, owned: 0, carrying: 0, free: 0, bytes: 0, cursor_met: false };
}

pub(crate) type Verdict = Result<(), Corruption>;

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// Returns the first damage that it finds.
    pub(crate) fn verify(&self) -> Verdict {
        let mut census = Census::ZERO;
        for (region, _) in self.memory.regions.iter() {
            let mut next = Some(region.start());
            while let Some(block) = next {
                // SAFETY: a region starts with a line, and `verify_block` returns only its lines.
                next = unsafe { self.verify_block(&region, block, &mut census) }?.1;
            }
        }
        self.verify_totals(&census)?;
        self.verify_lists(census.listed)?;
        if self.capacity == 0 { Ok(()) } else { self.verify_actions(&census) }
    }

    /// Compares the counts and the cursor with a census of all blocks.
    pub(crate) fn verify_totals(&self, census: &Census) -> Verdict {
        let counted = (census.free, census.bytes) == (self.free.into(), self.capacity.into())
            && census.listed.wrapping_sub(census.used) as i32 == self.lists.surplus;
        self.require(counted, "the counts disagree with the blocks", None)?;
        self.require(census.cursor_met || self.cursor == 0, "`maintain` has lost its place", None)
    }

    /// Tests ROW, NAMES and OWNER for one block, and adds it to `census`. Returns its header, and the
    /// line at which the next block starts, unless this is the region's last.
    ///
    /// # Safety
    ///
    /// `block` is the start of a line of `region`, which is one of this heap's.
    pub(crate) unsafe fn verify_block(
        &self,
        region: &Region,
        block: Addr,
        census: &mut Census,
    ) -> Result<(Header, Option<Addr>), Corruption> {
        let (last, line) = (Self::last_line(region), G::LINE as u32);
        // SAFETY: `block` is a line of the region. Unless the heap is damaged, that is a header.
        let (header, here) = (unsafe { self.memory.header(block) }, Some(block));
        census.cursor_met |= self.cursor == block;
        if block == last {
            let whole = header.state == State::USED
                && header.size == line
                && Actions::<G, ACTIONS>::exists(header.left);
            census.bytes += u64::from(last - region.start());
            return self
                .require(whole, "the end of a region is overwritten", here)
                .map(|()| (header, None));
        }
        let sized = header.state.is_valid()
            && header.size % line == 0
            && header.size <= last - block
            && (header.size == 0) == (header.state == State::HELD)
            && Actions::<G, ACTIONS>::exists(header.left)
            && match header.state {
                State::UNSPLIT => {
                    u32::from(header.own) < header.size / line && {
                        // SAFETY: `header` was read at `block`, and its size is not 0 and has
                        // just been found to end within the region.
                        let excess = unsafe { self.memory.excess::<G>(block, header) };
                        excess < header.size && excess.is_multiple_of(line)
                    }
                }
                _ => Actions::<G, ACTIONS>::exists(header.own),
            };
        self.require(sized, "a header is overwritten", here)?;
        let mut end = block + header.size;
        // SAFETY: `sized` has tested that the header keeps NAMES.
        if let Some(id) = unsafe { self.action_of(block, header) } {
            let Action { from, to, kind, .. } = self.actions[id];
            let state = match kind {
                Owner::Used => State::USED,
                Owner::Listed => State::LISTED,
                Owner::Held | Owner::Origin => State::HELD,
            };
            let agrees = state == header.state
                && from == end
                && (from..=last).contains(&to)
                && to % line == 0
                && (from != to || kind == Owner::Listed);
            self.require(agrees, "an action disagrees with its owner", here)?;
            census.owned += 1;
            census.carrying += usize::from(from != to);
            census.free += u64::from(to - from);
            end = to;
        }
        self.require(end != block, "a held block has no action", here)?;
        if header.state == State::LISTED {
            census.listed += 1;
            census.free += u64::from(header.size);
        }
        census.used += u32::from(!header.state.is_free());
        Ok((header, Some(end)))
    }

    /// Tests LISTS. The rows have shown that there are `blocks` listed blocks.
    fn verify_lists(&self, blocks: u32) -> Verdict {
        self.require(self.lists.are_marked(), "a bitmap disagrees with a list", None)?;
        let mut listed: u32 = 0;
        for (set, class) in
            (0..G::SETS as u32).flat_map(|set| (0..CLASSES).map(move |class| (set, class)))
        {
            let (mut prev, mut block) = (first_of(class), self.lists.head(set, class));
            // A cycle cannot hold the walk: its first repeated block has the wrong `prev`.
            while block != NO_NEXT {
                (listed, prev, block) =
                    (listed + 1, block, self.verify_listed(set, class, prev, block)?);
            }
        }
        self.require(listed == blocks, "the lists and the blocks disagree", None)
    }

    /// Verifies that `block` belongs into this list and follows `prev`, and returns its `next`.
    pub(crate) fn verify_listed(
        &self,
        set: u32,
        class: u32,
        prev: Addr,
        block: Addr,
    ) -> Result<Addr, Corruption> {
        let near = (prev != first_of(class)).then_some(prev);
        self.require(self.is_line(block), "a link does not lead to a block", near)?;
        // SAFETY: `block` starts a whole line of a region, which has room for a header and links.
        // Unless the heap is damaged, it is a listed block.
        let (header, links) = unsafe { (self.memory.header(block), self.memory.links(block)) };
        let belongs = header.state == State::LISTED
            && header.size >= G::LINE as u32
            && links.0 == prev
            && (set_of::<G>(block), class_of(header.size / G::LINE as u32)) == (set, class);
        self.require(belongs, "a free block is not where its list has it", Some(block))
            .map(|()| links.1)
    }

    /// Whether `block` starts a line of a region other than its last.
    pub(crate) fn is_line(&self, block: Addr) -> bool {
        let (region, _) = self.memory.regions.of_address(block);
        block.is_multiple_of(Self::LINE)
            && region.contains(block)
            && block < Self::last_line(&region)
    }

    /// Whether `action` belongs into `queue`.
    pub(crate) fn belongs(action: &Action, queue: Place) -> bool {
        let carries = action.owner != 0 && action.from != action.to;
        if queue == Actions::<G, ACTIONS>::SPARE {
            !carries
        } else if queue == Actions::<G, ACTIONS>::RESTING {
            carries
        } else {
            // This is QUEUES: the action's step would touch this set, and no other.
            action.owner != 0 && Self::due_at(action).map(Self::queue_at) == Some(queue)
        }
    }

    /// Tests RINGS and QUEUES, and that the rows have met the owner of each action that has one.
    fn verify_actions(&self, census: &Census) -> Verdict {
        let actions = &self.actions;
        let owned = Actions::<G, ACTIONS>::all().filter(|&id| actions[id].owner != 0).count();
        self.require(owned == census.owned, "an action has lost its owner", None)?;
        let indexed = actions.verify_index(&self.summary) == Some(census.carrying);
        self.require(indexed, "the index of actions is damaged", None)?;

        let (spare, resting) = (Actions::<G, ACTIONS>::SPARE, Actions::<G, ACTIONS>::RESTING);
        let is_whole = |queue| actions.verify_queue(queue, |action| Self::belongs(action, queue));
        let mut whole = is_whole(spare) && is_whole(resting);
        let mut members = actions.len(spare) + actions.len(resting);
        for queue in (0..G::SETS as u32).map(Actions::<G, ACTIONS>::queue_of) {
            whole &= is_whole(queue) && actions.len(queue) <= DEPTH;
            members += actions.len(queue);
        }
        self.require(whole && members == ACTIONS, "a queue of actions is damaged", None)
    }

    /// Reports `what` unless `holds`, with the real address of the block `near` if there is one.
    pub(crate) fn require(&self, holds: bool, what: &'static str, near: Option<Addr>) -> Verdict {
        let real = |addr: Addr| self.memory.regions.pointer(addr).addr();
        holds.then_some(()).ok_or_else(|| Corruption::new(what, near.map(real)))
    }
}
