//! One global allocator over the DTCM, SRAM and PSRAM of a Cortex-M7.
//!
//! The three heaps' statics are in `.bss`. Their memory needs no zeroing, and each heap gets it when
//! that RAM is ready. The emulator has neither DMA nor wait states, so this shows where blocks go.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::{boxed::Box, vec::Vec};
use core::ops::Range;

use cortex_m_rt::entry;
use semihosting::{println, process};
use steadyheap_banks::{Banks, Capabilities, Handle, banks};
use steadyheap_firmware as _;

/// The upper half of the DTCM. The statics are in the lower one.
const DTCM_RAM: Range<usize> = 0x2001_0000..0x2002_0000;
const SRAM_RAM: Range<usize> = 0x2002_0000..0x2006_0000;
const PSRAM_RAM: Range<usize> = 0x6000_0000..0x6080_0000;

static DTCM: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();
static SRAM: steadyheap_halffit::Heap = steadyheap_halffit::Heap::empty();
static PSRAM: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

banks! {
    struct Ram {
        banks: {
            DTCM: [Capabilities::FAST],
            SRAM: [Capabilities::DMA],
            PSRAM: [Capabilities::EXTERNAL],
        },
        plain: [DTCM, SRAM, PSRAM],
        plain_above(1024): [PSRAM, SRAM],
        // DMA buffers grow only through their handle, so a plain `Vec` may go anywhere.
        realloc_may_drop: [Capabilities::all()],
    }
}

#[global_allocator]
static HEAP: Banks<Ram> = Banks::new();

const FOR_DMA: Handle<Ram> = HEAP.with(Capabilities::DMA).whole_lines::<32>();

fn is_in<T: ?Sized>(ram: Range<usize>, pointer: *const T) -> bool {
    ram.contains(&pointer.addr())
}

#[entry]
fn main() -> ! {
    assert!(cortex_m_rt::heap_start().addr() <= DTCM_RAM.start);
    // SAFETY: the board has this RAM. The statics end below it, and the stack is far above it.
    unsafe {
        DTCM.init(DTCM_RAM.start, DTCM_RAM.len());
        SRAM.init(SRAM_RAM.start, SRAM_RAM.len());
    }

    // PSRAM has no memory yet, so a large block goes to the next bank.
    let mut log = alloc::vec![1_u8; 4000];
    assert!(is_in(SRAM_RAM, log.as_ptr()));
    // SAFETY: the board has this RAM, and nothing else uses it. A real one sets its controller up first.
    unsafe { PSRAM.init(PSRAM_RAM.start, PSRAM_RAM.len()) };

    let frame = |_| allocator_api2::vec![in FOR_DMA; 0_u8; 1514];
    let frames: Vec<_> = (0..16).map(frame).collect();
    let reachable = frames.iter().filter(|frame| is_in(SRAM_RAM, frame.as_ptr())).count();
    println!("{reachable} of 16 DMA buffers are in DMA-capable RAM");
    assert!(frames.iter().all(|frame| frame.as_ptr().addr().is_multiple_of(32)));

    let objects: Vec<Box<[u32; 6]>> = (0..100).map(|number| Box::new([number; 6])).collect();
    let fast = objects.iter().filter(|object| is_in(DTCM_RAM, object.as_ptr())).count();
    println!("{fast} of 100 small objects are in fast RAM");
    assert_eq!((reachable, fast), (16, 100));

    log.resize(1 << 20, 2);
    assert!(is_in(PSRAM_RAM, log.as_ptr()) && log[3999..4001] == [1, 2]);
    println!("used: {} of DTCM, {} of SRAM, {} of PSRAM", DTCM.used(), SRAM.used(), PSRAM.used());

    drop((log, frames, objects));
    assert_eq!((HEAP.used(), [DTCM.check(), SRAM.check(), PSRAM.check()]), (0, [Ok(()); 3]));
    println!("heaps intact");
    process::exit(0)
}
