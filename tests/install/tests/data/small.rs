//! A wrapper around an allocator that does nothing, so that all the code is the wrapper's. The test
//! adds `HEAP`. The program is never run.
#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;

struct Inner;

// SAFETY: nothing runs it.
unsafe impl GlobalAlloc for Inner {
    unsafe fn alloc(&self, _: Layout) -> *mut u8 {
        black_box(core::ptr::null_mut())
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}

    unsafe fn realloc(&self, block: *mut u8, _: Layout, _: usize) -> *mut u8 {
        black_box(block)
    }
}

impl steadyheap_tlsf::OnMisuse for Inner {
    fn on_misuse(misuse: steadyheap_tlsf::Misuse) {
        black_box(misuse);
    }
}

critical_section::set_impl!(Inner);

// SAFETY: nothing runs it.
unsafe impl critical_section::Impl for Inner {
    unsafe fn acquire() {}

    unsafe fn release((): ()) {}
}

#[unsafe(no_mangle)]
extern "C" fn _start(layout: &Layout, size: usize) {
    // SAFETY: nothing runs it.
    unsafe { HEAP.dealloc(HEAP.realloc(HEAP.alloc(*layout), *layout, size), *layout) }
}

#[panic_handler]
fn on_panic(_: &core::panic::PanicInfo) -> ! {
    loop {}
}
