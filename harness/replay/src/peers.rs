//! The peers that have no lock, as global allocators. `firmware/testing/footprint` compiles this file too.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::UnsafeCell;
use core::ptr::{self, NonNull};

/// A peer that brings no critical section of its own.
pub(crate) struct Guarded<T>(pub(crate) UnsafeCell<T>);

// SAFETY: the peer is reached only in a critical section, and owns what it points to.
unsafe impl<T> Sync for Guarded<T> {}

impl<T> Guarded<T> {
    #[inline(always)]
    pub(crate) fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: the critical section keeps others out, and no peer calls back.
        critical_section::with(|_| f(unsafe { &mut *self.0.get() }))
    }
}

#[inline(always)]
pub(crate) fn or_null(block: Option<NonNull<u8>>) -> *mut u8 {
    block.map_or(ptr::null_mut(), NonNull::as_ptr)
}

/// 21 x 16 classes: blocks of up to 32 MiB on a 32-bit chip.
pub(crate) type Rlsf = rlsf::Tlsf<'static, u32, u16, 21, 16>;

// SAFETY: each call passes its contract on to the peer.
unsafe impl GlobalAlloc for Guarded<Rlsf> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_null(self.with(|heap| heap.allocate(layout)))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is live, and so not null.
        self.with(|heap| unsafe { heap.deallocate(NonNull::new_unchecked(block), layout.align()) });
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the block is live, and the new size is valid for its alignment.
        or_null(self.with(|heap| unsafe {
            let layout = Layout::from_size_align_unchecked(size, layout.align());
            heap.reallocate(NonNull::new_unchecked(block), layout)
        }))
    }
}

pub(crate) type Talc = talc::base::Talc<talc::source::Manual, talc::DefaultBinning>;

// SAFETY: each call passes its contract on to the peer.
unsafe impl GlobalAlloc for Guarded<Talc> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the size is not zero.
        or_null(self.with(|heap| unsafe { heap.allocate(layout) }))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is live.
        self.with(|heap| unsafe { heap.deallocate(block, layout) });
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the block is live, and the new size is valid for its alignment and not zero.
        unsafe {
            if self.with(|heap| heap.try_realloc_in_place(block, layout, size)) {
                return block;
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

pub(crate) type LinkedList = linked_list_allocator::Heap;

// SAFETY: each call passes its contract on to the peer.
unsafe impl GlobalAlloc for Guarded<LinkedList> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_null(self.with(|heap| heap.allocate_first_fit(layout).ok()))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is live, and so not null.
        self.with(|heap| unsafe { heap.deallocate(NonNull::new_unchecked(block), layout) });
    }
}

pub(crate) type BuddySystem = buddy_system_allocator::Heap<32>;

// SAFETY: each call passes its contract on to the peer.
unsafe impl GlobalAlloc for Guarded<BuddySystem> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_null(self.with(|heap| heap.alloc(layout).ok()))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is live, and so not null.
        self.with(|heap| unsafe { heap.dealloc(NonNull::new_unchecked(block), layout) });
    }
}
