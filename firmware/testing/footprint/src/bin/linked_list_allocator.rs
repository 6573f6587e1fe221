//! The peer `linked_list_allocator`.
#![no_std]
#![no_main]

#[allow(dead_code, reason = "it has the other peers too")]
#[path = "../../../../../harness/replay/src/peers.rs"]
mod peers;

use peers::{Guarded, LinkedList};

footprint::program!(
    Guarded<LinkedList> = Guarded(core::cell::UnsafeCell::new(LinkedList::empty())),
    |heap, start| heap.with(|heap| heap.init(start, footprint::SIZE))
);
