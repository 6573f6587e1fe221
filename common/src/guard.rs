//! Check bits on a heap's own data, against bits that flip in RAM.
//!
//! A *hardened* heap stores each link, size and count as -3 times its value, modulo 2^32. The
//! values are below 2^30. To decode a word, the heap multiplies it by 0x5555_5555, the inverse of
//! -3. The bits of that number alternate, so a flip of any one stored bit moves the product by a
//! quarter to three quarters of 2^32. The result is then 2^30 or more, which is no valid value.
//!
//! Bitmaps are kept twice, and the copies are compared. A damaged count stays damaged when the heap
//! adds to it, and so does a bitmap when the heap flips a bit in both copies. So only reads are
//! checked.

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

/// Returns the size of the largest region of a heap whose classes reach `bytes`. A hardened heap
/// has a lower limit, so that its addresses can be stored.
pub const fn largest_region<G: Guard>(bytes: usize) -> usize {
    let most = CODE_LIMIT as usize / 2;
    if G::HARDENED && bytes > most { most } else { bytes }
}

/// How a [`Guard`] encodes and verifies words. It is a trait of its own to keep it out of the
/// public API.
pub trait Code: Send + 'static {
    /// Whether there are check bits.
    const HARDENED: bool;

    /// An array of `N` words in a hardened heap, and an empty one otherwise. It holds copies and
    /// checksums.
    type Spare<const N: usize>: AsRef<[u32]> + AsMut<[u32]> + Send;

    /// The kind of addresses that the heap uses. A hardened heap makes them up, to keep them below
    /// [`CODE_LIMIT`].
    type Addressing: Addressing;

    /// Reports a fault. It takes no address, since keeping one at hand would cost an instruction in
    /// each check.
    fn fault() -> !;

    /// The word that stands for `value`.
    #[inline]
    fn encode(value: u32) -> u32 {
        if Self::HARDENED { value.wrapping_mul(3).wrapping_neg() } else { value }
    }

    /// The value that `word` stands for. If one of its bits has flipped, this is [`CODE_LIMIT`] or
    /// more.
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

    /// Like [`decode`](Self::decode), for a word that often stands for `common`. In that case one
    /// comparison verifies it.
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

/// Returns [spare](Code::Spare) words that are all zero.
pub const fn spare<G: Guard, const N: usize>() -> G::Spare<N> {
    // SAFETY: `Guard` is sealed, and for both guards this type is an array of integers.
    unsafe { core::mem::zeroed() }
}

impl Code for Plain {
    const HARDENED: bool = false;
    type Spare<const N: usize> = [u32; 0];
    type Addressing = Native;

    fn fault() -> ! {
        unreachable!()
    }

    // The default methods give the same results, but in an unoptimised build each calls another.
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
    /// Verifies the next slice of the heap's data, in bounded time: one free block, or eight words
    /// of a bitmap. It returns true if that ended a pass over the heap. Damage goes to the heap's
    /// [`OnFault`].
    fn scrub(&mut self) -> bool;
}
