//! Runs the conformance cases that fit the micro:bit.
#![no_std]
#![no_main]

use steadyheap_conformance::{Family, Tested, for_each_family};

#[repr(align(4096))]
struct Ram([u8; 8 << 10]);

static mut RAM: Ram = Ram([0; _]);

#[rig::entry]
fn main() -> ! {
    let ram = &raw mut RAM;
    // SAFETY: `main` runs once.
    let memory = unsafe { &mut (*ram).0 };
    // A heap whose cases are scaled up is not even linked.
    macro_rules! family {
        ($heap:ident, $family:ty) => {
            if const { <$family as Family>::One::SCALE == 1 } {
                rig::run::<$family>(stringify!($heap), memory);
            }
        };
    }
    for_each_family!(family);
    semihosting::process::exit(0)
}
