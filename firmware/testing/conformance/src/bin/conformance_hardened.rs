//! Runs the whole conformance suite on the hardened heaps.
#![no_std]
#![no_main]

#[rig::entry]
fn main() -> ! {
    // SAFETY: `main` runs once, on one of the large boards.
    let memory = unsafe { rig::spare_ram() };
    macro_rules! family {
        ($heap:ident, $family:ty) => {
            rig::run::<$family>(stringify!($heap), memory);
        };
    }
    steadyheap_conformance::for_each_hardened_family!(family);
    semihosting::process::exit(0)
}
