//! The heap's state, and the invariants on which its `unsafe` code relies.
//!
//! The guide in lib.rs defines the terms, memory.rs the words of a descriptor, and class.rs the
//! lists and their rows.
//!
//! The invariants hold between calls. An `unsafe fn` of this crate may assume them, except where
//! its contract says otherwise, and what it leaves undone its caller finishes before the call ends.
//! The fields below are open to the whole crate, but only `unsafe fn`s change `memory`, `top`,
//! `scouted` and `words`, apart from `__clear`, which empties the heap. `check` verifies all this.
//!
//! - **RING.** `before` and `after` of a descriptor in a ring are the addresses of its neighbours
//!   in that ring. Its key lies in its region. Its links, its key and the bounds of its gap have
//!   been written, and in a slot so has its bitmap.
//! - **RUNS.** The bytes of a run lie in one region, and in no block, area, strip or other run. A
//!   gap reaches from the end of what its descriptor stands for to the start of what the next one
//!   does, or to the end of the region. A run is in a list exactly if it is not empty.
//! - **LISTS.** A head, and the `next` of a listed run, is `NO_RUN` or the address of a run of that
//!   list, in a descriptor that is in a ring. The `prev` of a listed run is the address of the run
//!   before it, or for the first one the tagged `List`. Each run is in the list that class.rs gives
//!   for it. A list's bit is set, in its row's bitmap and in the copy, exactly if it holds a run.
//! - **DIRECTORY.** If a live block starts in a span, the span's entry is the address of a
//!   descriptor that is in a ring and has its key in that span. Other entries may be stale.
//! - **AREAS.** Each area lies in a region, and starts where the reserved sets do. The slots of the
//!   newest area below `top`, and all slots of the older ones, hold descriptors that are in a ring.
//!   An area's `older` is the end of the last slot of the area before it, or 0 in the first.
//! - **SCOUT.** While at most one slot is unused, `scouted` is `NO_RUN` or the address of a listed
//!   gap that has room for an area. At other times it may be stale.

use core::marker::PhantomData;

use steadyheap_common::internal::Addr;
use steadyheap_common::{Cache, Geometry};

use crate::class::SavedList;
use crate::memory::Memory;
use crate::tables::{Inline, Offset, Tables, Words};

/// Cache-aware allocation through descriptors, without a lock. Its methods are those of
/// [`RawHeap`](crate::RawHeap) and [`PlacingHeap`](crate::PlacingHeap). Allocating, freeing and
/// resizing have no loop.
///
/// - `G` is the [`Cache`]. Its reserved sets start at a multiple of 512 bytes in the way, hold
///   at least `72 + 40 * REGIONS` bytes, and are at most half of the sets.
/// - `T` says where the control tables are: [`Inline`] or [`Confined`](crate::Confined).
/// - `SPANS` limits the size of a region, and costs 4 bytes each.
///   [`spans_for`](crate::spans_for) computes it; the default is for 16 MiB.
/// - `REGIONS` is the most regions that the heap can have.
///
/// ```
/// use core::{alloc::Layout, mem::MaybeUninit};
/// use steadyheap_cama::{Cache, Cama, Geometry, Placement, PlacingHeap, RawHeap};
///
/// let mut heap: Cama = Cama::new();
/// heap.add_slice(Vec::leak(vec![MaybeUninit::uninit(); 16384])).unwrap();
/// let block = heap.place(Placement::in_set(Layout::new::<u64>(), 42).unwrap()).unwrap();
/// assert_eq!(<Cache>::set_of(block.as_ptr()), 42);
/// ```
///
/// Too few reserved sets do not compile:
///
/// ```compile_fail,E0080
/// use steadyheap_cama::{Cache, Cama};
///
/// const HEAP: Cama<Cache<128, 32, 3>> = Cama::new();
/// let heap = HEAP;
/// ```
#[repr(C)]
pub struct Cama<
    G: Geometry = Cache,
    T: Tables = Inline,
    const SPANS: usize = 2049,
    const REGIONS: usize = 1,
> {
    pub(crate) memory: Memory<REGIONS>,
    /// The end of the last slot in use in the newest area, or of its header if none is (AREAS).
    /// It is 0 exactly while the heap has no region.
    pub(crate) top: Addr,
    /// The gap in which the next area can go (SCOUT).
    pub(crate) scouted: Addr,
    /// The list of the run that the last freed block joined. That list may be empty by now.
    pub(crate) freed: SavedList,
    /// The bytes in gaps and holes.
    pub(crate) free: u32,
    /// What `free` is when no block is live.
    pub(crate) capacity: u32,
    /// The tables. Confined ones are settled with `memory` and `G` when the first region joins.
    pub(crate) words: Words<T, SPANS, REGIONS>,
    pub(crate) geometry: PhantomData<fn() -> G>,
}

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// The number of strips, which lie in the first ways of the first region.
    pub(crate) const STRIPS: u32 = Words::<T, SPANS, REGIONS>::strips::<G>();

    /// Reads a word of the tables.
    ///
    /// # Safety
    ///
    /// The tables exist. They do in any heap of which the caller has a descriptor or a run.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn word(&self, at: Offset) -> u32 {
        // SAFETY: the tables exist, and a heap settles them with its own memory and geometry.
        unsafe { self.words.get::<G>(&self.memory, at) }
    }

    /// Writes a word of the tables.
    ///
    /// # Safety
    ///
    /// The tables exist, and the caller keeps LISTS and DIRECTORY.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set_word(&mut self, at: Offset, to: u32) {
        // SAFETY: the tables exist, and a heap settles them with its own memory and geometry.
        unsafe { self.words.set::<G>(&mut self.memory, at, to) };
    }
}

/// A heap whose tables exist, and of which LISTS holds. Its methods are in find.rs and below.
///
/// It is defined here because the compiler groups methods by the module of their type. In a build
/// without LTO, a search in another group than its callers is slower by some 100 cycles.
pub(crate) struct Search<'h, G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize>(
    &'h Cama<G, T, SPANS, REGIONS>,
);

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Clone
    for Search<'_, G, T, SPANS, REGIONS>
{
    fn clone(&self) -> Self {
        *self
    }
}

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Copy
    for Search<'_, G, T, SPANS, REGIONS>
{
}

impl<'h, G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize>
    Search<'h, G, T, SPANS, REGIONS>
{
    /// # Safety
    ///
    /// The tables of `heap` exist, and LISTS holds.
    #[inline(always)]
    pub(crate) unsafe fn new(heap: &'h Cama<G, T, SPANS, REGIONS>) -> Self {
        Self(heap)
    }

    #[inline(always)]
    pub(crate) fn heap(self) -> &'h Cama<G, T, SPANS, REGIONS> {
        self.0
    }
}
