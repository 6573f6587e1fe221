//! The `ArrayHeap` of `tlsf`.
#![no_std]
#![no_main]

use steadyheap_tlsf::ArrayHeap;

footprint::program!(ArrayHeap<{ footprint::SIZE }> = ArrayHeap::new());
