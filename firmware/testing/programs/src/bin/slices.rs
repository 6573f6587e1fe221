//! Each heap with the check in slices, for `steadyheap bound --heap`. It ends one pass on each.
#![no_std]
#![no_main]

use core::alloc::Layout;
use core::hint::black_box;

use semihosting::process;
use steadyheap_buddy::Buddy;
use steadyheap_cama::Cama;
use steadyheap_halffit::HalfFit;
use steadyheap_prada::Prada;
use steadyheap_test_programs as _;
use steadyheap_tlsf::{
    CheckInSlices, Corruption, Hardened, LockedHeap, OnFault, Pass, Sliced, Tlsf, init,
};

static TLSF: LockedHeap<Sliced<Tlsf>> = LockedHeap::empty();
static HALFFIT: LockedHeap<Sliced<HalfFit>> = LockedHeap::empty();
static BUDDY: LockedHeap<Sliced<Buddy>> = LockedHeap::empty();
static HARDENED_TLSF: LockedHeap<Sliced<Tlsf<26, 1, Hardened<Stop>>>> = LockedHeap::empty();
static HARDENED_HALFFIT: LockedHeap<Sliced<HalfFit<25, 1, Hardened<Stop>>>> = LockedHeap::empty();
static TLSF_OF_3_REGIONS: LockedHeap<Sliced<Tlsf<28, 3>>> = LockedHeap::empty();
static CAMA: LockedHeap<Sliced<Cama>> = LockedHeap::empty();
static PRADA: LockedHeap<Sliced<Prada>> = LockedHeap::empty();

struct Stop;

// SAFETY: it never goes on.
unsafe impl OnFault for Stop {
    fn on_fault(fault: Corruption) -> ! {
        panic!("{fault}")
    }
}

/// Allocates and frees a block before each slice.
fn pass<A: CheckInSlices>(heap: &LockedHeap<A>) {
    loop {
        let layout = black_box(Layout::new::<[u32; 10]>());
        // SAFETY: the block was just allocated with this layout.
        unsafe { heap.deallocate(black_box(heap.allocate(layout).unwrap()), black_box(layout)) };
        if heap.check_slice().unwrap() == (Pass::Finished { quiet: false }) {
            return;
        }
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    macro_rules! run {
        ($($heap:ident),*) => {$(
            // SAFETY: this runs once for each heap.
            unsafe { init!($heap, 16384) };
            black_box(&$heap);
            pass(&$heap);
        )*};
    }
    run!(TLSF, HALFFIT, BUDDY, HARDENED_TLSF, HARDENED_HALFFIT, TLSF_OF_3_REGIONS, CAMA, PRADA);
    process::exit(0)
}
