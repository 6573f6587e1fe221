//! A function that cannot run from a copy, for `steadyheap scratchpad` to refuse. It is never copied.
#![no_std]
#![no_main]

use steadyheap_firmware as _;
use steadyheap_scratchpad::{FastRam, Ranking, function, ranking};

#[global_allocator]
static HEAP: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

function! {
    // SAFETY: the fast RAM below is not executable.
    unsafe static LOOK_UP = fn(table: &[u8], at: usize) -> u8 { table[at] }
}

static RANKING: Ranking = ranking![LOOK_UP];

#[cortex_m_rt::entry]
fn main() -> ! {
    // SAFETY: no board of QEMU has a DTCM.
    let placed = RANKING.place(&mut unsafe { FastRam::dtcm() }).unwrap();
    semihosting::process::exit(LOOK_UP.get()(&[0], placed.objects).into())
}
