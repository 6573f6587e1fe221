//! Making, freeing and resizing a used block. Each function touches only the set of that block's
//! header, and leaves all work on its neighbours to an action.
//!
//! A *block size* in the contracts here is one or more whole lines, the header included.

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::actions::{Action, Actions, Id, Owner};
use crate::classes::rounded_to_class;
use crate::heap::Prada;
use crate::memory::{Header, State};
use crate::steps::Whole;

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// Makes a used block of at least `size` bytes from the front of a listed one. `split` is
    /// passed to [`trim`](Self::trim).
    ///
    /// # Safety
    ///
    /// `block` is listed. `size` is a block size, and at most the bytes of `block` and its action.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn take_listed(&mut self, block: Addr, size: u32, split: bool) {
        // SAFETY: a listed block starts with a header.
        let header = unsafe { self.memory.header(block) };
        // SAFETY: by LISTS, a listed block is in a list.
        unsafe { self.lists.unlink(&mut self.memory, block) };
        // SAFETY: this is the header of `block`, which is in no list now. Its state is `LISTED`
        // already; saying so spares the test for an unsplit block.
        let whole = unsafe { self.with_action(block, Header { state: State::LISTED, ..header }) };
        // SAFETY: `whole` is in hand and free, and the caller promises that it has `size` bytes.
        unsafe { self.trim(whole, size, split) };
    }

    /// Makes a used block of at least `size` bytes from the front of what the action `id` carries,
    /// and runs a step in its set. Returns the block.
    ///
    /// # Safety
    ///
    /// The action is attached, has an owner that is not listed, and carries at least `size` bytes,
    /// which is a block size.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn take_front(&mut self, id: Id, size: u32) -> Addr {
        let Action { from, to, .. } = self.actions[id];
        // SAFETY: it is attached and has an owner, and `trim` takes it over with its bytes.
        unsafe { self.actions.detach(&mut self.summary, id) };
        // SAFETY: the action carried bytes, so by OWNER `from` is a free line.
        unsafe { self.memory.set_left(from, Id::NONE) };
        // SAFETY: those bytes, `size` or more, are now in hand. A used owner ends at `from` and
        // needs no action, and the header of a held one becomes that of the new block.
        unsafe { self.trim(Whole { start: from, end: to, action: id }, size, true) };
        self.step(from);
        from
    }

    /// Makes a used block of `size` bytes from the end of what the action `id` carries, which
    /// leaves no rest to split off. Returns the block.
    ///
    /// # Safety
    ///
    /// The action is attached, has an owner, and carries at least `size` bytes, which is a block
    /// size.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn take_end(&mut self, id: Id, size: u32) -> Addr {
        let start = self.actions[id].to - size;
        // SAFETY: `size` is whole lines and no more than it carries, so `start` is a carried line.
        unsafe { self.carve(id, start) };
        // SAFETY: `carve` has put the `size` bytes at `start` in hand, and has written `left`.
        unsafe { self.memory.set_header(start, size, State::USED, Id::NONE.bits()) };
        self.free -= size;
        start
    }

    /// Makes a used block of at least `size` bytes at `start`, within what the action `id` carries.
    ///
    /// # Safety
    ///
    /// The action is attached and has an owner. `start` is a line from which on it carries at least
    /// `size` bytes, which is a block size.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn take_middle(&mut self, id: Id, start: Addr, size: u32) {
        let end = self.actions[id].to;
        // SAFETY: the caller promises that `start` is a line which the action carries.
        unsafe { self.carve(id, start) };
        // SAFETY: `carve` has put the bytes from `start` to `end` in hand, which are `size` or
        // more.
        unsafe { self.trim(Whole { start, end, action: Id::NONE }, size, true) };
    }

    /// Takes in hand what the action `id` carries from `start` on. The action keeps the bytes in
    /// front.
    ///
    /// # Safety
    ///
    /// The action is attached, has an owner, and carries the line at `start`. The caller makes a
    /// used block there, which gives the action the header at its end that OWNER requires.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn carve(&mut self, id: Id, start: Addr) {
        let Action { from, kind, .. } = self.actions[id];
        // SAFETY: it is attached and has an owner. Each branch below attaches or releases it.
        unsafe { self.actions.detach(&mut self.summary, id) };
        // CACHE: only the new header is written. The owner's header does not say how much its
        // action carries, so it needs no change. That is why carried bytes can serve any set.
        // SAFETY: by OWNER, a carried line is a free line of a region.
        unsafe { self.memory.set_left(start, id) };
        // SAFETY: the action was just detached.
        unsafe { (self.actions.edit(id).to, self.actions.edit(id).probed) = (start, true) };
        if start - from >= Self::WIDE {
            // SAFETY: it is detached and still carries bytes. Probed and wide, it has no step to
            // make.
            unsafe {
                self.actions.enqueue(id, Actions::<G, ACTIONS>::RESTING, true);
                self.actions.index_by(&mut self.summary, id, start - from);
            }
        } else if start == from && kind != Owner::Listed {
            // SAFETY: it is detached and carries nothing. A used owner needs no action, and the
            // header of a held one becomes that of the new block.
            unsafe { self.actions.release(id) };
        } else {
            // SAFETY: it is detached and probed. It carries bytes or has a listed owner, as OWNER
            // asks.
            unsafe { self.schedule_or_park(id) };
        }
    }

    /// Makes a used block of `size` bytes, and leaves the *rest* behind those to an action. If
    /// there is no action or no room in its queue, the split is dropped and the block stays
    /// unsplit. Without `split`, only a wide rest is cut off.
    ///
    /// # Safety
    ///
    /// The bytes are in hand, and `size` is a block size that is no more than they are. The user
    /// has none of those beyond `size`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn trim(
        &mut self,
        Whole { start, end, action }: Whole,
        size: u32,
        split: bool,
    ) {
        let (from, rest) = (start + size, end - start - size);
        'split: {
            // CACHE: the rest gets no header now. Writing that at `from` waits for its set.
            let place = match rest {
                0 => break 'split,
                _ if DEPTH > 0 && rest >= Self::WIDE => Actions::<G, ACTIONS>::RESTING,
                _ if split && self.actions.has_room(Self::queue_at(from), DEPTH) => {
                    Self::queue_at(from)
                }
                _ => break 'split,
            };
            let Some(id) = (if action == Id::NONE {
                // SAFETY: the action gets its new owner directly below.
                unsafe { self.actions.acquire() }
            } else {
                Some(action)
            }) else {
                break 'split;
            };
            // SAFETY: bytes in hand start with a heap line, and `id` will carry those beyond
            // `size`.
            unsafe { self.memory.set_header(start, size, State::USED, id.bits()) };
            self.free -= size;
            // SAFETY: `id` is detached, whether it was in hand or was just acquired.
            let own = unsafe { self.actions.edit(id) };
            // A rest does not probe: the block behind it is most likely in use.
            (own.owner, own.from, own.to, own.kind, own.probed) =
                (start, from, end, Owner::Used, true);
            // SAFETY: the action now describes the block and its `rest`, which is not 0. It rests
            // if that is wide, and else settles at `from`, in whose queue it waits.
            return unsafe {
                self.actions.enqueue(id, place, true);
                self.actions.index_by(&mut self.summary, id, rest)
            };
        }
        self.free -= end - start;
        if rest == 0 {
            // SAFETY: bytes in hand start with a heap line, and the block takes all of them.
            unsafe { self.memory.set_header(start, size, State::USED, Id::NONE.bits()) };
        } else {
            // SAFETY: the block takes all the bytes in hand. `rest` is their lines beyond `size`.
            unsafe { self.memory.set_unsplit::<G>(start, end - start, rest) };
            self.note_drop();
        }
        if action != Id::NONE {
            // SAFETY: the action in hand is detached, and the block has taken what it carried.
            unsafe { self.actions.release(action) };
        }
    }

    /// Frees a block, and runs a step in its set.
    ///
    /// # Safety
    ///
    /// `block` is the header of a used block, which the user gives up.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn give_back(&mut self, block: Addr) {
        // SAFETY: the caller promises a header at `block`.
        let header = unsafe { self.memory.header(block) };
        self.free += header.size;
        self.lists.surplus += 1;
        (self.untidy, self.last_freed) = (true, block);
        // SAFETY: `header` is that of `block`, and a used block is in no list.
        let mut whole = unsafe { self.with_action(block, header) };
        // SAFETY: `header` was read from a block, so it keeps NAMES.
        let left = unsafe { header.left() };
        if DEPTH > 0 && self.actions[left].owner != 0 && self.actions[left].to == block {
            // CACHE: merging backwards changes only the action `left`, and no header before
            // `block`.
            // SAFETY: `whole` is in hand and free, and `left`, which ends at its start, takes it
            // in.
            unsafe { self.dissolve(whole) };
            // SAFETY: `left` has an owner. It is attached, as only the action of `block` was not,
            // and that ended behind `block`. It then carries `whole` too, up to the header at its
            // end.
            unsafe {
                self.actions.detach(&mut self.summary, left);
                (self.actions.edit(left).to, self.actions.edit(left).probed) = (whole.end, false);
                self.schedule(left);
            }
        } else {
            if DEPTH > 0 && whole.action == Id::NONE {
                // SAFETY: `file` gives the action its new owner below.
                whole.action = unsafe { self.actions.acquire() }.unwrap_or(Id::NONE);
            }
            if whole.action == Id::NONE {
                // SAFETY: `whole` is in hand and free, and starts at `block`.
                unsafe { self.list(block, whole.end, Id::NONE) };
                self.note_drop();
            } else {
                // SAFETY: `whole` is in hand and free, and has an action.
                unsafe { self.file(whole, false) };
            }
        }
        self.step(block);
    }

    /// Moves the end of a block, within its own bytes and those of its action. Returns false, and
    /// changes nothing, if those are fewer than `size`.
    ///
    /// # Safety
    ///
    /// `block` is the header of a used block. `size` is a block size that covers what the user
    /// keeps.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn resize(&mut self, block: Addr, size: u32) -> bool {
        // SAFETY: the caller promises a header at `block`.
        let header = unsafe { self.memory.header(block) };
        // SAFETY: `header` was read from a block, so it keeps NAMES.
        let action = unsafe { self.action_of(block, header) };
        let room = action.map_or(header.size, |id| self.actions[id].to - block);
        if size > room {
            return false;
        }
        // The size is rounded as that of a plain request is, where there is room for that.
        let size = room.min(rounded_to_class(size / Self::LINE, false) * Self::LINE);
        if size != header.size || header.state == State::UNSPLIT {
            self.free += header.size;
            // SAFETY: `header` is that of `block`, and a used block is in no list.
            let whole = unsafe { self.with_action(block, header) };
            // SAFETY: `whole` is in hand and has `room` bytes. `size` is whole lines, no more than
            // `room` and no less than the caller asked for.
            unsafe { self.trim(whole, size, true) };
            self.untidy = true;
        }
        true
    }
}
