//! Hardened heaps at high addresses: an `ArrayHeap`, and a heap whose two regions are far apart.
//! It is for the RISC-V board and mps2-an500, and ends by flipping a bit in the higher region.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec::Vec;
use core::alloc::Layout;
use core::ops::Range;
use core::ptr::NonNull;

use semihosting::{println, process};
use steadyheap_tlsf::{ArrayHeap, Corruption, CriticalSection, Hardened, Heap, OnFault, Tlsf};

/// Both boards have RAM here, beyond that of the statics.
const FAR: usize = if cfg!(board = "virt") { 0x87f0_0000 } else { 0x6000_0000 };
const BYTES: usize = 4096;
const BLOCK: Layout = Layout::new::<[u32; 25]>();

struct Report;

// SAFETY: it ends the program.
unsafe impl OnFault for Report {
    fn on_fault(fault: Corruption) -> ! {
        println!("found: {fault}");
        process::exit(0)
    }
}

#[global_allocator]
static ARRAY: ArrayHeap<BYTES, CriticalSection, Tlsf<10, 1, Hardened<Report>>> = ArrayHeap::new();
static SPLIT: Heap<CriticalSection, Tlsf<10, 2, Hardened<Report>>> = Heap::empty();
static mut NEAR: [u64; BYTES / 8] = [0; _];

/// All the blocks that it has room for, each filled with its own address.
fn exhaust() -> Vec<NonNull<u8>> {
    let blocks = core::iter::from_fn(|| SPLIT.allocate(BLOCK).ok());
    // SAFETY: each block is new, and of that type.
    blocks.inspect(|block| unsafe { block.cast().write([block.addr().get(); 25]) }).collect()
}

fn free(block: NonNull<u8>) {
    // SAFETY: `exhaust` made the block, and each is freed once.
    unsafe {
        assert_eq!(block.cast::<[usize; 25]>().read(), [block.addr().get(); 25]);
        SPLIT.deallocate(block, BLOCK);
    }
}

#[rig::entry]
fn main() -> ! {
    let near = (&raw mut NEAR).expose_provenance();
    // SAFETY: nothing else uses the two regions.
    unsafe {
        SPLIT.try_init(near, BYTES).unwrap();
        SPLIT.add_region(FAR, BYTES).unwrap();
    }
    let (fresh, blocks) = (SPLIT.stats(), exhaust());
    let within = |region: Range<usize>| {
        blocks.iter().filter(|block| region.contains(&block.addr().get())).count()
    };
    let counts = [near, FAR].map(|start| within(start..start + BYTES));
    assert!(counts[0] > 30 && counts[1] > 30 && counts[0] + counts[1] == blocks.len());
    // Every other one first, so that one list runs through both regions.
    for first in [0, 1] {
        blocks.iter().skip(first).step_by(2).copied().for_each(free);
        assert_eq!(SPLIT.check(), Ok(()));
        (0..1000).for_each(|_| _ = SPLIT.scrub());
    }
    assert_eq!(SPLIT.stats(), fresh);
    let array = blocks.as_ptr().addr();
    drop(blocks);
    assert_eq!((ARRAY.used(), ARRAY.heap().check()), (0, Ok(())));
    println!("the array at {:#x} and the region at {:#x} work", array >> 28 << 28, FAR);

    let blocks = exhaust();
    let mut far = blocks.iter().filter(|block| block.addr().get() >= FAR);
    let victim = *far.nth(5).unwrap();
    free(victim);
    // SAFETY: the free block's last word is in the region. It is a link, which is checked before use.
    unsafe { *victim.cast::<u32>().add(24).as_ptr() ^= 4 };
    panic!("the flipped bit went unnoticed: {:?}", SPLIT.allocate(BLOCK));
}
