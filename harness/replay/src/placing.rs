//! The adapters of the allocators that take a cache set.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::UnsafeCell;
use core::ptr;

use steadyheap_cama::{Cache, Cama, Confined, Geometry, Heap, LockedHeap, PlacingHeap, Stats};

use crate::fits::{Policy, SequentialFit};
use crate::peers::{Guarded, or_null};
use crate::subject::{Adapter, SetAdapter};

impl<A: PlacingHeap> SetAdapter for LockedHeap<A> {
    #[inline(always)]
    fn alloc_at(&self, layout: Layout, set: usize) -> *mut u8 {
        or_null(self.alloc_in_set(layout, set).ok())
    }
}

/// Makes an adapter of a wrapper around a heap, which runs `$before` ahead of each free.
macro_rules! wrapper {
    ($name:ty, $place:ident $(, |$block:pat_param| $before:expr)?) => {
        impl Adapter for $name {
            const EMPTY: Self = Self(Heap::empty());
            const MAX_HEAP: usize = Exact::MAX_HEAP;

            unsafe fn give(&self, start: *mut u8, size: usize) -> bool {
                // SAFETY: the contract is the same.
                unsafe { self.0.give(start, size) }
            }

            fn stats(&self) -> Option<Stats> {
                Some(self.0.stats())
            }
        }

        impl SetAdapter for $name {
            #[inline(always)]
            fn alloc_at(&self, layout: Layout, set: usize) -> *mut u8 {
                or_null(self.0.$place(layout, set).ok())
            }
        }

        // SAFETY: each call passes its contract on to the heap.
        unsafe impl GlobalAlloc for $name {
            #[inline]
            unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
                // SAFETY: the contract is the same.
                unsafe { self.0.alloc(layout) }
            }

            #[inline]
            unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
                $(let $block = (block, layout);
                $before;)?
                // SAFETY: the contract is the same.
                unsafe { self.0.dealloc(block, layout) }
            }

            #[inline]
            unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
                // SAFETY: the contract is the same.
                unsafe { self.0.realloc(block, layout, size) }
            }
        }
    };
}

/// CAMA through `alloc_in_set`.
pub(crate) type Exact = Heap;

/// CAMA through `alloc_near_set`.
pub(crate) struct Near(Heap);

wrapper!(Near, alloc_near_set);

/// CAMA with its tables in the reserved sets.
#[repr(align(4096))]
pub(crate) struct Strips(Heap<steadyheap_cama::CriticalSection, Cama<Cache, Confined>>);

const _: () = assert!(align_of::<Strips>() == <Cache>::WAY);

wrapper!(Strips, alloc_near_set);

/// CAMA with a planted fault: freeing reads the block's last byte, as a boundary tag would.
pub(crate) struct Stray(Heap);

wrapper!(Stray, alloc_near_set, |(block, layout)| {
    // SAFETY: the block is live and not empty, and may hold any bytes.
    unsafe { block.add(layout.size() - 1).cast::<core::mem::MaybeUninit<u8>>().read_volatile() }
});

/// A [`SequentialFit`] with one of [`POLICIES`].
pub(crate) struct Reference<const POLICY: usize>(Guarded<SequentialFit>);

const POLICIES: [Policy; 3] = [Policy::First, Policy::Best, Policy::Worst];

impl<const POLICY: usize> Adapter for Reference<POLICY> {
    const EMPTY: Self = Self(Guarded(UnsafeCell::new(SequentialFit::EMPTY)));

    unsafe fn give(&self, start: *mut u8, size: usize) -> bool {
        // SAFETY: the bytes belong to the allocator, and a replay's heap is below 2 GiB.
        self.0.with(|heap| *heap = unsafe { SequentialFit::over(start, size) });
        true
    }
}

impl<const POLICY: usize> SetAdapter for Reference<POLICY> {
    fn alloc_at(&self, layout: Layout, set: usize) -> *mut u8 {
        match steadyheap_cama::Placement::<Cache>::in_set(layout, set) {
            Ok(_) => {
                or_null(self.0.with(|heap| heap.allocate(POLICIES[POLICY], layout, Some(set))))
            }
            Err(_) => ptr::null_mut(),
        }
    }
}

// SAFETY: a block is cut from free memory, and is in no list until it is freed.
unsafe impl<const POLICY: usize> GlobalAlloc for Reference<POLICY> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_null(self.0.with(|heap| heap.allocate(POLICIES[POLICY], layout, None)))
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is live.
        self.0.with(|heap| unsafe { heap.deallocate(block, layout.size()) });
    }
}
