//! Searches a heap's whole region for a secret that collections have held, with and without `Wiped`.
//! The compiler sees that nothing reads these blocks again, so it may drop an ordinary `memset`.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::{boxed::Box, vec::Vec};
use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;

use semihosting::{println, process};
use steadyheap_firmware as _;
use steadyheap_tlsf::{Heap, Wiped};

const SECRET: u32 = 0x5ec2_e7a1;
const WORDS: usize = 256;

#[global_allocator]
static HEAP: Wiped<Heap> = Wiped::new(Heap::empty());

static mut REGION: [u32; WORDS] = [0; WORDS];

fn copies() -> usize {
    let first = (&raw const REGION).cast::<u32>();
    // SAFETY: the words are in the region, and no call of the heap is under way.
    (0..WORDS).filter(|&word| unsafe { first.add(word).read_volatile() } == SECRET).count()
}

#[cortex_m_rt::entry]
fn main() -> ! {
    // SAFETY: this runs once, and only `copies` looks at the region.
    unsafe { HEAP.init((&raw mut REGION).expose_provenance(), 4 * WORDS) };
    drop(black_box(Box::new([SECRET; 32])));
    println!("freed: {}", copies());

    let mut keys = black_box(alloc::vec![SECRET; 32]);
    let neighbour = black_box(Box::new(0_u32));
    keys.reserve_exact(32);
    println!("moved: {}", copies());
    drop(neighbour);

    // Only with the hole before it does the block have room for this.
    let before = keys.as_ptr();
    keys.reserve_exact(200);
    assert!(black_box(keys.as_ptr()) < before);
    println!("grown backward: {}", copies());

    keys.truncate(1);
    keys.shrink_to_fit();
    println!("shrunk: {}", copies());
    drop::<Vec<u32>>(black_box(keys));
    println!("dropped: {}", copies());

    let layout = Layout::new::<[u32; 32]>();
    // SAFETY: the block has this layout, and is freed once.
    unsafe {
        let block = HEAP.alloc(layout).cast::<[u32; 32]>();
        block.write_volatile([SECRET; 32]);
        HEAP.inner().dealloc(block.cast(), layout);
    }
    println!("not wiped: {}", copies());
    process::exit(0)
}
