//! Heap and stack grow into a dead and into a compressed static, and the stack into the heap.
#![no_std]
#![no_main]

extern crate alloc;

#[path = "../../../../examples/stack-sharing/scheduler.rs"]
mod scheduler;

use alloc::vec::Vec;
use core::hint::black_box;
use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use scheduler::TASKS;
use semihosting::{println, process};
use steadyheap_firmware as _;
use steadyheap_reclaim::{Guard, Reclaim, Reclaimable, Standing, Unavailable};
use steadyheap_stackpager::{Pool, QUICK_BYTES, RESERVE, checked};
use steadyheap_tlsf::{ArrayHeap, Tlsf};

type Heap = Reclaim<ArrayHeap<3072>, Tlsf<10>>;

#[global_allocator]
static HEAP: Heap = Reclaim::new(ArrayHeap::new());
static BUFFER: Reclaimable<[u32; 1280]> = Reclaimable::dead();

/// So small that no stack can lend.
const STACK_WORDS: usize = (QUICK_BYTES + RESERVE + 64) / 8;
static mut STACKS: [[u64; STACK_WORDS]; TASKS] = [[0; STACK_WORDS]; TASKS];
static SUM: AtomicU32 = AtomicU32::new(0);
const LEVELS: u32 = 12;

#[checked(unsafe(bytes = 176))]
fn descend(level: u32) -> u32 {
    let locals = black_box([level; 4]);
    let below = if level > 0 { descend(level - 1) } else { 0 };
    black_box(&locals).iter().sum::<u32>() + below
}

extern "C" fn task(index: usize) -> ! {
    if index == 0 {
        SUM.store(descend(LEVELS), Relaxed);
    }
    scheduler::finish()
}

/// Whether a recursion that is too deep for its stack completes, while it is preempted.
fn recursion_completes() -> bool {
    let pool: Pool<TASKS, 512, &'static Heap> =
        Pool::with_source(RESERVE, scheduler::abandon, &HEAP);
    SUM.store(0, Relaxed);
    // SAFETY: the stacks are the tasks' alone, and the scheduler forgets the pool before it returns.
    let outcome = unsafe {
        let starts: [*mut [u64; STACK_WORDS]; TASKS] =
            core::array::from_fn(|index| &raw mut STACKS[index]);
        let tasks = starts.map(|start| {
            let start = NonNull::new_unchecked(start.cast::<MaybeUninit<u8>>());
            pool.add_task(NonNull::slice_from_raw_parts(start, 8 * STACK_WORDS)).unwrap()
        });
        let members: scheduler::Members = (&*core::ptr::from_ref(&pool), tasks);
        scheduler::run(task, starts.map(|start| start.add(1).cast()), Some(members), 20_011)
    };
    assert!(outcome.is_err() || SUM.load(Relaxed) == 2 * LEVELS * (LEVELS + 1));
    outcome.is_ok() && pool.stats().source_loans > 0
}

fn block_fits() -> bool {
    let mut block: Vec<u8> = Vec::new();
    block.try_reserve_exact(2000).is_ok() && {
        block.resize(2000, 0xee);
        assert_eq!(BUFFER.take().unwrap_err().cause, Unavailable::OnLoan(1));
        black_box(&block).iter().all(|&byte| byte == 0xee)
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let standing = || HEAP.statics().next().unwrap().standing;
    let entry = |index: u32| 0x2000_0000 + index / 8 * 12;
    HEAP.enlist("buffer", &BUFFER).unwrap();
    assert!(recursion_completes() && standing() == Standing::Dead);
    println!("ok: stack into the heap");

    let _ballast = black_box(Vec::<u8>::with_capacity(HEAP.free()));
    for (name, grows) in [("heap", block_fits as fn() -> bool), ("stack", recursion_completes)] {
        let guard = BUFFER.take().unwrap();
        assert!(!grows());
        Guard::discard(guard);
        assert!(grows() && standing() == Standing::Lending);
        println!("ok: {name} into a dead static");

        BUFFER.take().unwrap().iter_mut().zip(0..).for_each(|(word, index)| *word = entry(index));
        assert!(grows() && standing() == Standing::Compressed);
        assert!(BUFFER.take().unwrap().iter().zip(0..).all(|(&word, index)| word == entry(index)));
        println!("ok: {name} into a compressed static");
    }
    process::exit(0)
}
