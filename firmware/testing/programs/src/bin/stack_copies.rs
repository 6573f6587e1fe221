//! A failed check copies nothing large onto the stack that it has found too small.
#![no_std]
#![no_main]

#[path = "../../../../../stackpager/tests/copies/jobs.rs"]
mod jobs;

use core::arch::naked_asm;

use jobs::Job;
use semihosting::{println, process};
use steadyheap_firmware as _;
use steadyheap_stackpager::Task;

/// Unused: other programs of this package turn on a feature that links `alloc`.
#[global_allocator]
static HEAP: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

const SIZE: usize = 512;
const SLACK: usize = 192;

/// Returns `call(job)`, which runs on the process stack from `top` down.
#[unsafe(naked)]
unsafe extern "C" fn on_process_stack(
    job: &Job,
    top: usize,
    call: extern "C" fn(&Job) -> u8,
) -> u8 {
    naked_asm!(
        "push {{r4, lr}}; msr PSP, r1",
        "mrs r4, CONTROL; adds r3, r4, #2; msr CONTROL, r3; isb",
        "blx r2",
        "msr CONTROL, r4; isb; pop {{r4, pc}}",
    )
}

unsafe fn run(pool: &'static jobs::Pages, task: Task, top: usize, job: Job) -> u8 {
    extern "C" fn call(job: &Job) -> u8 {
        job()
    }
    // SAFETY: `top` is the end of the task's stack, and nothing preempts it.
    unsafe {
        pool.switch_in(task);
        let result = on_process_stack(&job, top, call);
        pool.switch_out(task, top);
        result
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    jobs::run_all(|name, copies, written| println!("{name} {written} copies {copies}"));
    process::exit(0)
}
