//! Runs the conformance cases that fit the micro:bit, on `tlsf`.
#![no_std]
#![no_main]

#[rig::entry]
fn main() -> ! {
    // SAFETY: `main` runs once.
    rig::run::<steadyheap_conformance::Tlsf>("tlsf", unsafe { rig::small_ram() });
    semihosting::process::exit(0)
}
