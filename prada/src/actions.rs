//! The pool of actions, their queues, and the index of the free bytes that they carry. All of it is
//! in the tables, so any call may change any action without touching a cache set.
//!
//! ```text
//! Actions  | none | by_size: 32 heads | spare | resting | a queue for each set | pool |
//!
//! offset   0          4          8       12     16   20      22     23
//! action   | in_queue | in_index | owner | from | to | place | kind | probed |
//! queue    | link     | len      |
//! link     | prev, next: the 16-bit offsets of two other links
//! ```
//!
//! The *index* finds carried bytes by their size. It has a ring for each *octave*: octave `i` is
//! the sizes from `2^i` bytes to just below twice that.
//!
//! An action is *attached* while it is in a queue and, if it has an owner and carries bytes, in the
//! index. Between calls every action is attached. A call *detaches* one in order to change it.
//!
//! Queues and the index are rings with a head, so that linking never has to branch. Their links are
//! byte offsets in [`Actions`], which can therefore be moved.

use core::mem::offset_of;
use core::ops::Index;

use steadyheap_common::internal::{Addr, leading_zeros};
use steadyheap_common::{Backlog, Geometry};

use crate::repeat::repeat;

/// There is an octave for each bit of a size.
pub(crate) const OCTAVES: u32 = u32::BITS;

/// Proof of the offset of an action in [`Actions`], which is also that of its link in a queue.
///
/// Only this file makes one. Actions never move, so it stays in bounds for ever, though it says
/// nothing of what the action is doing now. The type does not name its pool: that is sound because
/// no function of this crate handles heaps of two types.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Id(u32);

impl Id {
    /// An action that is in no queue and never has an owner. It can be read like any other, which
    /// spares a test wherever a header names no action.
    pub(crate) const NONE: Self = Self(0);

    /// The id that a header has stored.
    ///
    /// # Safety
    ///
    /// `bits` came from [`bits`](Self::bits) of an id of the same pool.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn from_bits(bits: u16) -> Self {
        Self(bits.into())
    }

    /// The id as a header stores it. Nothing is lost, since [`Actions`] has at most 64 KiB.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn bits(self) -> u16 {
        self.0 as u16
    }
}

/// Proof of the offset of a queue in [`Actions`], on the same terms as an [`Id`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place(u32);

/// The kind of block that owns an action. It repeats the state in the owner's header, which is
/// usually in a set that the call may not read.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Owner {
    Used,
    Listed,
    Held,
    /// A held block at the start of a region. It stays held however small it gets.
    Origin,
}

#[derive(Clone, Copy)]
#[repr(C)]
struct Link {
    prev: u16,
    next: u16,
}

/// The work that is due at the end of one block.
///
/// Invariant OWNER, for an attached action whose `owner` is not 0:
///
/// - `owner` is the header of a block of the kind `kind`, and its `own` names this action;
/// - that block ends at `from`, which for a held block is `owner` itself;
/// - the bytes from `from` to `to` are whole lines of the same region, free and in no list. Only
///   the action of a listed block may carry none;
/// - a header starts at `to`.
///
/// Nothing makes this false unnoticed. Whatever allocates, frees or absorbs a block finds its
/// action through the header, and detaches it first. The header at `to` goes away only when this
/// action takes that block in.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Action {
    in_queue: Link,
    /// It means something only while the action is in the index.
    in_index: Link,
    /// The header of the owner, or 0 if the action has none.
    pub(crate) owner: Addr,
    /// The start of the carried bytes.
    pub(crate) from: Addr,
    /// The end of the carried bytes.
    pub(crate) to: Addr,
    /// The offset of the queue that the action is in.
    place: u16,
    pub(crate) kind: Owner,
    /// Whether the block at `to` was seen to be in use, or need not be looked at.
    pub(crate) probed: bool,
}

/// The distance from an action to its link in the index.
const IN_INDEX: u32 = offset_of!(Action, in_index) as u32;

/// The head of a ring of actions, with the number of its members.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
struct Queue {
    link: Link,
    len: u16,
}

/// The actions of a heap, and the rings that they are in.
///
/// Invariant RINGS: until [`start`](Self::start) all is zero, so each queue and octave counts as
/// empty. From then on each head is in a closed ring whose other links are the `in_queue` links of
/// `len` actions that have this queue as their `place`, or for an octave the `in_index` links of
/// the actions that carry so many bytes. [`Summary`] has the bit of each octave that has a member.
///
/// Invariant QUEUES: an action in the queue of a set has an owner, and the header that its next
/// step touches (`Prada::due_at`) is in that set. That header depends only on the action's fields,
/// which do not change while it is attached.
#[repr(C)]
pub(crate) struct Actions<G: Geometry, const ACTIONS: usize> {
    /// The action of [`Id::NONE`].
    none: Action,
    /// The heads of the index, one for each octave.
    by_size: [Link; OCTAVES as usize],
    /// The *spare* actions, which carry nothing and may be taken for other work. Those without an
    /// owner come first. Behind them wait the *parked* ones, oldest first. A parked action has a
    /// listed owner, and only lets the next block find that owner when it is freed.
    spare: Queue,
    /// The *resting* actions. They carry bytes, and have no step to make or found its queue full.
    resting: Queue,
    /// For each set, the actions whose next step touches it.
    queues: G::PerSet<Queue>,
    pool: [Action; ACTIONS],
}

/// What is asked of [`Actions`] so often that it is kept at a short offset in the heap. A heap has
/// one, and the functions here that take a summary mean that one.
pub(crate) struct Summary {
    octaves: u32,
    /// The number of steps that found no room in a queue, or no action.
    pub(crate) dropped: u32,
}

impl Summary {
    pub(crate) const EMPTY: Self = Self { octaves: 0, dropped: 0 };

    /// A bit for each octave in which the index has an action.
    #[inline(always)]
    pub(crate) fn octaves(&self) -> u32 {
        self.octaves
    }
}

/// The octave of a size, which is the number of its highest bit.
///
/// # Safety
///
/// `bytes` is not 0.
#[cfg_attr(not(compact), inline(always))]
pub(crate) unsafe fn octave(bytes: u32) -> u32 {
    // SAFETY: the caller promises it. The result is then below 32, and needs no check as a shift.
    unsafe { core::hint::assert_unchecked(bytes != 0) };
    u32::BITS - 1 - leading_zeros(bytes)
}

impl<G: Geometry, const ACTIONS: usize> Index<Id> for Actions<G, ACTIONS> {
    type Output = Action;

    #[cfg_attr(not(compact), inline(always))]
    fn index(&self, id: Id) -> &Action {
        // SAFETY: an `Id` is the offset of an action.
        unsafe { self.at(id.0) }
    }
}

impl<G: Geometry, const ACTIONS: usize> Actions<G, ACTIONS> {
    pub(crate) const SPARE: Place = Place(offset_of!(Self, spare) as u32);
    pub(crate) const RESTING: Place = Place(offset_of!(Self, resting) as u32);
    const BY_SIZE: u32 = offset_of!(Self, by_size) as u32;
    const LINK: u32 = size_of::<Link>() as u32;

    /// Closes the rings, and puts the pool into the spare queue, its last action first.
    ///
    /// # Safety
    ///
    /// All of `self` is still zero.
    pub(crate) unsafe fn start(&mut self) {
        const { assert!(size_of::<Self>() <= 1 << u16::BITS) };
        const ACTION: u32 = size_of::<Action>() as u32;
        let mut head = Self::BY_SIZE;
        repeat!(OCTAVES as usize + 2 + G::SETS, || {
            // SAFETY: the heads of the octaves, of `spare` and `resting`, and of the sets' queues
            // lie end to end from `BY_SIZE` on, and this runs once for each. No ring has a member.
            unsafe { self.close(&mut head) };
            true
        });

        let (first, spare) = (offset_of!(Self, pool) as u32, Self::SPARE.0 as u16);
        let mut id = Id(first);
        repeat!(ACTIONS, || {
            // SAFETY: this runs once for each action of the pool, and none is attached yet. The two
            // links that lead out of the pool are replaced below, before anything follows them.
            let action = unsafe { self.edit(id) };
            action.in_queue = Link { prev: (id.0 + ACTION) as u16, next: (id.0 - ACTION) as u16 };
            action.place = spare;
            id.0 += ACTION;
            true
        });
        let last = id.0 - ACTION;
        // SAFETY: the pool has at least one action, so these are its first and its last.
        unsafe {
            self.edit(Id(first)).in_queue.next = spare;
            self.edit(Id(last)).in_queue.prev = spare;
        }
        self.spare.link = Link { prev: first as u16, next: last as u16 };
        self.spare.len = ACTIONS as u16;
    }

    /// Makes an empty ring of `head`, and moves `head` on to the next one.
    ///
    /// # Safety
    ///
    /// `head` is the offset of the head of a ring that has no members.
    #[inline(never)]
    unsafe fn close(&mut self, head: &mut u32) {
        const { assert!(Self::SPARE.0 == Self::BY_SIZE + OCTAVES * Self::LINK) };
        // SAFETY: the head of an octave is a link, and a queue starts with one.
        unsafe { *self.at_mut(*head) = Link { prev: *head as u16, next: *head as u16 } };
        *head += if *head < Self::SPARE.0 { size_of::<Link>() } else { size_of::<Queue>() } as u32;
    }

    /// The id of each action in the pool.
    pub(crate) fn all() -> impl Iterator<Item = Id> {
        (0..ACTIONS).map(|index| Id((offset_of!(Self, pool) + index * size_of::<Action>()) as u32))
    }

    /// The queue of `set`. The remainder keeps it within `queues` for any number.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn queue_of(set: u32) -> Place {
        Place((offset_of!(Self, queues) + set as usize % G::SETS * size_of::<Queue>()) as u32)
    }

    /// The number of actions in a queue.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn len(&self, place: Place) -> usize {
        // SAFETY: a `Place` is the offset of a queue.
        unsafe { self.at::<Queue>(place.0) }.len.into()
    }

    /// The action at the front of a queue, which stays attached.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn first(&self, place: Place) -> Option<Id> {
        // SAFETY: a `Place` is the offset of a queue.
        let queue: &Queue = unsafe { self.at(place.0) };
        // By RINGS, the link behind the head of a queue that has members is that of an action.
        (queue.len != 0).then_some(Id(queue.link.next.into()))
    }

    /// The first action of an octave in the index. It is attached, has an owner and carries bytes.
    ///
    /// # Safety
    ///
    /// The summary has the bit of `octave`. In an empty ring the result would not be an action.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn first_in(&self, summary: &Summary, octave: u32) -> Id {
        debug_assert!(summary.octaves >> octave & 1 != 0);
        Id(u32::from(self.by_size[octave as usize % OCTAVES as usize].next) - IN_INDEX)
    }

    /// Whether a set's queue takes another action. Sets that no call comes to must not use up the
    /// pool, so once half of it is busy, a queue takes only two. With four actions for each set, as
    /// by default, two in each queue are the other half.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn has_room(&self, place: Place, depth: usize) -> bool {
        self.len(place)
            < if usize::from(self.spare.len) >= ACTIONS / 2 { depth } else { depth.min(2) }
    }

    /// The fields of an action, for changing them.
    ///
    /// # Safety
    ///
    /// The action is detached, and is not [`Id::NONE`].
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn edit(&mut self, id: Id) -> &mut Action {
        // SAFETY: an `Id` is the offset of an action, and no invariant binds a detached one.
        unsafe { self.at_mut(id.0) }
    }

    /// Detaches a spare action, unless there is none. A parked one is taken from its owner, whose
    /// `own` is then out of date.
    ///
    /// # Safety
    ///
    /// The caller gives the action a new owner, or releases it, before any header's name is looked
    /// up.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn acquire(&mut self) -> Option<Id> {
        let id = self.first(Self::SPARE)?;
        self.spare.len -= 1;
        // SAFETY: `first` found this link in the ring of `spare`. No spare action is in the index.
        unsafe { self.remove(id.0) };
        Some(id)
    }

    /// Takes an action out of its queue, and leaves it in the index.
    ///
    /// # Safety
    ///
    /// The action is in a queue. The caller puts it into one again.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn dequeue(&mut self, id: Id) {
        // SAFETY: by RINGS, the `place` of a queued action is the offset of its queue.
        unsafe { self.at_mut::<Queue>(self[id].place.into()).len -= 1 };
        // SAFETY: an id is the offset of `in_queue`, which is in the ring of that queue.
        unsafe { self.remove(id.0) };
    }

    /// Takes an action out of its queue and the index. Its fields stay as they are.
    ///
    /// # Safety
    ///
    /// The action is attached and has an owner. The caller attaches or releases it again, and
    /// answers for the bytes that it carried.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn detach(&mut self, summary: &mut Summary, id: Id) {
        let Action { from, to, .. } = self[id];
        // SAFETY: an attached action is in a queue.
        unsafe { self.dequeue(id) };
        if from != to {
            // SAFETY: it has an owner and carries bytes, so its `in_index` is in a ring.
            let Link { prev, next } = unsafe { self.remove(id.0 + IN_INDEX) };
            // If both neighbours are the same link, that is the head, and the ring is now empty.
            if prev == next {
                // SAFETY: `from` differs from `to`.
                summary.octaves ^= 1 << unsafe { octave(to - from) };
            }
        }
    }

    /// Puts an action into the index. With [`enqueue`](Self::enqueue), that attaches it.
    ///
    /// # Safety
    ///
    /// The action is not in the index, and keeps OWNER. It carries `bytes`, which is not 0.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn index_by(&mut self, summary: &mut Summary, id: Id, bytes: u32) {
        // SAFETY: `bytes` is not 0, so its octave is below 32 and selects a head in `by_size`. The
        // second offset is that of the action's `in_index`, which is in no ring.
        unsafe { self.insert(Self::BY_SIZE + Self::LINK * octave(bytes), id.0 + IN_INDEX) };
        // SAFETY: `bytes` is not 0.
        summary.octaves |= 1 << unsafe { octave(bytes) };
    }

    /// Puts an action at the front or at the back of a queue.
    ///
    /// # Safety
    ///
    /// The action is in no queue, and is not [`Id::NONE`]. It keeps OWNER and belongs in `place`:
    /// by QUEUES if that is the queue of a set, and else as `spare` and `resting` describe. If it
    /// has an owner and carries bytes, the caller sees to it that it is in the index too.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn enqueue(&mut self, id: Id, place: Place, in_front: bool) {
        // SAFETY: the action is in no queue, so nothing relies on its `place`.
        unsafe { self.edit(id).place = place.0 as u16 };
        // SAFETY: a `Place` is the offset of a queue.
        let queue: &mut Queue = unsafe { self.at_mut(place.0) };
        queue.len += 1;
        let behind = if in_front { place.0 } else { queue.link.prev.into() };
        // SAFETY: `behind` is the head of that ring or its last link, and `in_queue` is in no ring.
        unsafe { self.insert(behind, id.0) };
    }

    /// Takes an action from its owner, and makes it the first spare one.
    ///
    /// # Safety
    ///
    /// The action is detached, and is not [`Id::NONE`]. The caller answers for what it carried.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn release(&mut self, id: Id) {
        // SAFETY: it is detached. Without an owner it keeps OWNER, and belongs in `spare`.
        unsafe {
            self.edit(id).owner = 0;
            self.enqueue(id, Self::SPARE, true);
        }
    }

    /// The number of steps that wait in the sets' queues, and of those that were dropped.
    pub(crate) fn backlog(&self, summary: &Summary) -> Backlog {
        let waiting = self.queues.as_ref().iter().map(|queue| usize::from(queue.len));
        Backlog::new(waiting.sum(), summary.dropped as usize)
    }

    /// Whether `bits` are those of an id: of [`Id::NONE`], or of an action in the pool.
    pub(crate) fn exists(bits: u16) -> bool {
        let offset = usize::from(bits).wrapping_sub(offset_of!(Self, pool));
        bits == 0
            || offset < ACTIONS * size_of::<Action>() && offset.is_multiple_of(size_of::<Action>())
    }

    /// Whether a queue is whole, and each member `belongs`. It trusts no link.
    pub(crate) fn verify_queue(&self, place: Place, belongs: impl Fn(&Action) -> bool) -> bool {
        Self::ring_len(|id| self.next_in_queue(place, id, &belongs)) == Some(self.len(place))
    }

    /// The number of actions in the index, if it is whole. It trusts no link.
    pub(crate) fn verify_index(&self, summary: &Summary) -> Option<usize> {
        (0..OCTAVES).try_fold(0, |sum, ring: u32| {
            let len = Self::ring_len(|id| self.next_in_index(ring, id))?;
            ((summary.octaves >> ring & 1 != 0) == (len != 0)).then_some(sum + len)
        })
    }

    /// The number of members of a ring, if `next` leads around it.
    fn ring_len(next: impl Fn(Id) -> Option<Id>) -> Option<usize> {
        let mut id = Id::NONE;
        for len in 0..=ACTIONS {
            id = next(id)?;
            if id == Id::NONE {
                return Some(len);
            }
        }
        None
    }

    /// The action behind `id` in a queue, if it links back and `belongs`. [`Id::NONE`] stands for the
    /// head, in the argument and in the result.
    pub(crate) fn next_in_queue(
        &self,
        place: Place,
        id: Id,
        belongs: impl Fn(&Action) -> bool,
    ) -> Option<Id> {
        let member = |action: &Action| u32::from(action.place) == place.0 && belongs(action);
        // SAFETY: a queue starts with its head, and an action with its link in a queue.
        unsafe { self.next_in_ring(place.0, 0, id, member) }
    }

    /// The same as [`next_in_queue`](Self::next_in_queue), for an octave of the index.
    pub(crate) fn next_in_index(&self, octave: u32, id: Id) -> Option<Id> {
        let octave = octave % OCTAVES;
        let carries = |action: &Action| {
            action.owner != 0 && action.to.saturating_sub(action.from) >> octave == 1
        };
        // SAFETY: `octave` is below 32, so the head is in `by_size`. `IN_INDEX` leads to a link.
        unsafe { self.next_in_ring(Self::BY_SIZE + Self::LINK * octave, IN_INDEX, id, carries) }
    }

    /// # Safety
    ///
    /// `head` is the offset of a link in `self`, and `field` that of a link in an action.
    unsafe fn next_in_ring(
        &self,
        head: u32,
        field: u32,
        id: Id,
        belongs: impl Fn(&Action) -> bool,
    ) -> Option<Id> {
        let at = if id == Id::NONE { head } else { id.0 + field };
        // SAFETY: `at` is the head, or a link of an action.
        let next = u32::from(unsafe { self.at::<Link>(at) }.next);
        let bits = next.wrapping_sub(field) as u16;
        let id = if next == head { Id::NONE } else { Id(bits.into()) };
        let is_link = next == head || bits != 0 && Self::exists(bits) && belongs(&self[id]);
        // SAFETY: `next` is read only if it is the head, or `field` of an action that exists.
        (is_link && at == unsafe { self.at::<Link>(next) }.prev.into()).then_some(id)
    }

    /// Puts `link` into a ring, directly after `behind`.
    ///
    /// # Safety
    ///
    /// Both are offsets of links. `behind` is in a closed ring, and `link` is in none.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn insert(&mut self, behind: u32, link: u32) {
        // SAFETY: the caller promises a link at `behind`.
        let next =
            unsafe { core::mem::replace(&mut self.at_mut::<Link>(behind).next, link as u16) };
        // SAFETY: `next` came from a link in a closed ring, so by RINGS it is the offset of a link.
        unsafe { self.at_mut::<Link>(next.into()).prev = link as u16 };
        // SAFETY: the caller promises a link at `link`.
        unsafe { *self.at_mut(link) = Link { prev: behind as u16, next } };
    }

    /// Takes `link` out of its ring, and returns its two neighbours.
    ///
    /// # Safety
    ///
    /// `link` is the offset of a link of an action, and that link is in a ring.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn remove(&mut self, link: u32) -> Link {
        // SAFETY: the caller promises a link at `link`.
        let link: Link = unsafe { *self.at(link) };
        // SAFETY: it is in a ring, so by RINGS its `prev` and `next` are offsets of links.
        unsafe {
            self.at_mut::<Link>(link.prev.into()).next = link.next;
            self.at_mut::<Link>(link.next.into()).prev = link.prev;
        }
        link
    }

    /// Reads the tables without a check of bounds.
    ///
    /// # Safety
    ///
    /// A `T` lies `offset` bytes into `self`. An action and a queue each start with a [`Link`].
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn at<T>(&self, offset: u32) -> &T {
        debug_assert!(offset as usize + size_of::<T>() <= size_of::<Self>());
        // SAFETY: the `T` is a part of `self`, so it is in bounds, aligned, and borrowed with
        // `self`.
        unsafe { &*core::ptr::from_ref(self).byte_add(offset as usize).cast() }
    }

    /// Changes the tables without a check of bounds.
    ///
    /// # Safety
    ///
    /// A `T` lies `offset` bytes into `self`, and the caller keeps RINGS.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn at_mut<T>(&mut self, offset: u32) -> &mut T {
        debug_assert!(offset as usize + size_of::<T>() <= size_of::<Self>());
        // SAFETY: the `T` is a part of `self`, so it is in bounds and aligned, and the exclusive
        // borrow of `self` keeps every other reference away.
        unsafe { &mut *core::ptr::from_mut(self).byte_add(offset as usize).cast() }
    }
}
