//! Addresses for the heaps whose pointers do not fit into a stored word.
//!
//! A pointer on a 64-bit host has too many bits, and a hardened heap can store only 30. These heaps
//! give each region a *made-up* address, and add an offset to reach its memory. A plain heap on a
//! chip runs none of this code.

use super::address::{Addr, Addressing, LOWEST_ADDR};
use crate::error::RegionError;

/// The made-up address of a region's first byte. Regions lie as high as they can, so host tests
/// also test a region at the top of the address space. They are stacked downwards from there, except
/// in a heap that can extend its last region, which needs room above that.
#[derive(Clone, Copy)]
pub struct MadeUp(Addr);

impl Addressing for MadeUp {
    const REAL: bool = false;
    const NONE: Self = Self(0);

    #[inline]
    fn new(start: Addr) -> Self {
        Self(start)
    }

    #[inline]
    fn start(self, _anchor: *mut u8) -> Addr {
        self.0
    }
}

/// The low bits in which a made-up address must agree with the pointer, so that the heap can judge
/// alignment and cache sets from the address alone.
#[derive(Clone, Copy)]
pub enum Congruence {
    /// The two agree modulo 16, and regions are stacked upwards to end at or below this address.
    Rising(u64),
    /// They agree modulo the size of the region, rounded up to a power of two. A block that is
    /// aligned to its size by one is then aligned by the other.
    Natural,
    /// They agree modulo a cache way of this size, and the region ends below 2^32.
    Way(u32),
}

/// Returns the highest address at which `len` bytes end at or below `limit`, and which agrees with
/// the pointer `base` modulo `modulus`.
#[inline(always)]
pub(super) fn start_below(
    limit: u64,
    base: *mut u8,
    len: usize,
    modulus: u64,
) -> Result<Addr, RegionError> {
    let start = limit.saturating_sub(len as u64);
    match start.saturating_sub(start.wrapping_sub(base.addr() as u64) & (modulus - 1)) {
        start if start >= LOWEST_ADDR.into() => Ok(start as Addr),
        _ => Err(RegionError::TooLarge),
    }
}

/// Returns the lowest address from `floor` which agrees with the pointer `base` modulo 16, if `len`
/// bytes from there end at or below `top`.
#[inline(always)]
pub(super) fn start_above(
    floor: u64,
    base: *mut u8,
    len: usize,
    top: u64,
) -> Result<Addr, RegionError> {
    let start = floor + ((base.addr() as u64).wrapping_sub(floor) & 15);
    if start + len as u64 <= top { Ok(start as Addr) } else { Err(RegionError::TooLarge) }
}

/// Returns the `floor` for the first of `count` rising regions of up to `max` bytes each. It is as
/// high as leaves room for all of them, each up to 12 bytes above its own floor.
#[inline(always)]
pub(super) fn first_floor(count: usize, max: usize, top: u64) -> u64 {
    top.saturating_sub(count as u64 * (max as u64 + 12)).max(LOWEST_ADDR.into())
}
