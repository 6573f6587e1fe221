//! The adapter's calls that name cache sets.

use core::alloc::Layout;
use core::ops::RangeBounds;
use core::ptr::NonNull;

use crate::array::LockedArrayHeap;
use crate::error::AllocError;
use crate::hook::Hook;
use crate::lock::Lock;
use crate::locked::LockedHeap;
use crate::partition::Partition;
use crate::placement::{Placement, PlacingHeap, range_of};
use crate::stats::{Backlog, Counting};

/// Each of these blocks is freed like any other. A `realloc` that moves one keeps its alignment
/// but not its sets; a [`Partition`] keeps them.
impl<A: PlacingHeap, L: Lock, C: Counting, H: Hook> LockedHeap<A, L, C, H> {
    /// Allocates a block whose first byte maps to exactly `set`. Constant time.
    #[cfg_attr(not(compact), inline(always))]
    pub fn alloc_in_set(&self, layout: Layout, set: usize) -> Result<NonNull<u8>, AllocError> {
        self.at_set::<false>(layout, set)
    }

    /// Allocates a block [near](Placement::near_set) `set`. Constant time.
    #[cfg_attr(not(compact), inline(always))]
    pub fn alloc_near_set(&self, layout: Layout, set: usize) -> Result<NonNull<u8>, AllocError> {
        self.at_set::<true>(layout, set)
    }

    /// Allocates a block whose every byte maps to one of `sets`. Constant time.
    #[cfg_attr(not(compact), inline(always))]
    pub fn alloc_within(
        &self,
        layout: Layout,
        sets: impl RangeBounds<usize>,
    ) -> Result<NonNull<u8>, AllocError> {
        // In a build for size, `?` would copy the placement by a `memcpy`, which has no bound.
        match Placement::within(layout, sets) {
            Ok(placement) => self.alloc_placed(placement),
            Err(cause) => Err(cause),
        }
    }

    /// Allocates a block that starts in [the same set](Placement::same_set_as) as `blocks`.
    pub fn alloc_in_same_set(
        &self,
        layout: Layout,
        blocks: &[NonNull<u8>],
    ) -> Result<NonNull<u8>, AllocError> {
        self.alloc_placed(Placement::same_set_as(layout, blocks)?)
    }

    /// Allocates a block that starts in [another set](Placement::other_set_than) than any of
    /// `blocks`. The set is chosen outside the lock.
    pub fn alloc_in_other_set(
        &self,
        layout: Layout,
        blocks: &[NonNull<u8>],
    ) -> Result<NonNull<u8>, AllocError> {
        self.alloc_placed(Placement::other_set_than(layout, blocks)?)
    }

    /// Allocates a block that meets `placement`, with one call of the algorithm. If that fails, the
    /// hook runs, and may ask for one more call.
    #[cfg_attr(not(dev), inline(always))]
    pub fn alloc_placed(
        &self,
        placement: Placement<A::Geometry>,
    ) -> Result<NonNull<u8>, AllocError> {
        let attempt = || self.attempt_placed(&placement);
        attempt().map_or_else(|| self.retry(placement.layout(), attempt), Ok)
    }

    /// Does a bounded part of the splitting and merging that the heap has put off, and returns
    /// false if there was none. Call it in idle time, since it may touch any set. The lock is open
    /// between two calls.
    #[cfg_attr(target_pointer_width = "32", inline(never))]
    pub fn maintain(&self) -> bool {
        // SAFETY: the closure calls only the algorithm.
        unsafe { self.with(|state| state.raw.maintain()) }
    }

    /// The work that the heap has put off. Bounded time.
    pub fn backlog(&self) -> Backlog {
        // SAFETY: the closure calls only the algorithm.
        unsafe { self.with(|state| state.raw.backlog()) }
    }

    /// The part of this heap whose blocks stay within `sets`.
    pub fn partition(
        &self,
        sets: impl RangeBounds<usize>,
    ) -> Result<Partition<'_, Self>, AllocError> {
        match range_of::<A::Geometry>(&sets)? {
            sets if sets.is_empty() => Err(AllocError::Unplaceable),
            sets => Ok(Partition::new(self, sets)),
        }
    }

    /// Allocates in `set`, or with `NEAR`, near it.
    #[cfg_attr(not(compact), inline(always))]
    fn at_set<const NEAR: bool>(
        &self,
        layout: Layout,
        set: usize,
    ) -> Result<NonNull<u8>, AllocError> {
        // SAFETY: the size and the alignment are those of `layout`.
        let attempt =
            || unsafe { Self::attempt_at_set::<NEAR>(layout.size(), layout.align(), set, self) };
        match attempt() {
            Some(block) => Ok(block),
            None => {
                // A request that no heap could serve gets its own error, and does not run the hook.
                Self::placement::<NEAR>(layout, set)?;
                self.retry(layout, attempt)
            }
        }
    }

    #[inline(always)]
    fn placement<const NEAR: bool>(
        layout: Layout,
        set: usize,
    ) -> Result<Placement<A::Geometry>, AllocError> {
        if NEAR { Placement::near_set(layout, set) } else { Placement::in_set(layout, set) }
    }

    /// Calls the algorithm once, for a block in or near `set`. On a chip, all callers share one
    /// copy of this function, from which the compiler drops the search of wider ranges of sets.
    ///
    /// # Safety
    ///
    /// `size` and `align` are those of a layout.
    #[cfg_attr(target_pointer_width = "32", inline(never))]
    unsafe fn attempt_at_set<const NEAR: bool>(
        size: usize,
        align: usize,
        set: usize,
        heap: &Self,
    ) -> Option<NonNull<u8>> {
        // SAFETY: the caller promises the size and the alignment of a layout.
        let layout = unsafe { Layout::from_size_align_unchecked(size, align) };
        if cfg!(compact) {
            // The placement is made under the lock. The lock may be a call here, and the compiler
            // would not know which kind of placement was passed through it.
            // SAFETY: the closure only computes a placement, and calls the algorithm.
            return unsafe {
                heap.counted(|raw| match Self::placement::<NEAR>(layout, set) {
                    Ok(placement) => raw.place(placement),
                    Err(_) => None,
                })
            };
        }
        let placement = Self::placement::<NEAR>(layout, set).ok()?;
        // SAFETY: the closure calls only the algorithm.
        unsafe {
            heap.counted(
                #[inline(always)]
                |raw| raw.place(placement),
            )
        }
    }

    /// Calls the algorithm once, for any placement. On a chip, all callers share one copy of this
    /// function too.
    #[cfg_attr(target_pointer_width = "32", inline(never))]
    fn attempt_placed(&self, placement: &Placement<A::Geometry>) -> Option<NonNull<u8>> {
        // SAFETY: the closure calls only the algorithm.
        unsafe { self.counted(|raw| raw.place(*placement)) }
    }
}

/// [`heap`](LockedArrayHeap::heap) has the other kinds of placement.
impl<const N: usize, A: PlacingHeap, L: Lock, C: Counting, H: Hook> LockedArrayHeap<N, A, L, C, H> {
    /// As [`LockedHeap::alloc_in_set`].
    #[inline]
    pub fn alloc_in_set(
        &'static self,
        layout: Layout,
        set: usize,
    ) -> Result<NonNull<u8>, AllocError> {
        self.heap().alloc_in_set(layout, set)
    }

    /// As [`LockedHeap::alloc_near_set`].
    #[inline]
    pub fn alloc_near_set(
        &'static self,
        layout: Layout,
        set: usize,
    ) -> Result<NonNull<u8>, AllocError> {
        self.heap().alloc_near_set(layout, set)
    }
}
