//! Addresses for the heaps whose pointers do not fit into a stored word.
//!
//! A pointer on a 64-bit host has too many bits, and a hardened heap can store only 30. These heaps
//! give each region a *made-up* address, and add an offset to reach its memory. A plain heap on a
//! chip runs none of this code.

use super::address::{Addr, Addressing, CODE_LIMIT, LOWEST_ADDR};
use crate::error::RegionError;

/// The made-up address of a region's first byte. Regions are stacked downwards from the highest
/// address that the heap can store, so host tests also test a region at the top of the address
/// space.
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
    /// The two agree modulo this number of bytes, which is a power of two.
    Modulo(u32),
    /// They agree modulo the size of the region, rounded up to a power of two. A block that is
    /// aligned to its size by one is then aligned by the other.
    Natural,
    /// They agree modulo a cache way of this size, and the region ends below 2^32.
    Way(u32),
    /// They agree modulo 16, and the region ends at or below [`CODE_LIMIT`].
    Low,
}

/// Returns the highest address at which `len` bytes end at or below `lowest`, and which agrees with
/// the pointer `base` as `rule` demands. `lowest` is `None` for the first region of a heap.
#[inline(always)]
pub(super) fn start_below(
    lowest: Option<Addr>,
    base: *mut u8,
    len: usize,
    rule: Congruence,
) -> Result<Addr, RegionError> {
    let (modulus, top) = match rule {
        Congruence::Modulo(bytes) => (bytes.into(), 1 << 32),
        Congruence::Natural => ((len as u64).next_power_of_two(), 1 << 32),
        Congruence::Way(bytes) => (bytes.into(), u32::MAX.into()),
        Congruence::Low => (16, CODE_LIMIT.into()),
    };
    let lowest: u64 = if let Some(lowest) = lowest { lowest.into() } else { top };
    let start = lowest.saturating_sub(len as u64);
    match start.saturating_sub(start.wrapping_sub(base.addr() as u64) & (modulus - 1)) {
        start if start >= LOWEST_ADDR.into() => Ok(start as Addr),
        _ => Err(RegionError::TooLarge),
    }
}
