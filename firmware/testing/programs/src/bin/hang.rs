//! Never ends. The tests use it to show that a hang is reported.
#![no_std]
#![no_main]

use steadyheap_firmware as _;

#[cortex_m_rt::entry]
fn main() -> ! {
    loop {
        cortex_m::asm::nop();
    }
}
