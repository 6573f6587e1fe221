//! The peer `buddy_system_allocator`.
#![no_std]
#![no_main]

#[allow(dead_code, reason = "it has the other peers too")]
#[path = "../../../../../harness/replay/src/peers.rs"]
mod peers;

use peers::{BuddySystem, Guarded};

footprint::program!(
    Guarded<BuddySystem> = Guarded(core::cell::UnsafeCell::new(BuddySystem::new())),
    |heap, start| heap.with(|heap| heap.init(start as usize, footprint::SIZE))
);
