//! Size classes: a first level for each power of two from 8 bytes, cut into four.

use steadyheap_common::internal::{doublings_for, leading_zeros};

/// Sizes and addresses are multiples of this.
pub(crate) const GRANULE: u32 = 4;

/// The smallest block in use, and the smallest free block that is listed.
pub(crate) const MIN_BLOCK: u32 = 8;

/// The levels that cover a region of 2 GiB, the most that Rust allows on a 32-bit chip.
pub(crate) const MAX_LEVELS: usize = 28;

/// The `LEVELS` that a [`Tlsf`](crate::Tlsf) needs for regions of up to `bytes` bytes.
///
/// ```
/// assert_eq!(steadyheap_tlsf::levels_for(1024), 7);
/// assert_eq!(steadyheap_tlsf::levels_for(1025), 8);
/// ```
pub const fn levels_for(bytes: usize) -> usize {
    doublings_for(bytes, MIN_BLOCK as usize, MAX_LEVELS)
}

/// The number of a size class: four times the position of the size's third-highest bit, plus
/// its three highest bits. That takes four instructions, and starts at 8.
///
/// | size | 8 | 12 | 16 | 20 | 24 | 28 | 32, 36 | 40, 44 | ... | 64 to 76 |
/// | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- | --- |
/// | class | 8 | 10 | 12 | 13 | 14 | 15 | 16 | 17 | ... | 20 |
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Class(pub(crate) u32);

impl Class {
    /// The class of 8-byte blocks.
    pub(crate) const FIRST: Self = Self(8);

    /// Returns the class of a block of `size` bytes.
    ///
    /// # Safety
    ///
    /// `size` is at least [`MIN_BLOCK`].
    #[inline]
    pub(crate) unsafe fn of(size: u32) -> Self {
        let zeros = leading_zeros(size);
        // SAFETY: the caller promises 8 or more, which has at most 28 leading zeros. Saying so
        // spares the mask of the shift.
        unsafe { core::hint::assert_unchecked(size >= MIN_BLOCK && zeros <= 28) };
        let shift = 29 - zeros;
        Self(4 * shift + (size >> shift))
    }
}

/// The size of the block that serves a request of at most `isize::MAX` bytes.
#[inline]
pub(crate) fn block_size(request: usize) -> usize {
    ((request + 3) & !3).max(MIN_BLOCK as usize)
}
