//! The `ArrayHeap` of `halffit`.
#![no_std]
#![no_main]

use steadyheap_halffit::ArrayHeap;

footprint::program!(ArrayHeap<{ footprint::SIZE }> = ArrayHeap::new());
