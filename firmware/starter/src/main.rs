#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec::Vec;

use cortex_m as _;
use semihosting::{println, process};

#[global_allocator]
static HEAP: steadyheap_tlsf::ArrayHeap<4096> = steadyheap_tlsf::ArrayHeap::new();

#[cortex_m_rt::entry]
fn main() -> ! {
    let squares: Vec<u32> = (1..=10).map(|number: u32| number * number).collect();
    println!("{squares:?} takes {} bytes of the heap", HEAP.used());
    process::exit(0)
}
