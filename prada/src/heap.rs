//! The heap's state, and the rules that every other file keeps. A review starts here.
//!
//! # Terms
//!
//! A cache *line* maps to one of `G::SETS` *sets*. Addresses that are one *way* apart map to the
//! same set. A *region* is memory that the program has given to the heap. It is a row of *blocks*
//! of whole lines, and each block starts with a *header*. An `Addr` is a 32-bit address in a
//! region: the pointer's value on a chip, and on a host a made-up number that maps to the same set.
//!
//! A free block is *listed* if it is in a free list, by two *links* behind its header, and else it
//! is *held*. A used block whose spare end could not be split off keeps that as its *excess*.
//!
//! A call may not split or merge at once, because the neighbouring header is usually in another
//! set. It records the work in an *action*, which lives in this struct (the *tables*) and not in a
//! region. The action belongs to one block, its *owner*, and *carries* the free bytes directly
//! behind that block. Those bytes have no header. A *step* is a part of an action's work that
//! touches one set. The action waits in that set's *queue* until a call goes there anyway.
//!
//! ```text
//! | header | the owner's bytes | carried bytes, maybe none | header | the next block ...
//! ^ action.owner               ^ action.from               ^ action.to
//! ```
//!
//! A step is a *probe*, which looks whether the next block is free and can be merged, or it
//! *settles* the carried bytes, which makes a listed block of them. `steps.rs` has the details.
//!
//! The `cfg`s `compact` and `dev` only decide what is in line or unrolled. steadyheap-profile
//! defines them.
//!
//! # The cache guarantee
//!
//! Apart from its stack and the tables, a call that allocates, frees or resizes touches only *its
//! own set*: that of the header of the block which it returns or was given. An allocation that
//! fails reads at most one header. This is all the memory that such a call touches:
//!
//! | memory | touched by | why the guarantee allows it |
//! | --- | --- | --- |
//! | the stack and the tables | all files | They are exempt. The user keeps them uncached. |
//! | the header of the call's block | `blocks.rs` | It defines the own set. |
//! | the links of that block and of its neighbours in a list | `Lists::link`, `unlink` | Each list holds the blocks of one set, and links share a line with their header. |
//! | the word that counts a very long excess | `Memory::set_unsplit` | It lies a whole number of ways behind the header. |
//! | the header of a block that may fit | `if_it_fits` in `find` | The call then takes a block in that set, or fails. |
//! | the header and links of one step, and the links of that block's neighbours in a list | `step`, `split_step` | The step comes from the queue of the own set. |
//!
//! **[`Prada::due_in`] is the one function that decides between doing and deferring.** Work on a
//! neighbouring header is always put into the queue of that header's set (invariant QUEUES, below),
//! and `due_in` hands a call only the work in the queue of its own set. Each line that the
//! guarantee rests on has a comment that starts with `CACHE:`, and only `memory.rs` touches a
//! region.
//!
//! The own set need not be the one that a request names. Where the user's bytes must start a line,
//! as they must for an alignment above 16, the header lies in the set before.
//!
//! The guarantee does not cover `maintain`, `check`, `largest_request` or adding a region, which an
//! `ArrayHeap` does in its first call. Nor does it cover constants that a build keeps in flash, or
//! the `Heap` around a `Prada`, which is in steadyheap-common. That touches its lock, its counters
//! and whatever a hook does, and an `ArrayHeap` reads a word that says whether it is set up. It
//! also copies and clears blocks, and a `realloc` that moves one has the own sets of both blocks.
//!
//! # Why the raw accesses are in bounds
//!
//! The heap is *in order* if these invariants hold. `SAFETY:` comments cite them by name, and
//! `check.rs` tests them.
//!
//! | name | stated on | in short |
//! | --- | --- | --- |
//! | ROW | `Memory` | Blocks and carried bytes tile each region, and a header follows each of them. |
//! | NAMES | `Memory` | What a header names as an action is one. |
//! | LISTS | `Lists` | Heads and links lead to listed blocks, and the bitmaps are exact. |
//! | OWNER | `Action` | An action with an owner describes that block and the bytes behind it. |
//! | RINGS | `Actions` | Links in the tables lead to actions or to the heads of rings. |
//! | QUEUES | `Actions` | An action in a set's queue has an owner, and a step to make in that set. |
//! | CURSOR | `Prada::cursor` | `maintain` goes on at a header. |
//!
//! A safe method of `Prada` finds the heap in order and leaves it so. An `unsafe fn` may find or
//! leave the block or action that its contract names out of order. Its caller then puts that right
//! before it calls a safe method that follows an address, and before it returns to safe code.
//!
//! Three types are proofs. Their fields are private, and what they prove never stops being true:
//! `Id` (an action), `Place` (a queue) and `Request` (a size of whole lines). There is no such type
//! for a block, because a header stops being one when its block is merged, and a copy of a handle
//! would outlive that. So `Addr`, `Header` and `Whole` are plain data that prove nothing, and each
//! function that trusts one is an `unsafe fn`. Safe code in this crate could still break an
//! invariant by assigning to `cursor`, `capacity`, `memory`, `summary`, `untidy` or
//! `lacked_action`, so each says who writes it.

use steadyheap_common::internal::{Addr, Region};
use steadyheap_common::{Cache, Geometry};

use crate::actions::{Actions, Id, Summary};
use crate::lists::Lists;
use crate::memory::Memory;

/// Cache-aware allocation by deferred actions, without a lock. Its methods are those of
/// [`RawHeap`](crate::RawHeap) and [`PlacingHeap`](crate::PlacingHeap).
///
/// An *action* is a split or merge that waits for a call to the cache set which it must touch.
///
/// - `G` is the [`Cache`]. Its reserved sets mean nothing here.
/// - `DEPTH` is the most actions that wait for one set. With 0, no call splits or merges.
/// - `ACTIONS`, from 1 to 2,048, is the size of the pool that all queues share. An
///   action costs 24 bytes; four for each set are plenty.
/// - `REGIONS` is the most regions that the heap can have.
///
/// ```
/// use core::{alloc::Layout, mem::MaybeUninit};
/// use steadyheap_prada::{Cache, Geometry, Placement, PlacingHeap, Prada, RawHeap};
///
/// let mut heap: Prada = Prada::new();
/// heap.add_slice(Vec::leak(vec![MaybeUninit::uninit(); 16384])).unwrap();
/// let block = heap.place(Placement::in_set(Layout::new::<u64>(), 42).unwrap()).unwrap();
/// assert_eq!(<Cache>::set_of(block.as_ptr()), 42);
/// ```
///
/// A larger pool does not compile:
///
/// ```compile_fail,E0080
/// use steadyheap_prada::{Cache, Prada};
///
/// const HEAP: Prada<Cache, 32, 5000> = Prada::new();
/// let heap = HEAP;
/// ```
#[repr(C)]
pub struct Prada<
    G: Geometry = Cache,
    const DEPTH: usize = 32,
    const ACTIONS: usize = 512,
    const REGIONS: usize = 1,
> {
    pub(crate) memory: Memory<REGIONS>,
    /// The bytes that are in no used block.
    pub(crate) free: u32,
    /// The bytes of all regions, without their last lines. It is 0 exactly until the first region
    /// has started the pool of actions. Only `adopt` raises it.
    pub(crate) capacity: u32,
    /// Invariant CURSOR: this is the header at which `maintain` goes on, or 0 between two passes.
    /// Only `sweep` writes it, and `dissolve`, which moves it off a header that goes away. Between
    /// two passes, `slices.rs` borrows it for the length of a call.
    pub(crate) cursor: Addr,
    /// The block that was freed last. It may be gone, so it serves only to name a set.
    pub(crate) last_freed: Addr,
    /// Whether a block was allocated, freed or resized since the last pass of `maintain` began.
    /// Only work on a block sets this flag and the next: `sweep` takes them as proof of a region.
    pub(crate) untidy: bool,
    /// Whether a block was listed without an action since then, because all actions were busy.
    pub(crate) lacked_action: bool,
    /// It must agree with `actions` (RINGS). Only their methods change its octaves.
    pub(crate) summary: Summary,
    pub(crate) actions: Actions<G, ACTIONS>,
    pub(crate) lists: Lists<G>,
}

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    pub(crate) const LINE: u32 = G::LINE as u32;

    /// Free memory of a way or more is *wide*. It has lines in every set, but in a list it would
    /// serve only the set in which it starts. So it stays with an action, where any set can use it.
    pub(crate) const WIDE: u32 = G::WAY as u32;

    /// The action whose step is next in `set`. A call may run that step only if `set` is its own.
    #[inline(always)]
    pub(crate) fn due_in(&self, set: u32) -> Option<Id> {
        // CACHE: this decides between doing and deferring. By QUEUES the step of this action
        // touches only `set`. The steps in all other queues stay deferred.
        self.actions.first(Actions::<G, ACTIONS>::queue_of(set))
    }

    /// The address of the used block of one line with which `region` ends.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn last_line(region: &Region) -> Addr {
        region.start() + (region.size() / Self::LINE - 1) * Self::LINE
    }
}
