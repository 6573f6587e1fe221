//! The peer `talc`.
#![no_std]
#![no_main]

#[allow(dead_code, reason = "it has the other peers too")]
#[path = "../../../../../harness/replay/src/peers.rs"]
mod peers;

use peers::{Guarded, Talc};

footprint::program!(
    Guarded<Talc> = Guarded(core::cell::UnsafeCell::new(Talc::new(talc::source::Manual))),
    |heap, start| heap.with(|heap| heap.claim(start, footprint::SIZE))
);
