//! One program that boots again and again, each time with another size of fast RAM, and gets the same
//! result. QEMU has no fast RAM, so an array stands in for it.
//!
//! `steadyheap scratchpad ELF --format rust` writes `ranking.rs`.
#![no_std]
#![no_main]

mod work;

use core::mem::MaybeUninit;

use cortex_m::peripheral::SCB;
use cortex_m_rt::entry;
use semihosting::{print, println, process};
use steadyheap_firmware as _;
use steadyheap_scratchpad::FastRam;

#[global_allocator]
static HEAP: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

/// None; 5% to 35% of the candidates' bytes; and enough for all.
const SIZES: [usize; 9] = [0, 272, 544, 816, 1088, 1360, 1632, 1904, 5600];
const WARM: u32 = 0x5eed_b007;

/// It outlasts a reset: a mark, the boots so far, and the first result.
#[unsafe(link_section = ".uninit.BOOTS")]
static mut BOOTS: MaybeUninit<[u32; 3]> = MaybeUninit::uninit();

#[entry]
fn main() -> ! {
    static mut FAST: [MaybeUninit<u64>; 700] = [MaybeUninit::uninit(); 700];
    let kept = (&raw mut BOOTS).cast::<[u32; 3]>();
    // SAFETY: RAM holds some bits at any time, and nothing else uses these.
    let (boots, first) = match unsafe { kept.read_volatile() } {
        [WARM, boots, first] => (boots, Some(first)),
        _ => (0, None),
    };

    // SAFETY: the array is large enough, is used for nothing else, and can hold code.
    let mut fast = unsafe {
        FastRam::at(FAST.as_mut_ptr().expose_provenance(), SIZES[boots as usize]).executable()
    };
    print!("fast {} bytes:", fast.bytes());
    work::RANKING.place(&mut fast).unwrap();
    let result = work::run();
    work::RANKING.candidates().filter(|it| it.1).for_each(|(name, _)| print!(" {name}"));
    println!(" -> {result:#x}");
    assert_eq!(result, first.unwrap_or(result));

    if boots as usize + 1 == SIZES.len() {
        println!("all results are equal");
        process::exit(0);
    }
    // SAFETY: as above.
    unsafe { kept.write_volatile([WARM, boots + 1, result]) };
    SCB::sys_reset()
}
