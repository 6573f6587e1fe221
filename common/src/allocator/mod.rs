//! `Vec::new_in` and `Box::new_in`: the `Allocator` traits of `core`, and of `allocator-api2` 0.2
//! and 0.4. Not public API.
//!
//! The three traits have the same methods. The functions here do their work with the calls of a
//! `GlobalAlloc`, and [`impl_allocator!`](crate::impl_allocator) writes an `impl` around them for
//! each trait that this crate's features ask for. So another crate needs no features of its own.

#[macro_use]
pub mod impls;
pub mod overlap;

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};

use crate::hook::Hook;
use crate::lock::Lock;
use crate::locked::LockedHeap;
use crate::partition::Partition;
use crate::placement::PlacingHeap;
use crate::stats::Counting;

// SAFETY: blocks lie in regions outside the heap's own bytes.
impl_allocator!(
    unsafe [A: crate::RawHeap, L: Lock, C: Counting, H: Hook] LockedHeap<A, L, C, H>, |heap| heap
);

// SAFETY: blocks lie in the heap itself, which a borrow without end keeps in place. If it was moved
// before, it fails every request.
impl_allocator!(
    unsafe [const N: usize, A: crate::RawHeap, L: Lock, C: Counting, H: Hook]
    &'static crate::LockedArrayHeap<N, A, L, C, H>, |heap| *heap
);

// SAFETY: a partition only refers to its heap.
impl_allocator!(
    unsafe [A: PlacingHeap, L: Lock, C: Counting, H: Hook]
    Partition<'_, LockedHeap<A, L, C, H>>, |partition| &Within(*partition)
);

/// Makes a partition a `GlobalAlloc`, which the functions below need.
#[allow(dead_code, reason = "no trait may be enabled")]
struct Within<'a, T>(Partition<'a, T>);

// SAFETY: these are the heap's own calls.
unsafe impl<A: PlacingHeap, L: Lock, C: Counting, H: Hook> GlobalAlloc
    for Within<'_, LockedHeap<A, L, C, H>>
{
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.0.allocate(layout).map_or(ptr::null_mut(), NonNull::as_ptr)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the contract is the same.
        unsafe { self.0.heap.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller passes a live block, which is not null, with its layout.
        let resized = unsafe { self.0.reallocate(NonNull::new_unchecked(block), layout, new_size) };
        resized.map_or(ptr::null_mut(), NonNull::as_ptr)
    }
}

/// Does the work of `Allocator::allocate`. The block is reported with exactly the size asked for,
/// so it comes back with the same layout. An empty block takes no memory.
#[inline]
pub fn allocate(heap: &impl GlobalAlloc, layout: Layout) -> Option<NonNull<[u8]>> {
    let block = match layout.size() {
        0 => ptr::without_provenance_mut(layout.align()),
        // SAFETY: the layout is not empty.
        _ => unsafe { heap.alloc(layout) },
    };
    NonNull::new(ptr::slice_from_raw_parts_mut(block, layout.size()))
}

/// Does the work of `Allocator::deallocate`.
///
/// # Safety
///
/// `block` came from a function of this module with `heap`, is live, and has this layout.
#[inline]
pub unsafe fn deallocate(heap: &impl GlobalAlloc, block: NonNull<u8>, layout: Layout) {
    if layout.size() != 0 {
        // SAFETY: as the block is not empty, it is one of the heap's.
        unsafe { heap.dealloc(block.as_ptr(), layout) }
    }
}

/// Grows or shrinks a block. After a failure it is as it was.
///
/// # Safety
///
/// As for [`deallocate`], with the layout `old`.
pub unsafe fn resize(
    heap: &impl GlobalAlloc,
    block: NonNull<u8>,
    old: Layout,
    new: Layout,
) -> Option<NonNull<[u8]>> {
    let kept = old.size().min(new.size());
    if kept != 0 && old.align() == new.align() {
        // SAFETY: the block is one of the heap's, and the new size suits its alignment.
        let resized = unsafe { heap.realloc(block.as_ptr(), old, new.size()) };
        return NonNull::new(ptr::slice_from_raw_parts_mut(resized, new.size()));
    }
    let moved = allocate(heap, new)?;
    // SAFETY: both blocks are live, so they are apart, and each holds `kept` bytes.
    unsafe {
        block.copy_to_nonoverlapping(moved.cast(), kept);
        deallocate(heap, block, old);
    }
    Some(moved)
}

/// Grows a block, and zeroes the added bytes.
///
/// # Safety
///
/// As for [`resize`], and `new` is no smaller than `old`.
pub unsafe fn grow_zeroed(
    heap: &impl GlobalAlloc,
    block: NonNull<u8>,
    old: Layout,
    new: Layout,
) -> Option<NonNull<[u8]>> {
    // SAFETY: the contract is the same, and the added bytes lie in the grown block.
    unsafe {
        let grown = resize(heap, block, old, new)?;
        grown.cast::<u8>().add(old.size()).write_bytes(0, new.size() - old.size());
        Some(grown)
    }
}
