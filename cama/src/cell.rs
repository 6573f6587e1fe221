//! The bitmap of a cell, which tells the granules that are covered by blocks that start in it.
//!
//! ```text
//! the cell   | not ours | block     | hole  | block | hole | block | gap ...
//! its bits     0 0 0 0    1 1 1 1 1   0 0 0   1 1 1   0 0    1 1 1   0 0 ...
//!                       ^ start                                    ^ end
//! ```
//!
//! A block that starts in an earlier cell sets no bit here, and one that reaches beyond the last
//! bit is cut off there. This file only computes, and touches no memory.

use steadyheap_common::internal::unrolled;

/// The bytes of a granule. This is the shortest cache line, so a block can start in any set.
pub(crate) const GRANULE: u32 = 16;

/// The bytes that a bitmap of one word covers. A cell is smaller only if a way is.
pub(crate) const MAX_CELL: u32 = u32::BITS * GRANULE;

/// One bit for each granule of a cell. The first granule is the top bit, because Arm counts leading
/// zeros in one instruction. The methods take and return offsets from the cell's start, in bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bitmap(pub(crate) u32);

impl Bitmap {
    pub(crate) const EMPTY: Self = Self(0);
    pub(crate) const FULL: Self = Self(u32::MAX);

    /// The bits of a block of `size` bytes at `offset`, as far as a bitmap reaches.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn block(offset: u32, size: u32) -> Self {
        Self((!u32::MAX.unbounded_shr(size / GRANULE)).wrapping_shr(offset / GRANULE))
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// The offset at which the first block starts.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn start(self) -> u32 {
        self.free_from(0)
    }

    /// The offset at which the last block ends, or `MAX_CELL` if it reaches beyond the bitmap.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn end(self) -> u32 {
        MAX_CELL - self.0.trailing_zeros() * GRANULE
    }

    /// The free bytes from `offset` up to the next block. It is 0 if `offset` lies in a block.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn free_from(self, offset: u32) -> u32 {
        self.0.wrapping_shl(offset / GRANULE).leading_zeros() * GRANULE
    }

    /// The granules between the first block and the last that no block covers.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn holes(self) -> Self {
        // `inside` has the bits from the first block on. Subtracting 1 sets those behind the last.
        let inside = u32::MAX.wrapping_shr(self.0.leading_zeros());
        Self(inside & !(self.0 | self.0.wrapping_sub(1)))
    }

    /// The offset and size of the longest hole, or of the first of several. If there is no hole, it
    /// returns the offset of the first block and a size of 0.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn longest_hole(self) -> (u32, u32) {
        // `starts` has a bit wherever `len` free granules start. If that is also so `step` granules
        // on, and `step <= len`, the two stretches join into one of `len + step`. The rising steps
        // double `len` up to 16, and the falling ones add the rest, up to the 30 that a hole can
        // have.
        let (mut starts, mut len) = (self.holes().0, 1);
        if starts == 0 {
            return (self.start(), 0);
        }
        unrolled!(step in [1, 2, 4, 8, 8, 4, 2, 1] {
            let longer = starts & (starts << step);
            if step <= len && longer != 0 {
                (starts, len) = (longer, len + step);
            }
        });
        (Self(starts).start(), len * GRANULE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_hole_is_found_at_every_place_and_length() {
        let granule = |index: u32| Bitmap::block(index * GRANULE, GRANULE);
        for (first, last) in (0..32).flat_map(|last| (0..last).map(move |first| (first, last))) {
            for middle in first..last {
                let bitmap = granule(first).with(granule(middle)).with(granule(last));
                let (front, back) = ((middle - first).saturating_sub(1), last - middle - 1);
                let (after, len) = if front >= back { (first, front) } else { (middle, back) };
                let offset = (after + len.min(1)) * GRANULE;
                assert_eq!(bitmap.longest_hole(), (offset, len * GRANULE));
                assert_eq!(bitmap.free_from(offset), len * GRANULE);
            }
        }
    }
}
