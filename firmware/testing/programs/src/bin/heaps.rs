//! Several heaps in one program, for `steadyheap bound --heap`. It prints the instructions of the
//! buddy heap's longest calls.
#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use semihosting::{println, process};
use steadyheap_buddy::Buddy;
use steadyheap_test_programs::stopwatch;
use steadyheap_tlsf::{
    Checked, Corruption, CriticalSection, HardenedHeap, Hook, Lock, Misuse, NoCounters, OnFault,
    OnMisuse, Tlsf,
};

extern crate alloc;

#[global_allocator]
static MAIN: steadyheap_tlsf::Heap<CriticalSection, Tlsf, NoCounters, Handler> =
    steadyheap_tlsf::Heap::empty();
static HARDENED: HardenedHeap<Handler> = HardenedHeap::empty();
static PLACED: steadyheap_cama::Heap = steadyheap_cama::Heap::empty();
static CHECKED: Checked<steadyheap_halffit::Heap, Handler, 4, 1> =
    Checked::new(steadyheap_halffit::Heap::empty());
/// It has one block of 256 bytes, the largest that six orders allow.
static FRAMES: Aligned<steadyheap_buddy::ArrayHeap<512, CriticalSection, Buddy<6>>> =
    Aligned(steadyheap_buddy::ArrayHeap::new());
static SHARED: steadyheap_buddy::Heap<Waiting, Buddy<7>> = steadyheap_buddy::Heap::empty();

#[repr(align(512))]
struct Aligned<T>(T);

static BUSY: AtomicBool = AtomicBool::new(false);

#[inline(always)]
fn wait() {
    while black_box(&BUSY).load(Relaxed) {}
}

/// A lock with a loop, as one for two cores has.
struct Waiting;

// SAFETY: it is a critical section.
unsafe impl Lock for Waiting {
    const UNLOCKED: Self = Self;

    #[inline(always)]
    fn with<R>(&self, f: impl FnOnce() -> R) -> R {
        wait();
        CriticalSection::UNLOCKED.with(f)
    }
}

struct Handler;

impl Hook for Handler {
    fn on_exhaustion(_: Layout) -> bool {
        wait();
        true
    }
}

// SAFETY: it never goes on.
unsafe impl OnFault for Handler {
    fn on_fault(fault: Corruption) -> ! {
        panic!("{fault}")
    }
}

impl OnMisuse for Handler {
    fn on_misuse(misuse: Misuse) {
        panic!("{misuse}")
    }
}

fn layout(size: usize) -> Layout {
    black_box(Layout::from_size_align(size, 4).unwrap())
}

/// Allocates a block, grows it and frees it.
fn exercise(heap: &impl GlobalAlloc) {
    // SAFETY: each call gets a live block with its layout.
    unsafe {
        let block = black_box(heap.alloc(layout(8)));
        if !block.is_null() {
            heap.dealloc(black_box(heap.realloc(block, layout(8), black_box(16))), layout(16));
        }
    }
}

#[inline(never)]
fn frames_in_use() -> usize {
    FRAMES.0.used()
}

fn time<R>(name: &str, call: impl Fn() -> R) -> R {
    let mut result = None;
    let empty = stopwatch::instructions(&mut || ());
    let count = stopwatch::instructions(&mut || result = Some(call()));
    println!("{name} {}", count - empty);
    result.unwrap()
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let (frames, small, large) = (&FRAMES.0, layout(8), layout(256));
    // SAFETY: each call gets a live block with its layout.
    unsafe {
        let block = time("first", || frames.alloc(large));
        while !frames.alloc(small).is_null() {}
        frames.dealloc(block, large);
        let block = time("allocate", || frames.alloc(small));
        assert_eq!(time("resize", || frames.realloc(block, small, black_box(256))), block);
        assert_eq!(frames.realloc(block, large, 8), block);
        time("free", || frames.dealloc(block, small));
    }
    // The other heaps have no memory, but the compiler cannot tell.
    black_box((&MAIN, &HARDENED, &CHECKED, &SHARED, &PLACED));
    black_box(PLACED.alloc_in_set(small, black_box(3)).is_ok());
    black_box(PLACED.alloc_within(small, 1..black_box(3)).is_ok());
    black_box((HARDENED.scrub(), frames_in_use()));
    exercise(&MAIN);
    exercise(&HARDENED);
    exercise(&CHECKED);
    exercise(&SHARED);
    exercise(&PLACED);
    process::exit(0)
}
