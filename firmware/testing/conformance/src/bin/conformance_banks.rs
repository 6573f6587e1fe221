//! Runs the model of the banks, and prints its tally for comparison with the host's.
#![no_std]
#![no_main]

use steadyheap_conformance::{Arena, banks};

#[rig::entry]
fn main() -> ! {
    // SAFETY: `main` runs once, on one of the large boards.
    let mut arena = Arena::new(unsafe { rig::spare_ram() }, banks::ARENA_BYTES);
    semihosting::println!("{:?}", banks::run_seeded(&mut arena, 7, 3_000));
    semihosting::process::exit(0)
}
