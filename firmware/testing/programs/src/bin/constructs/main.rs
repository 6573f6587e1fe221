//! Hand-assembled functions, whose bounds `harness/tests/bound.rs` knows. None of them runs.
#![no_std]
#![no_main]

use core::arch::global_asm;

use steadyheap_firmware as _;

global_asm!(include_str!("macros.s"), include_str!("armv6m.s"), options(raw));
#[cfg(target_has_atomic = "8")]
global_asm!(include_str!("macros.s"), include_str!("armv7em.s"), options(raw));

#[cortex_m_rt::entry]
fn main() -> ! {
    semihosting::process::exit(0)
}
