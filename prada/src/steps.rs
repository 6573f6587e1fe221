//! Splitting and merging, as steps that each touch one set.
//!
//! An action makes two kinds of step, in any number:
//!
//! - A *probe* runs in the set of the block behind the carried bytes. If that block is free, the
//!   action takes it in and probes again. Otherwise it writes its name into that block's `left`, so
//!   that the block merges backwards at once when it is freed.
//! - To *settle* is to make a listed block of the carried bytes, together with the owner if that is
//!   free. It runs in the set where that block will start. Wide bytes do not settle.
//!
//! A step whose queue is full is *dropped*. Nothing is lost by that: the bytes stay with their
//! action or block, and `retry` or `maintain` comes back to them.

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::actions::{Action, Actions, Id, Owner, Place};
use crate::heap::Prada;
use crate::lists::set_of;
use crate::memory::{Header, State};

/// The bytes of a block together with those that its action carried. It is plain data, and the
/// functions that take one require it to be *in hand*, which means that:
///
/// - from `start` to `end` there are one or more whole lines of one region, and a header starts at
///   `end`;
/// - no list and no attached action has any of these lines, and `start` owns no attached action;
/// - `start` is a heap line whose `left` has been written;
/// - `action` is detached, or is [`Id::NONE`].
///
/// Whoever has bytes in hand restores ROW by passing them to `trim`, `file`, `refile`, `list` or
/// `dissolve`, once.
#[derive(Clone, Copy)]
pub(crate) struct Whole {
    pub(crate) start: Addr,
    pub(crate) end: Addr,
    pub(crate) action: Id,
}

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// The queue in which a step waits that will touch the header at `addr`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn queue_at(addr: Addr) -> Place {
        // CACHE: every step is deferred through this function, to the set that it will touch.
        Actions::<G, ACTIONS>::queue_of(set_of::<G>(addr))
    }

    /// Counts a dropped step.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn note_drop(&mut self) {
        self.summary.dropped = self.summary.dropped.saturating_add(1);
    }

    /// The action that `block` owns, if the name in its header is not out of date.
    ///
    /// # Safety
    ///
    /// `header` keeps NAMES.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn action_of(&self, block: Addr, header: Header) -> Option<Id> {
        // SAFETY: the caller promises NAMES, which is all that `own` needs.
        unsafe { (self.actions[header.own()].owner == block).then_some(header.own()) }
    }

    /// Takes a free block in hand: out of its list, if it is in one, and with its action. It
    /// touches only the set of `block`.
    ///
    /// # Safety
    ///
    /// `block` is a free block that is in order, and `header` is its header.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn gather(&mut self, block: Addr, header: Header) -> Whole {
        if header.state == State::LISTED {
            // SAFETY: by LISTS, a block in this state is in a list.
            unsafe { self.lists.unlink(&mut self.memory, block) };
        }
        // SAFETY: `header` is that of `block`, which is in no list now.
        unsafe { self.with_action(block, header) }
    }

    /// Takes a block in hand, with its action and the bytes that this carries. It touches only the
    /// tables.
    ///
    /// # Safety
    ///
    /// `header` is that of `block`, which is in no list. If it owns an action, that is attached.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn with_action(&mut self, block: Addr, header: Header) -> Whole {
        // SAFETY: the header of a block keeps NAMES.
        let Some(action) = (unsafe { self.action_of(block, header) }) else {
            return Whole { start: block, end: block + header.size, action: Id::NONE };
        };
        // SAFETY: `block` owns the action, so it is attached. Its bytes go into the result.
        unsafe { self.actions.detach(&mut self.summary, action) };
        Whole { start: block, end: self.actions[action].to, action }
    }

    /// Gives up a block's header and action, because the memory before it takes it in. It touches
    /// only the tables.
    ///
    /// # Safety
    ///
    /// `whole` is in hand and free. The caller adds its bytes to those that end at its start.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn dissolve(&mut self, whole: Whole) {
        // This keeps CURSOR: the header at `start` goes away, and the next one is at `end`.
        if self.cursor == whole.start {
            self.cursor = whole.end;
        }
        if whole.action != Id::NONE {
            // SAFETY: the action of bytes in hand is detached, and the caller takes those bytes.
            unsafe { self.actions.release(whole.action) };
        }
    }

    /// Makes a free block: a held one if it is wide or starts a region, and else a listed one.
    /// Unless `probed`, it defers a probe of the next block. It touches only the set of `start`.
    ///
    /// # Safety
    ///
    /// The bytes are in hand and free, and their action is not [`Id::NONE`].
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn file(&mut self, Whole { start, end, action: id }: Whole, probed: bool) {
        // SAFETY: the action of bytes in hand is detached.
        let action = unsafe { self.actions.edit(id) };
        (action.owner, action.to, action.probed) = (start, end, probed);
        let is_origin = self.memory.regions.of_address(start).0.start() == start;
        let idle = if is_origin || end - start >= Self::WIDE {
            (action.kind, action.from) =
                (if is_origin { Owner::Origin } else { Owner::Held }, start);
            // SAFETY: bytes in hand start with a heap line, whose `left` is written.
            unsafe { self.memory.set_header(start, 0, State::HELD, id.bits()) };
            // SAFETY: the action now describes this held block, and carries its one or more lines.
            unsafe { self.actions.index_by(&mut self.summary, id, end - start) };
            Actions::<G, ACTIONS>::RESTING
        } else {
            (action.kind, action.from) = (Owner::Listed, end);
            // SAFETY: the bytes are in hand and free, and `id` now describes them as a listed
            // block.
            unsafe { self.list(start, end, id) };
            Actions::<G, ACTIONS>::SPARE
        };
        // CACHE: the header at `end` is not read now. The probe waits for its set.
        let place = if probed { idle } else { self.admitted(end, idle) };
        // SAFETY: the action is in no queue. It goes to the set of its probe, or else rests if it
        // carries bytes and is parked if it carries none.
        unsafe { self.actions.enqueue(id, place, false) };
    }

    /// Makes a listed block whose header names `action`. It touches only the set of `start`.
    ///
    /// # Safety
    ///
    /// The bytes from `start` to `end` are in hand and free. Unless `action` is [`Id::NONE`], the
    /// caller attaches it with this block as its owner.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn list(&mut self, start: Addr, end: Addr, action: Id) {
        // SAFETY: bytes in hand start with a heap line whose `left` is written, and end at a
        // header.
        unsafe { self.memory.set_header(start, end - start, State::LISTED, action.bits()) };
        // SAFETY: `start` is now the header of a free block of this size, which is in no list.
        unsafe { self.lists.link(&mut self.memory, start, end - start) };
    }

    /// Where the bytes of an action will start once they have settled: behind a used owner, and
    /// else at the owner's header.
    ///
    /// This and `due_at` are always in line, so that a copy of an action needs no `memcpy`.
    #[inline(always)]
    pub(crate) fn settles_at(action: &Action) -> Addr {
        if action.kind == Owner::Used { action.from } else { action.owner }
    }

    /// The header that the next step of an action touches, if it has a step to make.
    #[inline(always)]
    pub(crate) fn due_at(action: &Action) -> Option<Addr> {
        // CACHE: these two addresses are the only ones that `step` and `split_step` start from.
        if !action.probed {
            return Some(action.to);
        }
        let settles =
            (1..Self::WIDE).contains(&(action.to - action.from)) && action.kind != Owner::Origin;
        settles.then(|| Self::settles_at(action))
    }

    /// Attaches an action, in the queue of its next step. If it has no step or that queue is full,
    /// it rests, and requests still find its bytes in the index. It touches only the tables.
    ///
    /// # Safety
    ///
    /// The action is detached, has an owner, keeps OWNER, and carries at least a line.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn schedule(&mut self, id: Id) {
        let (action, resting) = (self.actions[id], Actions::<G, ACTIONS>::RESTING);
        // CACHE: the step waits for the set of the header that it will touch.
        let place = match Self::due_at(&action) {
            Some(header) => self.admitted(header, resting),
            None => resting,
        };
        // Settling goes first, since a request for that set may be waiting for the bytes.
        // SAFETY: the action is detached, and `place` is the queue of its step or the resting one.
        unsafe { self.actions.enqueue(id, place, action.probed) };
        // SAFETY: it is not in the index yet, and the caller promises that it carries bytes.
        unsafe { self.actions.index_by(&mut self.summary, id, action.to - action.from) };
    }

    /// Parks an action that carries nothing, and [schedules](Self::schedule) any other.
    ///
    /// # Safety
    ///
    /// The action is detached and probed, has an owner, and keeps OWNER.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn schedule_or_park(&mut self, id: Id) {
        if self.actions[id].from == self.actions[id].to {
            // SAFETY: it is detached and carries nothing, so it belongs in `spare`.
            unsafe { self.actions.enqueue(id, Actions::<G, ACTIONS>::SPARE, false) };
        } else {
            // SAFETY: it carries bytes, and the caller promises the rest.
            unsafe { self.schedule(id) };
        }
    }

    /// The queue of the set of `header` if it has room. Else it counts a drop, and returns `idle`.
    #[cfg_attr(not(compact), inline(always))]
    fn admitted(&mut self, header: Addr, idle: Place) -> Place {
        if self.actions.has_room(Self::queue_at(header), DEPTH) {
            return Self::queue_at(header);
        }
        self.note_drop();
        idle
    }

    /// Runs the first step that waits for the set of `block`, which is the call's own block. That
    /// address only selects the queue, so a wrong one would break the guarantee but not safety.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn step(&mut self, block: Addr) {
        // CACHE: only a step that waits for the call's own set is run.
        let Some(id) = self.due_in(set_of::<G>(block)) else { return self.retry() };
        // SAFETY: by QUEUES it is attached and has an owner. Each kind of step attaches it again.
        unsafe { self.actions.detach(&mut self.summary, id) };
        let action = self.actions[id];
        if action.probed {
            // CACHE: the step is to settle. This is its `due_at`, and it touches only that set.
            let start = Self::settles_at(&action);
            match action.kind {
                // SAFETY: by OWNER a used block's action carries a line or more, from `start` on.
                Owner::Used => unsafe { self.memory.set_left(start, Id::NONE) },
                // SAFETY: `start` is the owner, which by OWNER is a listed block.
                Owner::Listed => unsafe { self.lists.unlink(&mut self.memory, start) },
                Owner::Held | Owner::Origin => {}
            }
            // SAFETY: the bytes up to the header at `to` are free, and now in no list. `left` was
            // just written, or is that of the owner's header. So they are in hand.
            return unsafe { self.file(Whole { start, end: action.to, action: id }, true) };
        }
        // CACHE: the step is a probe. `to` is its `due_at`, and it touches only that set.
        // SAFETY: by OWNER a header starts at `to`.
        let header = unsafe { self.memory.header(action.to) };
        if header.state.is_free() {
            // SAFETY: `header` is that of the block at `to`, and says that it is free.
            let next = unsafe { self.gather(action.to, header) };
            // SAFETY: `next` is in hand, and the detached `id` ends at its start. It then carries
            // those lines too, up to the header at their end, and so keeps OWNER.
            return unsafe {
                self.dissolve(next);
                (self.actions.edit(id).to, self.actions.edit(id).probed) = (next.end, false);
                self.schedule(id)
            };
        }
        // SAFETY: the header at `to` is a heap line, also in a used block.
        unsafe { self.memory.set_left(action.to, id) };
        // SAFETY: `id` is detached, and OWNER does not depend on `probed`.
        unsafe {
            self.actions.edit(id).probed = true;
            self.schedule_or_park(id);
        }
    }

    /// Like [`step`](Self::step), but runs the first step only if it completes a split, by settling
    /// the rest of a used block. That is the cheapest step, for a call that has done much already.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn split_step(&mut self, block: Addr) {
        // CACHE: only a step that waits for the call's own set is run. It touches `from`, which is
        // the `due_at` of a probed action with a used owner.
        let Some(id) = self.due_in(set_of::<G>(block)) else { return self.retry() };
        let Action { from, to, kind, probed, .. } = self.actions[id];
        if probed && kind == Owner::Used {
            // SAFETY: by QUEUES it is attached and has an owner. It is attached again below.
            unsafe { self.actions.detach(&mut self.summary, id) };
            // SAFETY: it was just detached.
            let action = unsafe { self.actions.edit(id) };
            (action.owner, action.kind, action.from) = (from, Owner::Listed, to);
            // SAFETY: by OWNER the action of a used block carried one or more free lines, from
            // `from` up to the header at `to`. Once `left` is written they are in hand.
            unsafe {
                self.memory.set_left(from, Id::NONE);
                self.list(from, to, id);
            }
            // SAFETY: the action describes the new listed block and carries nothing, so it is
            // parked.
            unsafe { self.actions.enqueue(id, Actions::<G, ACTIONS>::SPARE, false) };
        }
    }

    /// Offers the first resting action to the queue of its step again, or else moves it to the
    /// back. A call does this when its own queue is empty. It touches only the tables.
    #[cfg_attr(not(compact), inline(always))]
    fn retry(&mut self) {
        let resting = Actions::<G, ACTIONS>::RESTING;
        if DEPTH > 0
            && let Some(id) = self.actions.first(resting)
        {
            // CACHE: the step waits for the set of the header that it will touch.
            let due = Self::due_at(&self.actions[id]).map(Self::queue_at);
            let place = due.filter(|&queue| self.actions.has_room(queue, DEPTH));
            // SAFETY: `first` found the action in a queue. It stays in the index with the same
            // fields, and goes to the queue of its step or rests again.
            unsafe {
                self.actions.dequeue(id);
                self.actions.enqueue(id, place.unwrap_or(resting), false);
            }
        }
    }
}
