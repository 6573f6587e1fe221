//! Checks that `steadyheap stack` must refuse, and one whose need is known. None of them runs.
#![no_std]
#![no_main]

use core::arch::naked_asm;
use core::hint::black_box;

use steadyheap_firmware as _;
use steadyheap_stackpager::checked;

/// Unused: other programs of this package turn on a feature that links `alloc`.
#[global_allocator]
static HEAP: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

/// Takes 8 + 400 bytes, and then its callee's 16.
#[unsafe(naked)]
extern "C" fn takes_424() {
    naked_asm!("push {{r4, lr}}; sub sp, #400; wfi; bl {}; add sp, #400; pop {{r4, pc}}", sym takes_16)
}

#[unsafe(naked)]
extern "C" fn takes_16() {
    naked_asm!("push {{r4, r5, r6, lr}}; pop {{r4, r5, r6, pc}}")
}

#[checked(unsafe(bytes = 512))]
fn enough() {
    takes_424();
}

#[checked(unsafe(bytes = 416))]
fn too_few() {
    takes_424();
}

#[inline(never)]
fn unchecked(level: u32) -> u32 {
    if black_box(level) == 0 { 0 } else { black_box(unchecked(level - 1)) }
}

#[checked(unsafe(bytes = 64))]
fn indirect(callee: fn()) {
    callee();
    black_box(());
}

#[cortex_m_rt::entry]
fn main() -> ! {
    if black_box(false) {
        enough();
        too_few();
        indirect(black_box(|| ()));
        black_box(unchecked(black_box(9)));
    }
    semihosting::process::exit(0)
}
