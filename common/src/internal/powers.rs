//! The heads of the free lists of halffit and buddy, which have one list for each power of two.

use core::ops::Range;

use super::bits::rotate_right;
use super::{Heads, HeadsMut, Node, leading_zeros};
use crate::guard::{Guard, Plain, spare};

/// One list for each of `ORDERS` powers of two, from `MIN`. The class of a size is its number of
/// leading zeros, so larger sizes have lower classes.
#[repr(C)]
pub struct Powers<const MIN: u32, const ORDERS: usize, G: Guard = Plain> {
    /// The bitmap of filled lists. Each list's bit has the value of its power.
    filled: u32,
    /// In a hardened heap, a copy of `filled`.
    twin: G::Spare<1>,
    heads: [u32; ORDERS],
}

impl<const MIN: u32, const ORDERS: usize, G: Guard> Powers<MIN, ORDERS, G> {
    /// The first power of two that has no list.
    pub const LIMIT: usize = (MIN as usize) << ORDERS;

    /// Lists that are all empty.
    pub const EMPTY: Self = {
        const {
            assert!(ORDERS >= 2 && ORDERS <= MIN.leading_zeros() as usize, "ORDERS is out of range")
        };
        Self { filled: 0, twin: spare::<G, 1>(), heads: [0; ORDERS] }
    };

    /// Opens the lists for changes, which are complete when the result is dropped.
    #[inline]
    pub fn open(&mut self) -> OpenPowers<'_, MIN, ORDERS, G> {
        OpenPowers { filled: self.filled(), lists: self }
    }

    /// Returns the class of a size. It has a list if the size is from `MIN` to below `LIMIT`.
    #[inline]
    pub fn class(size: u32) -> u32 {
        leading_zeros(size)
    }

    /// Returns the lowest power whose list is filled and which is at least `size`, itself a power.
    #[inline]
    pub fn first_from(&self, size: u32) -> Option<u32> {
        let large_enough = self.filled() & size.wrapping_neg();
        (large_enough != 0).then_some(large_enough & large_enough.wrapping_neg())
    }

    /// Whether no list from the power `size` to below the power `end` holds a block.
    #[inline]
    pub fn none_between(&self, size: u32, end: u32) -> bool {
        self.filled() & (end - size) == 0
    }

    /// The highest power whose list holds a block, or 0.
    pub fn largest(&self) -> u32 {
        self.filled().checked_ilog2().map_or(0, |log2| 1 << log2)
    }

    /// Returns the bitmap, which a hardened heap first compares with its copy.
    #[inline]
    fn filled(&self) -> u32 {
        if G::HARDENED
            && let &[twin] = self.twin.as_ref()
        {
            G::require(twin == self.filled);
        }
        self.filled
    }

    /// Returns the index in `heads` of a class. It is below `ORDERS` for each class in `CLASSES`.
    #[inline]
    fn index(class: u32) -> usize {
        debug_assert!(Self::CLASSES.start <= class && class < Self::CLASSES.end);
        (class - Self::CLASSES.start) as usize
    }
}

impl<const MIN: u32, const ORDERS: usize, G: Guard> Heads for Powers<MIN, ORDERS, G> {
    const CLASSES: Range<u32> = MIN.leading_zeros() + 1 - ORDERS as u32..MIN.leading_zeros() + 1;

    #[inline]
    unsafe fn head(&self, class: u32) -> Node {
        // SAFETY: the caller promises a class in `CLASSES`, whose index is below `ORDERS`.
        Node(G::decode(unsafe { *self.heads.get_unchecked(Self::index(class)) }))
    }

    fn is_filled(&self, class: u32) -> bool {
        self.filled() & 0x8000_0000 >> class != 0
    }

    fn count_filled(&self) -> u32 {
        self.filled.count_ones()
    }

    fn verify_filled(&self) {
        self.filled();
    }
}

/// The lists while they are being changed. This keeps the bitmap in a register, where the compiler
/// would otherwise load it again after each write to a block. Dropping it writes the bitmap back.
pub struct OpenPowers<'a, const MIN: u32, const ORDERS: usize, G: Guard> {
    filled: u32,
    lists: &'a mut Powers<MIN, ORDERS, G>,
}

impl<const MIN: u32, const ORDERS: usize, G: Guard> OpenPowers<'_, MIN, ORDERS, G> {
    /// Records that the empty lists from the power `size` to below the power `end` gain a block.
    #[inline]
    pub fn fill_between(&mut self, size: u32, end: u32) {
        self.filled |= end - size;
    }
}

impl<const MIN: u32, const ORDERS: usize, G: Guard> HeadsMut for OpenPowers<'_, MIN, ORDERS, G> {
    #[inline]
    unsafe fn replace_head(&mut self, class: u32, node: Node) -> Node {
        // SAFETY: the caller promises a class in `CLASSES`, whose index is below `ORDERS`.
        let old =
            unsafe { *self.lists.heads.get_unchecked(Powers::<MIN, ORDERS, G>::index(class)) };
        // SAFETY: the caller promises a class in `CLASSES`.
        unsafe { self.set_head(class, node) };
        Node(G::decode_or(old, 0))
    }

    #[inline]
    unsafe fn set_head(&mut self, class: u32, node: Node) {
        let index = Powers::<MIN, ORDERS, G>::index(class);
        // SAFETY: the caller promises a class in `CLASSES`, whose index is below `ORDERS`.
        *unsafe { self.lists.heads.get_unchecked_mut(index) } = G::encode(node.0);
    }

    #[inline]
    fn flip_filled(&mut self, class: u32) {
        self.filled ^= rotate_right(0x8000_0000, class);
    }
}

impl<const MIN: u32, const ORDERS: usize, G: Guard> Drop for OpenPowers<'_, MIN, ORDERS, G> {
    #[inline]
    fn drop(&mut self) {
        self.lists.filled = self.filled;
        if G::HARDENED
            && let [twin] = self.lists.twin.as_mut()
        {
            *twin = self.filled;
        }
    }
}

/// The least power of two that is at least `size` and at least `min`, itself such a power above
/// 1. `size` is at most 2^31.
#[inline]
pub fn round_up(size: u32, min: u32) -> u32 {
    let below = size.wrapping_sub(1) as i32;
    // The sign bit is set only for a size of 0.
    power_above((below & !(below >> 31)) as u32 | (min - 1))
}

/// The least power of two above `x`, which is from 1 to below 2^31.
#[inline]
pub fn power_above(x: u32) -> u32 {
    rotate_right(1, leading_zeros(x))
}

/// Returns how often `min` must be doubled to reach `bytes`, but at least 2 and at most `most`.
pub const fn doublings_for(bytes: usize, min: usize, most: usize) -> usize {
    let mut doublings = 2;
    while doublings < most && min << doublings < bytes {
        doublings += 1;
    }
    doublings
}
