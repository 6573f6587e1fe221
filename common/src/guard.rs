//! Check bits on a heap's own data, against bits that flip in RAM.
//!
//! A hardened heap stores each link, size and count as -3 times its value, which is below 2^30.
//! Dividing by -3 is a multiplication modulo 2^32, by a number whose bits alternate. So a flip of
//! any bit moves the quotient by a quarter to three quarters of 2^32, and it is no such value.
//! Bitmaps are kept twice. Both kinds of damage outlast additions and flips, so only reads are checked.

use core::marker::PhantomData;

use crate::error::Corruption;
use crate::internal::{Addressing, CODE_LIMIT, MadeUp, Native};
use crate::raw::RawHeap;

/// What a [`Hardened`] heap does when it finds its data damaged.
///
/// # Safety
///
/// [`on_fault`](Self::on_fault) runs in the middle of a call, under the heap's lock. From then on
/// nothing uses that heap again: not the handler, and no other context. It does not unwind out of a
/// `GlobalAlloc` call.
pub unsafe trait OnFault: 'static {
    /// Runs before the damaged word is used. Log it, and reset the chip.
    fn on_fault(fault: Corruption) -> !;
}

/// Whether a heap's data carries check bits: [`Plain`] or [`Hardened`]. Sealed.
pub trait Guard: Code + sealed::Sealed {}

mod sealed {
    pub trait Sealed {}
    impl Sealed for super::Plain {}
    impl<H> Sealed for super::Hardened<H> {}
}

/// No check bits, at no cost.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Plain;

/// Every link, size and bitmap is verified before it is used, and a flipped bit goes to `H`. The
/// heap's regions may lie anywhere, and have up to 1 GiB together.
pub struct Hardened<H>(PhantomData<fn() -> H>);

impl Guard for Plain {}
impl<H: OnFault> Guard for Hardened<H> {}

/// The largest region of a heap whose classes reach `bytes`.
pub const fn largest_region<G: Guard>(bytes: usize) -> usize {
    let most = CODE_LIMIT as usize / 2;
    if G::HARDENED && bytes > most { most } else { bytes }
}

/// The working part of a [`Guard`].
pub trait Code: Send + 'static {
    /// Whether there are check bits.
    const HARDENED: bool;

    /// `N` words that only a hardened heap has.
    type Spare<const N: usize>: AsRef<[u32]> + AsMut<[u32]> + Send;

    /// Keeps addresses small enough to be stored.
    type Addressing: Addressing;

    /// Reports a fault. Keeping its address at hand would cost an instruction in each check.
    fn fault() -> !;

    /// The word that stands for `value`.
    #[inline]
    fn encode(value: u32) -> u32 {
        if Self::HARDENED { value.wrapping_mul(3).wrapping_neg() } else { value }
    }

    /// The value that `word` stands for if it is whole, and else one from [`CODE_LIMIT`] up.
    #[inline]
    fn unverified(word: u32) -> u32 {
        if Self::HARDENED { word.wrapping_mul(0x5555_5555) } else { word }
    }

    /// The value that `word` stands for, verified.
    #[inline]
    fn decode(word: u32) -> u32 {
        let value = Self::unverified(word);
        Self::require(value < CODE_LIMIT);
        value
    }

    /// The same for a word that often stands for `common`, and then needs no more than a comparison.
    #[inline]
    fn decode_or(word: u32, common: u32) -> u32 {
        if Self::HARDENED && word == Self::encode(common) { common } else { Self::decode(word) }
    }

    /// In a hardened heap, reports a fault unless `holds`.
    #[inline]
    fn require(holds: bool) {
        if Self::HARDENED && !holds {
            Self::fault();
        }
    }
}

/// Spare words, all zero.
pub const fn spare<G: Guard, const N: usize>() -> G::Spare<N> {
    // SAFETY: there are two guards, and both make it an array of integers.
    unsafe { core::mem::zeroed() }
}

impl Code for Plain {
    const HARDENED: bool = false;
    type Spare<const N: usize> = [u32; 0];
    type Addressing = Native;

    fn fault() -> ! {
        unreachable!()
    }

    // The defaults say the same, but unoptimised each calls another.
    #[inline(always)]
    fn decode(word: u32) -> u32 {
        word
    }

    #[inline(always)]
    fn decode_or(word: u32, _common: u32) -> u32 {
        word
    }
}

impl<H: OnFault> Code for Hardened<H> {
    const HARDENED: bool = true;
    type Spare<const N: usize> = [u32; N];
    type Addressing = MadeUp;

    #[cold]
    #[inline(never)]
    fn fault() -> ! {
        H::on_fault(Corruption::new("a word fails its check bits", None))
    }
}

/// A heap whose check bits can be verified ahead of their use.
pub trait Scrub: RawHeap {
    /// Verifies the next slice of the heap's data, in bounded time: one free block, or eight words of
    /// a bitmap. True if that ended a pass. Damage goes to the heap's [`OnFault`].
    fn scrub(&mut self) -> bool;
}
