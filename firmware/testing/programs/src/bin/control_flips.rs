//! Flips each bit of the control data of a hardened heap with one region. On a chip such a heap
//! verifies less in each call than on a host, where the large campaign runs.
#![no_std]
#![no_main]

use core::alloc::Layout;
use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use cortex_m_rt::entry;
use semihosting::{println, process};
use steadyheap_firmware as _;
use steadyheap_halffit::HalfFit;
use steadyheap_tlsf::{Corruption, Hardened, OnFault, Scrub, Tlsf};

type First = Tlsf<9, 1, Hardened<GoOn>>;
type Second = HalfFit<8, 1, Hardened<GoOn>>;

#[global_allocator]
static UNUSED: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

static mut MEMORY: [MaybeUninit<u128>; 256] = [MaybeUninit::uninit(); 256];

/// The next flip, counted through both heaps.
static NEXT: AtomicUsize = AtomicUsize::new(0);
static FLIPPED: AtomicBool = AtomicBool::new(false);
static DETECTED: AtomicUsize = AtomicUsize::new(0);

struct GoOn;

// SAFETY: the damaged heap is left behind, in a frame that is never returned to.
unsafe impl OnFault for GoOn {
    fn on_fault(fault: Corruption) -> ! {
        assert!(FLIPPED.load(Relaxed), "before any flip: {fault}");
        DETECTED.store(DETECTED.load(Relaxed) + 1, Relaxed);
        flip_the_rest()
    }
}

/// A digest of where a fixed run of calls puts its blocks. `flip` is a bit to flip halfway.
fn run<A: Scrub>(flip: Option<usize>) -> usize {
    FLIPPED.store(false, Relaxed);
    let (mut heap, mut digest) = (A::EMPTY, 0_usize);
    let mut live: [Option<(NonNull<u8>, Layout)>; 16] = [None; 16];
    let memory = NonNull::new((&raw mut MEMORY).cast::<u8>()).unwrap();
    // SAFETY: each earlier heap in this memory is out of use.
    unsafe { heap.add_region(NonNull::slice_from_raw_parts(memory, 4096)) }.unwrap();
    for step in 0..120_usize {
        if let (60, Some(bit)) = (step, flip) {
            FLIPPED.store(true, Relaxed);
            // SAFETY: the byte is the heap's, and a hardened heap allows for one flip.
            unsafe { *(&raw mut heap).cast::<u8>().add(bit / 8) ^= 1 << (bit % 8) };
        }
        let slot = &mut live[(step * step + step / 3) % 16];
        if let Some((block, layout)) = slot.take() {
            // SAFETY: the block is live.
            unsafe { heap.deallocate(block, layout) };
        } else {
            let layout = Layout::from_size_align(1 + step * 37 % 200, 4 << (step % 5)).unwrap();
            *slot = heap.allocate(layout).map(|block| (block, layout));
            digest = digest.wrapping_mul(31) ^ slot.map_or(0, |(block, _)| block.addr().get());
        }
    }
    while !heap.scrub() {}
    digest ^ heap.free()
}

fn flip_the_rest() -> ! {
    let (first, second) = (8 * size_of::<First>(), 8 * size_of::<Second>());
    loop {
        let bit = NEXT.load(Relaxed);
        NEXT.store(bit + 1, Relaxed);
        if bit < first {
            assert_eq!(run::<First>(None), run::<First>(Some(bit)), "bit {bit} of tlsf");
        } else if bit < first + second {
            assert_eq!(run::<Second>(None), run::<Second>(Some(bit - first)), "bit {bit}");
        } else {
            println!("flips {bit} detected {}", DETECTED.load(Relaxed));
            process::exit(0)
        }
    }
}

#[entry]
fn main() -> ! {
    flip_the_rest()
}
