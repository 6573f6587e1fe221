//! Counts the most instructions for which `extend` holds the lock at a time.
#![no_std]
#![no_main]

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use semihosting::{println, process};
use steadyheap_firmware as _;
use steadyheap_test_programs::stopwatch::instructions;
use steadyheap_tlsf::{Heap, Lock};

static LONGEST: AtomicU32 = AtomicU32::new(0);

struct Timed;

// SAFETY: the program has one context.
unsafe impl Lock for Timed {
    const UNLOCKED: Self = Self;

    fn with<R>(&self, f: impl FnOnce() -> R) -> R {
        let (mut f, mut result) = (Some(f), None);
        let count = instructions(&mut || result = f.take().map(|f| f()));
        LONGEST.store(LONGEST.load(Relaxed).max(count), Relaxed);
        result.unwrap()
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    /// The board has 16 MiB here that the memory map leaves out.
    const SPARE_RAM: usize = 0x2100_0000;
    for kib in [4, 64, 1024] {
        let mut longest = 0;
        for bytes in [4, 8300, 1 << 20] {
            let heap: Heap<Timed> = Heap::empty();
            // SAFETY: the bytes lie in the spare RAM, which only this heap uses now.
            unsafe {
                heap.init(SPARE_RAM, kib << 10);
                LONGEST.store(0, Relaxed);
                heap.extend(bytes).unwrap();
            }
            longest = longest.max(LONGEST.load(Relaxed));
            assert_eq!(heap.check(), Ok(()));
        }
        println!("{kib} KiB: {longest}");
    }
    process::exit(0)
}
