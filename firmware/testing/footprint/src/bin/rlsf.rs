//! The peer `rlsf`.
#![no_std]
#![no_main]

#[allow(dead_code, reason = "it has the other peers too")]
#[path = "../../../../../harness/replay/src/peers.rs"]
mod peers;

use peers::{Guarded, Rlsf};

footprint::program!(
    Guarded<Rlsf> = Guarded(core::cell::UnsafeCell::new(Rlsf::new())),
    |heap, start| heap.with(|heap| {
        let memory = core::ptr::slice_from_raw_parts_mut(start, footprint::SIZE);
        heap.insert_free_block_ptr(core::ptr::NonNull::new_unchecked(memory))
    })
);
