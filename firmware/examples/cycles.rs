//! Times allocating and freeing with the core's cycle counter, to confirm the cycle model on a
//! board. `docs/reference/bound.md` has the steps. QEMU has no cycles, so there the figures mean nothing.
#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;
use core::ptr;

use cortex_m::Peripherals;
use cortex_m::peripheral::SYST;
use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_rt::entry;
use semihosting::{println, process};
use steadyheap_firmware as _;

#[global_allocator]
static HEAP: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

/// The functions to give to `steadyheap bound`.
#[unsafe(no_mangle)]
#[inline(never)]
unsafe extern "C" fn timed_alloc(size: usize, align: usize) -> *mut u8 {
    // SAFETY: the caller passes a valid layout that is not empty.
    unsafe { HEAP.alloc(Layout::from_size_align_unchecked(size, align)) }
}

#[unsafe(no_mangle)]
#[inline(never)]
unsafe extern "C" fn timed_free(block: *mut u8, size: usize, align: usize) {
    // SAFETY: the caller passes a live block with its layout.
    unsafe { HEAP.dealloc(block, Layout::from_size_align_unchecked(size, align)) }
}

#[entry]
fn main() -> ! {
    // SAFETY: this runs once.
    unsafe { steadyheap_tlsf::init!(HEAP, 8192) };
    let mut core = Peripherals::take().unwrap();

    #[cfg(target_has_atomic = "8")]
    {
        use cortex_m::peripheral::DWT;
        core.DCB.enable_trace();
        core.DWT.enable_cycle_counter();
        if DWT::cycle_count() != DWT::cycle_count() {
            measure("DWT's cycle counter", DWT::cycle_count);
        }
        println!("DWT's cycle counter does not run here, as under QEMU");
    }
    // ARMv6-M has no cycle counter, but its SysTick can count the core's clock.
    core.SYST.set_clock_source(SystClkSource::Core);
    core.SYST.set_reload(0xff_ffff);
    core.SYST.clear_current();
    core.SYST.enable_counter();
    measure("SysTick", || !SYST::get_current())
}

/// Churns the heap with mixed sizes and alignments. `now` counts up in its low 24 bits.
fn measure(counter: &str, now: impl Fn() -> u32) -> ! {
    let since = |start: u32| now().wrapping_sub(start) & 0xff_ffff;
    let overhead = (0..8).map(|_| since(now())).min().unwrap_or(0);
    let mut live: [(*mut u8, usize, usize); 24] = [(ptr::null_mut(), 0, 0); _];
    let (mut worst_alloc, mut worst_free, mut random) = (0, 0, 1_u32);
    for _ in 0..20_000 {
        random = random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let bits = random as usize >> 8;
        let slot = &mut live[(bits >> 16) % 24];
        let (block, size, align) = black_box(*slot);
        if block.is_null() {
            let (size, align) =
                black_box((1 + (bits & 0x1ff) / (1 + (bits >> 9 & 7)), 4 << (bits >> 12 & 3)));
            let start = now();
            // SAFETY: the size is not zero, and the alignment is a power of two.
            let block = unsafe { timed_alloc(size, align) };
            worst_alloc = worst_alloc.max(since(start));
            *slot = (block, size, align);
        } else {
            let start = now();
            // SAFETY: the block is live, with this layout.
            unsafe { timed_free(block, size, align) };
            worst_free = worst_free.max(since(start));
            slot.0 = ptr::null_mut();
        }
    }
    assert_eq!(HEAP.check(), Ok(()));
    println!("longest calls by {counter}, with the branch to each:");
    println!("timed_alloc {}", worst_alloc.saturating_sub(overhead));
    println!("timed_free {}", worst_free.saturating_sub(overhead));
    process::exit(0)
}
