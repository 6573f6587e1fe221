//! A pipeline that runs out of heap, and then finishes by borrowing its own idle buffers.
#![no_std]
#![no_main]

extern crate alloc;

mod pipeline;

use cortex_m_rt::entry;
use pipeline::{INPUT, OUTPUT, TABLE};
use semihosting::{println, process};
use steadyheap_firmware as _;
use steadyheap_reclaim::{Exhausted, OnExhausted, Reclaim};
use steadyheap_tlsf::{ArrayHeap, Tlsf, levels_for};

#[global_allocator]
static HEAP: Reclaim<ArrayHeap<1536>, Tlsf<{ levels_for(4096) }>, Log> =
    Reclaim::new(ArrayHeap::new());

struct Log;

impl OnExhausted for Log {
    fn on_exhausted(report: &Exhausted) {
        println!("{report}");
    }
}

#[entry]
fn main() -> ! {
    pipeline::calibrate();
    println!("without reclaim:");
    assert!(pipeline::run().is_err());

    HEAP.enlist("input", &INPUT).unwrap();
    HEAP.enlist("output", &OUTPUT).unwrap();
    HEAP.enlist("table", &TABLE).unwrap();
    pipeline::run().unwrap();
    println!("with reclaim: {} lines, all correct", pipeline::send());
    process::exit(0)
}
