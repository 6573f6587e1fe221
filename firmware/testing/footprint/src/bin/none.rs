//! An allocator that does next to nothing. The flash of each heap is counted beyond this.
#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};

struct Bump;

// SAFETY: `work` asks for two blocks, of less than 128 bytes each.
unsafe impl GlobalAlloc for Bump {
    unsafe fn alloc(&self, _: Layout) -> *mut u8 {
        static mut TAKEN: usize = 0;
        // SAFETY: there is one thread, and the memory has room for both blocks.
        unsafe {
            TAKEN += 128;
            (&raw mut footprint::MEMORY).cast::<u8>().add(TAKEN)
        }
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

footprint::program!(Bump = Bump);
