//! The calls of a planned heap as functions, for `steadyheap bound`.
#![no_std]
#![no_main]

#[rustfmt::skip]
#[path = "../../../../examples/planned/task_plan.rs"]
mod task_plan;

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;

use steadyheap_firmware as _;

steadyheap_plan::heap! {
    #[global_allocator]
    static HEAP: task_plan::Plan;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn planned_alloc(size: usize, align: usize) -> *mut u8 {
    // SAFETY: the caller keeps the contract of `GlobalAlloc`.
    unsafe { HEAP.alloc(Layout::from_size_align_unchecked(size, align)) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn planned_free(block: *mut u8, size: usize, align: usize) {
    // SAFETY: as above.
    unsafe { HEAP.dealloc(block, Layout::from_size_align_unchecked(size, align)) }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    black_box([planned_alloc as *const (), planned_free as *const ()]);
    semihosting::process::exit(black_box(&HEAP).departure().is_some().into())
}
