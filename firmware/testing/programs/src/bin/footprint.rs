//! The least firmware with a 1 KiB heap. The tests read its sections and symbols.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec::Vec;
use core::hint::black_box;

use cortex_m as _;
use cortex_m_rt::entry;
use semihosting::process;
use steadyheap_tlsf::{CriticalSection, Heap, Tlsf, levels_for};

#[global_allocator]
static HEAP: Heap<CriticalSection, Tlsf<{ levels_for(1024) }>> = Heap::empty();

#[entry]
fn main() -> ! {
    // SAFETY: this runs once.
    unsafe { steadyheap_tlsf::init!(HEAP, 1024) };
    let mut bytes: Vec<u8> = Vec::new();
    let served = [10, 900, 2000].map(|size| black_box(&mut bytes).try_reserve_exact(size).is_ok());
    drop(bytes);
    process::exit(i32::from(served != [true, true, false] || HEAP.used() != 0))
}

#[panic_handler]
fn on_panic(_: &core::panic::PanicInfo<'_>) -> ! {
    process::exit(101)
}
