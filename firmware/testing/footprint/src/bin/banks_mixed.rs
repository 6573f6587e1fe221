//! A bank of each algorithm, with arrays, counters, several regions and banks without memory.
#![no_std]
#![no_main]

use core::alloc::Layout;
use core::hint::black_box;

use steadyheap_banks::{Banks, Capabilities as Caps, banks};
use steadyheap_tlsf::{Counters, CriticalSection, Tlsf};

static TLSF: steadyheap_tlsf::Heap<CriticalSection, Tlsf<20, 3>, Counters> =
    steadyheap_tlsf::Heap::empty();
static HALFFIT: steadyheap_halffit::ArrayHeap<1024> = steadyheap_halffit::ArrayHeap::new();
static BUDDY: steadyheap_buddy::ArrayHeap<1024> = steadyheap_buddy::ArrayHeap::new();
static CAMA: steadyheap_cama::Heap = steadyheap_cama::Heap::empty();
static PRADA: steadyheap_prada::Heap = steadyheap_prada::Heap::empty();

banks! {
    struct Ram {
        banks: {
            CAMA: [Caps::DMA, Caps::EXTERNAL],
            PRADA: [Caps::EXTERNAL],
            TLSF: [Caps::FAST],
            HALFFIT: [Caps::DMA],
            BUDDY: [Caps::custom(0)],
        },
        plain: [PRADA, TLSF, BUDDY],
        plain_above(64): [CAMA, BUDDY],
    }
}

footprint::program!(Banks<Ram> = Banks::new(), |heap, start| {
    TLSF.init(start as usize, footprint::SIZE);
    black_box((&CAMA, &PRADA));
    if black_box(heap.with(Caps::DMA)).allocate(black_box(Layout::new::<u32>())).is_err() {
        footprint::exit(false)
    }
});
