//! The `Heap` of `tlsf`.
#![no_std]
#![no_main]

use steadyheap_tlsf::Heap;

footprint::program!(Heap = Heap::empty(), |heap, start| heap.init(start as usize, footprint::SIZE));
