//! Runs the jobs of `stack-sharing` on tight stacks with many tick periods, so that preemption lands
//! everywhere. Needs QEMU's clock tied to instructions.
#![no_std]
#![no_main]

#[path = "../../../../examples/stack-sharing/scheduler.rs"]
mod scheduler;
#[path = "../../../../examples/stack-sharing/trial.rs"]
mod trial;
#[path = "../../../../examples/stack-sharing/work.rs"]
#[expect(dead_code, reason = "it prints no names")]
mod work;

use core::hint::black_box;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cortex_m::register::msp;
use semihosting::{println, process};
use steadyheap_firmware as _;
use steadyheap_stackpager::{Overflow, RESERVE, checked, watch, with_stack};
use trial::{Plan, Trial};

const SCALE: usize = 1;

static DEEPEST: AtomicUsize = AtomicUsize::new(0);
static LIMIT: AtomicUsize = AtomicUsize::new(0);

#[checked(unsafe(bytes = 128))]
fn descend(level: u32) -> u32 {
    DEEPEST.store(msp::read() as usize, Relaxed);
    if black_box(true) { black_box(descend(level + 1)) } else { level }
}

fn detected(overflow: Overflow) -> ! {
    let left = DEEPEST.load(Relaxed).wrapping_sub(LIMIT.load(Relaxed));
    assert!(left < 128 && overflow.task.is_none());
    println!("a single stack: detected with {left} bytes left");
    process::exit(0)
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let (mut completed, mut overflowed, mut loans) = (0_u32, 0_u32, 0_usize);
    for jobs in [[0, 1, 2, 3], [4, 5, 6, 7], [4, 2, 4, 1]] {
        let plan = Plan { jobs, stacks: [0; 4], rounds: 5, keep_busy: true, period: 0 };
        let mut trial = Trial::<work::Jobs>::new(plan);
        for run in 0..160_usize {
            // One stack has next to nothing, and the others lend while they need their own.
            trial.plan.stacks = [1024 + 4 * RESERVE + 8 * run; 4];
            trial.plan.stacks[run % 4] = 128 + RESERVE + 8 * (run % 47);
            trial.plan.period = 12_007 + 211 * (run * 37 % 160) as u32;
            let outcome = match run % 3 {
                0 => trial.in_pool::<64>(true),
                _ => trial.in_pool::<128>(true),
            };
            match outcome {
                Ok((_, stats)) => (completed, loans) = (completed + 1, loans + stats.loans),
                Err(_) => overflowed += 1,
            }
        }
    }
    println!("completed {completed} overflowed {overflowed} loans {loans}");

    LIMIT.store(msp::read() as usize - 1024, Relaxed);
    // SAFETY: no task runs, and the main stack has far more room than this.
    unsafe { watch(LIMIT.load(Relaxed), detected) };
    process::exit(1 + descend(0) as i32)
}
