//! Three banks of `tlsf`.
#![no_std]
#![no_main]

use core::alloc::Layout;
use core::hint::black_box;

use steadyheap_banks::{Banks, Capabilities as Caps, banks};
use steadyheap_tlsf::Heap;

static DTCM: Heap = Heap::empty();
static SRAM: Heap = Heap::empty();
static PSRAM: Heap = Heap::empty();

banks! {
    struct Ram {
        banks: { DTCM: [Caps::FAST], SRAM: [Caps::DMA], PSRAM: [Caps::EXTERNAL] },
        plain: [DTCM, SRAM, PSRAM],
        plain_above(64): [PSRAM, SRAM, DTCM],
    }
}

footprint::program!(Banks<Ram> = Banks::new(), |heap, start| {
    DTCM.init(start as usize, 1024);
    SRAM.init(start as usize + 1024, 1024);
    PSRAM.init(start as usize + 2048, 2048);
    let handle = black_box(heap.with(Caps::DMA).whole_lines::<32>());
    if handle.allocate(black_box(Layout::new::<u32>())).is_err() {
        footprint::exit(false)
    }
});
