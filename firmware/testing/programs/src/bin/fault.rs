//! Runs an undefined instruction. The tests use it to show that a fault is reported.
#![no_std]
#![no_main]

use steadyheap_firmware as _;

#[cortex_m_rt::entry]
fn main() -> ! {
    cortex_m::asm::udf()
}
