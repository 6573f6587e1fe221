//! The integrity check, which tests the invariants that `heap.rs` lists. It may touch any set.
//!
//! It trusts the table of regions, and that each `bool` and `Owner` in the tables is a valid value.
//! It trusts nothing that lies in a region, and tests each address and each name of an action
//! before it follows it. So every read is in bounds even in a damaged heap. There, and only there,
//! what it reads as a header may be bytes that the user has or that were never written.

use steadyheap_common::internal::{Addr, Region};
use steadyheap_common::{Corruption, Geometry};

use crate::actions::{Action, Actions, Owner};
use crate::classes::{CLASSES, class_of};
use crate::heap::Prada;
use crate::lists::{first_of, set_of};
use crate::memory::{NO_NEXT, State};

/// What the rows of blocks hold.
#[derive(Default)]
struct Census {
    listed: u32,
    used: u32,
    /// The actions that have an owner.
    owned: usize,
    /// Those of them that carry bytes.
    carrying: usize,
    free: u64,
    bytes: u64,
    cursor_met: bool,
}

type Verdict = Result<(), Corruption>;

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// Returns the first damage that it finds.
    pub(crate) fn verify(&self) -> Verdict {
        let mut census = Census::default();
        for (region, _) in self.memory.regions.iter() {
            self.verify_row(&region, &mut census)?;
        }
        let counted = (census.free, census.bytes) == (self.free.into(), self.capacity.into())
            && census.listed.wrapping_sub(census.used) as i32 == self.lists.surplus;
        self.require(counted, "the counts disagree with the blocks", None)?;
        self.require(census.cursor_met || self.cursor == 0, "`maintain` has lost its place", None)?;
        self.verify_lists(census.listed)?;
        if self.capacity == 0 { Ok(()) } else { self.verify_actions(&census) }
    }

    /// Tests ROW, NAMES and OWNER in one region, and adds its blocks to `census`.
    fn verify_row(&self, region: &Region, census: &mut Census) -> Verdict {
        let (mut block, last, line) = (region.start(), Self::last_line(region), G::LINE as u32);
        census.bytes += u64::from(last - block);
        loop {
            // SAFETY: `block` is the start of the region, or an end that the last round has found
            // to be a line no further than `last`. Unless the heap is damaged, that is a header.
            let (header, here) = (unsafe { self.memory.header(block) }, Some(block));
            census.cursor_met |= self.cursor == block;
            if block == last {
                let whole = header.state == State::USED
                    && header.size == line
                    && Actions::<G, ACTIONS>::exists(header.left);
                return self.require(whole, "the end of a region is overwritten", here);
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
            block = end;
        }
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
                let holds = |(region, _): (Region, u32)| {
                    (region.start()..Self::last_line(&region)).contains(&block)
                };
                let exists = block % G::LINE as u32 == 0 && self.memory.regions.iter().any(holds);
                self.require(
                    exists,
                    "a link does not lead to a block",
                    (prev != first_of(class)).then_some(prev),
                )?;
                // SAFETY: `exists` has tested that `block` starts a whole line of a region, which
                // has room for a header and links. Unless the heap is damaged, it is a listed
                // block.
                let (header, links) =
                    unsafe { (self.memory.header(block), self.memory.links(block)) };
                let belongs = header.state == State::LISTED
                    && header.size >= G::LINE as u32
                    && links.0 == prev
                    && (set_of::<G>(block), class_of(header.size / G::LINE as u32)) == (set, class);
                self.require(belongs, "a free block is not where its list has it", Some(block))?;
                (listed, prev, block) = (listed + 1, block, links.1);
            }
        }
        self.require(listed == blocks, "the lists and the blocks disagree", None)
    }

    /// Tests RINGS and QUEUES, and that the rows have met the owner of each action that has one.
    fn verify_actions(&self, census: &Census) -> Verdict {
        let actions = &self.actions;
        let owned = Actions::<G, ACTIONS>::all().filter(|&id| actions[id].owner != 0).count();
        self.require(owned == census.owned, "an action has lost its owner", None)?;
        let indexed = actions.verify_index(&self.summary) == Some(census.carrying);
        self.require(indexed, "the index of actions is damaged", None)?;

        let (spare, resting) = (Actions::<G, ACTIONS>::SPARE, Actions::<G, ACTIONS>::RESTING);
        let carries = |action: &Action| action.owner != 0 && action.from != action.to;
        let mut whole = actions.verify_queue(spare, |action| !carries(action))
            && actions.verify_queue(resting, carries);
        let mut members = actions.len(spare) + actions.len(resting);
        for queue in (0..G::SETS as u32).map(Actions::<G, ACTIONS>::queue_of) {
            // This is QUEUES: the action's step would touch this set, and no other.
            let due = |action: &Action| {
                action.owner != 0 && Self::due_at(action).map(Self::queue_at) == Some(queue)
            };
            whole &= actions.verify_queue(queue, due) && actions.len(queue) <= DEPTH;
            members += actions.len(queue);
        }
        self.require(whole && members == ACTIONS, "a queue of actions is damaged", None)
    }

    /// Reports `what` unless `holds`, with the real address of the block `near` if there is one.
    fn require(&self, holds: bool, what: &'static str, near: Option<Addr>) -> Verdict {
        let real = |addr: Addr| self.memory.regions.pointer(addr).addr();
        holds.then_some(()).ok_or_else(|| Corruption::new(what, near.map(real)))
    }
}
