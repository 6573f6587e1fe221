//! What the examples share: the handlers of panics and faults, and the pace of their timers.
#![no_std]

mod fatal;

/// About how many times longer code takes than in a build for speed. The examples stretch their
/// timers by it, so that a handler leaves time for `main`.
pub const SLOWDOWN: u32 = if cfg!(dev) { 25 } else { 1 + cfg!(compact) as u32 };
