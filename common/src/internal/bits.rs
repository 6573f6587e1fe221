//! Bit scans, and bitmaps in the bit order that suits the processor.

use super::opaque::keep_branch;

/// The number of zeros above the highest set bit of `x`, which is not zero.
#[cfg_attr(all(compact, no_clz), inline(never))]
#[cfg_attr(not(all(compact, no_clz)), inline(always))]
pub fn leading_zeros(x: u32) -> u32 {
    if cfg!(not(no_clz)) {
        x.leading_zeros()
    } else if cfg!(compact) {
        zeros_by_halving(x)
    } else {
        zeros_by_table(x)
    }
}

/// Counts leading zeros in little flash: three comparisons, and then a look-up in a constant that
/// has two bits for each value below 16.
#[inline(always)]
fn zeros_by_halving(mut x: u32) -> u32 {
    let mut zeros: u32 = 28;
    if x >> 16 != 0 {
        keep_branch();
        (x, zeros) = (x >> 16, 12);
    }
    if x >> 8 != 0 {
        keep_branch();
        (x, zeros) = (x >> 8, zeros - 8);
    }
    if x >> 4 != 0 {
        keep_branch();
        (x, zeros) = (x >> 4, zeros - 4);
    }
    zeros | 0x3a55_0000 << (x << 1 & 31) >> 30
}

/// Counts leading zeros quickly, by two comparisons and a table. The compiler's own routine takes
/// some 20 instructions.
#[inline(always)]
fn zeros_by_table(x: u32) -> u32 {
    static ZEROS: [u8; 256] = {
        let mut table = [0; 256];
        let mut byte: usize = 1;
        while byte < 256 {
            table[byte] = (byte as u8).leading_zeros() as u8;
            byte += 1;
        }
        table
    };
    let of = |byte: u32| u32::from(ZEROS[usize::from(byte as u8)]);
    let zeros = if x >> 16 == 0 {
        if x >> 8 == 0 {
            24 + of(x)
        } else {
            keep_branch();
            16 + of(x >> 8)
        }
    } else if x >> 24 == 0 {
        keep_branch();
        8 + of(x >> 16)
    } else {
        of(x >> 24)
    };
    // SAFETY: the table's entries are below 8, and at most 24 is added.
    unsafe { core::hint::assert_unchecked(zeros < 32) };
    zeros
}

/// Arm counts leading zeros and rotates right in one instruction, so there bit 0 of a bitmap is
/// the top bit of its word. Other processors scan up from the bottom faster.
const TOP_FIRST: bool = cfg!(target_arch = "arm");

/// Computes `word.rotate_right(by)`. In an unoptimised build, that method may call a division.
#[inline(always)]
pub(super) fn rotate_right(word: u32, by: u32) -> u32 {
    if cfg!(dev) {
        word >> (by & 31) | word << (by.wrapping_neg() & 31)
    } else {
        word.rotate_right(by)
    }
}

/// Bit `index % 32` of a bitmap's word.
#[inline]
pub fn bit(index: u32) -> u32 {
    if TOP_FIRST { rotate_right(0x8000_0000, index) } else { 1 << (index % 32) }
}

/// The bits of a word that come after `bit(index)`.
#[inline]
pub fn bits_after(index: u32) -> u32 {
    if TOP_FIRST { bit(index) - 1 } else { !1 << (index % 32) }
}

/// The index of the first set bit of `word`, which is not zero.
#[inline]
pub fn first_bit(word: u32) -> u32 {
    if TOP_FIRST { leading_zeros(word) } else { word.trailing_zeros() }
}

/// The index of the last set bit of `word`, which is not zero.
#[inline]
pub fn last_bit(word: u32) -> u32 {
    if TOP_FIRST { 31 - word.trailing_zeros() } else { 31 ^ leading_zeros(word) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_routines_agree_with_the_instruction() {
        for shift in 0..24 {
            for top in 1..512_u32 {
                for x in [top << shift, top << shift | ((1 << shift) - 1)] {
                    assert_eq!(super::zeros_by_table(x), x.leading_zeros(), "{x:#x}");
                    assert_eq!(super::zeros_by_halving(x), x.leading_zeros(), "{x:#x}");
                }
            }
        }
    }
}
