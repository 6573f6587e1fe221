//! A range of cache sets as an allocator.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use crate::error::AllocError;
use crate::hook::Hook;
use crate::lock::Lock;
use crate::locked::LockedHeap;
use crate::placement::{Placement, PlacingHeap};
use crate::stats::Counting;

/// The part of a heap whose blocks stay within a range of cache sets, so that tasks with ranges
/// of their own do not evict one another's data. [`LockedHeap::partition`] makes one.
///
/// With the feature `allocator-api2` or `allocator_api` it is an allocator for `Box` and `Vec`. No
/// block can be larger than the range.
pub struct Partition<'a, T> {
    pub(crate) heap: &'a T,
    first: usize,
    end: usize,
}

impl<'a, T> Partition<'a, T> {
    pub(crate) fn new(heap: &'a T, sets: Range<usize>) -> Self {
        Self { heap, first: sets.start, end: sets.end }
    }

    /// The sets within which its blocks stay.
    pub fn sets(&self) -> Range<usize> {
        self.first..self.end
    }
}

impl<A: PlacingHeap, L: Lock, C: Counting, H: Hook> Partition<'_, LockedHeap<A, L, C, H>> {
    /// Allocates a block within the sets, in constant time. Free it with the heap's own
    /// `deallocate`.
    #[inline]
    pub fn allocate(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        self.heap.alloc_within(layout, self.sets())
    }

    /// As [`LockedHeap::reallocate`], and the block stays within the sets.
    ///
    /// # Safety
    ///
    /// `block` is a live block of the heap, and `layout` is its current layout.
    pub unsafe fn reallocate(
        &self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<NonNull<u8>, AllocError> {
        let new_layout = Layout::from_size_align(new_size, layout.align());
        let placement =
            Placement::within(new_layout.or(Err(AllocError::Unplaceable))?, self.sets())?;
        if placement.admits(block)
// SAFETY: the caller passes a live block of the heap with its layout.
&& let Some(block) = unsafe { self.heap.resize_in_place(block, layout, new_size) }
        {
            return Ok(block);
        }
        let moved = self.heap.alloc_placed(placement)?;
        // SAFETY: `block` is still live, and `moved` is a new block of `new_size` bytes.
        Ok(unsafe { self.heap.move_into(moved, new_size, block, layout) })
    }
}

impl<T> Clone for Partition<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Partition<'_, T> {}

impl<T> core::fmt::Debug for Partition<'_, T> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("Partition").field(&self.sets()).finish()
    }
}
