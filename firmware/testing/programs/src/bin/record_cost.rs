//! The instructions that a recorder adds to a call. Needs an MPS2 board under QEMU, with the clock
//! tied to instructions.
#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;

use semihosting::{println, process};
use steadyheap_record::{Buffer, Recorder};
use steadyheap_test_programs::stopwatch::instructions;
use steadyheap_tlsf::Heap;

#[global_allocator]
static PLAIN: Heap = Heap::empty();
static BUFFERED: Recorder<Heap, Buffer<101>> = Recorder::new(Heap::empty(), Buffer::new());
static SUNK: Recorder<Heap, fn(&[u8]) -> bool> = Recorder::new(Heap::empty(), |_| true);

/// The instructions of alloc, realloc and free, as the compiler makes them for a global allocator.
macro_rules! costs {
    ($heap:ident) => {{
        let (layout, mut block) = (Layout::new::<[u32; 8]>(), core::ptr::null_mut());
        // SAFETY: the block is live with this layout, since the heap is nearly empty.
        unsafe {
            let alloc = black_box((|layout| $heap.alloc(layout)) as fn(_) -> _);
            let realloc =
                black_box((|at, old, size| $heap.realloc(at, old, size)) as fn(_, _, _) -> _);
            let free = black_box((|at, layout| $heap.dealloc(at, layout)) as fn(_, _));
            [
                instructions(&mut || block = alloc(layout)),
                instructions(&mut || block = realloc(block, layout, 64)),
                instructions(&mut || free(block, Layout::new::<[u32; 16]>())),
            ]
        }
    }};
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // SAFETY: this runs once.
    unsafe {
        steadyheap_tlsf::init!(PLAIN, 1024);
        steadyheap_tlsf::init!(BUFFERED, 1024);
        steadyheap_tlsf::init!(SUNK, 1024);
    }
    assert!(BUFFERED.mark() && SUNK.mark());
    // The buffer wraps at every place, and is full in some rounds.
    let mut most = [[0_u32; 3]; 2];
    for round in 1..1000_u32 {
        let plain = costs!(PLAIN);
        for (most, costs) in most.iter_mut().zip([costs!(BUFFERED), costs!(SUNK)]) {
            *most = core::array::from_fn(|call| most[call].max(costs[call] - plain[call]));
        }
        if round % 30 == 0 {
            BUFFERED.drain(|_| ());
        }
    }
    assert!(BUFFERED.lost() > 0);
    for (name, [alloc, realloc, free]) in ["buffer", "function"].into_iter().zip(most) {
        println!("{name}: alloc {alloc} realloc {realloc} free {free}");
    }
    process::exit(0)
}
