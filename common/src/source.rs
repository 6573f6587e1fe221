//! Where a pool of stacks gets pages when no stack has any.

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

// SAFETY: these are the heap's own calls.
unsafe impl<A: RawHeap, L: Lock, C: Counting, H: Hook> Source for &LockedHeap<A, L, C, H> {
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.allocate(layout).ok()
    }

    unsafe fn give_back(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the contract is the same.
        unsafe { self.deallocate(block, layout) }
    }
}

// SAFETY: as above.
unsafe impl<const N: usize, A: RawHeap, L: Lock, C: Counting, H: Hook> Source
    for &'static LockedArrayHeap<N, A, L, C, H>
{
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.heap().take(layout)
    }

    unsafe fn give_back(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the contract is the same.
        unsafe { self.heap().give_back(block, layout) }
    }
}
