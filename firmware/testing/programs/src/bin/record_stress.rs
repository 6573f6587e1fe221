//! Records to `stress.rec` while `main` and an interrupt handler both reallocate. Needs QEMU's clock
//! tied to instructions.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec::Vec;
use core::hint::black_box;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_rt::{entry, exception};
use semihosting::io::Write;
use semihosting::{fs::File, println, process};
use steadyheap_firmware as _;
use steadyheap_record::{Buffer, Recorder};
use steadyheap_tlsf::ArrayHeap;

#[global_allocator]
static HEAP: Recorder<ArrayHeap<4096>, Buffer<256>> =
    Recorder::new(ArrayHeap::new(), Buffer::new());

static TICKS: AtomicU32 = AtomicU32::new(0);

/// An allocation, a reallocation that mostly moves, and the free of what was `kept`.
fn churn(kept: &mut Vec<u8>, round: u32) {
    let mut bytes: Vec<u8> = black_box(Vec::with_capacity(16));
    bytes.reserve_exact(17 + (round * 29 % 90) as usize);
    *kept = black_box(bytes);
}

#[exception]
fn SysTick() {
    static mut KEPT: Vec<u8> = Vec::new();
    churn(KEPT, TICKS.load(Relaxed));
    TICKS.store(TICKS.load(Relaxed) + 1, Relaxed);
}

#[entry]
fn main() -> ! {
    let mut file = File::create(c"stress.rec").unwrap();
    let mut timer = cortex_m::Peripherals::take().unwrap().SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(70_001);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();
    let mut kept: [Vec<u8>; 3] = Default::default();
    for round in 0..1000_u32 {
        (0..9).for_each(|step: u32| churn(&mut kept[step as usize % 3], round + step));
        HEAP.drain(|bytes| file.write_all(bytes).unwrap());
    }
    timer.disable_interrupt();
    drop(kept);
    HEAP.drain(|bytes| file.write_all(bytes).unwrap());
    // The handler keeps one block.
    println!("operations {}", 3 * (9000 + TICKS.load(Relaxed)) - 1);
    process::exit(0)
}
