//! The `Heap` of `halffit`.
#![no_std]
#![no_main]

use steadyheap_halffit::Heap;

footprint::program!(Heap = Heap::empty(), |heap, start| heap.init(start as usize, footprint::SIZE));
