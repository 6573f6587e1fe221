//! The `Heap` of `buddy`.
#![no_std]
#![no_main]

use steadyheap_buddy::Heap;

footprint::program!(Heap = Heap::empty(), |heap, start| heap.init(start as usize, footprint::SIZE));
