//! The TLSF heap of embedded-alloc.
#![no_std]
#![no_main]

use embedded_alloc::TlsfHeap as Heap;

footprint::program!(Heap = Heap::empty(), |heap, start| heap.init(start as usize, footprint::SIZE));
