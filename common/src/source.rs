//! The allocator that `stackpager` falls back on when no stack has pages to lend.

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::{Counting, Hook, Lock, LockedArrayHeap, LockedHeap, RawHeap};

/// Memory for `stackpager`'s pool to fall back on. A reference to any Steadyheap heap is one.
///
/// On Cortex-M its calls run on the main stack with interrupts masked, so its lock must be one
/// that a preempted task cannot hold: a critical section.
///
/// # Safety
///
/// A block from [`take`](Self::take) meets its layout, and is the taker's alone until it is given
/// back.
pub unsafe trait Source: Sync {
    /// Returns a block, if it has one.
    fn take(&self, layout: Layout) -> Option<NonNull<u8>>;

    /// Takes a block back.
    ///
    /// # Safety
    ///
    /// `block` came from this source with this layout, and is in use no more.
    unsafe fn give_back(&self, block: NonNull<u8>, layout: Layout);
}

// SAFETY: a block from `allocate` meets its layout, and is the caller's until it is freed.
unsafe impl<A: RawHeap, L: Lock, C: Counting, H: Hook> Source for &LockedHeap<A, L, C, H> {
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.allocate(layout).ok()
    }

    unsafe fn give_back(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller promises a block from `take`, and so from this heap, with its layout.
        unsafe { self.deallocate(block, layout) }
    }
}

// SAFETY: the inner heap is a source, and a borrow without end keeps its array in place.
unsafe impl<const N: usize, A: RawHeap, L: Lock, C: Counting, H: Hook> Source
    for &'static LockedArrayHeap<N, A, L, C, H>
{
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.heap().take(layout)
    }

    unsafe fn give_back(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller promises a block from `take`, and so from the inner heap.
        unsafe { self.heap().give_back(block, layout) }
    }
}
