//! Size *classes*. Each set has one free list for each class, and a block's class depends on its
//! size in lines.
//!
//! | lines | classes | |
//! | --- | --- | --- |
//! | 1 to 7 | 0 to 6 | one for each size |
//! | 8 to 127 | 7 to 22 | *fine*: four for each power of two |
//! | 128 to 32,767 | 23 to 30 | *coarse*: one for each power of two |
//! | 32,768 or more | 31 | |
//!
//! A set of classes is a word with one bit for each.

use steadyheap_common::internal::leading_zeros;

/// There are as many classes as a word has bits.
pub(crate) const CLASSES: u32 = u32::BITS;

/// A fine class is told by the highest bit of a size and by this many bits below it.
const FINE_BITS: u32 = 2;

/// The number of fine classes for each power of two.
pub(crate) const FINE: u32 = 1 << FINE_BITS;

/// The size in lines at which the coarse classes start. That is a way of the default cache, and
/// blocks of a way or more are listed only when actions run short.
const COARSE_LINES: u32 = 128;

/// What [`class_of`] adds to its `shift` for a coarse class, which is 18. It makes both formulas
/// give the same class at `COARSE_LINES`.
const COARSE_BASE: u32 = {
    let shift = COARSE_LINES.ilog2() - FINE_BITS;
    FINE * shift + (COARSE_LINES >> shift) - 1 - shift
};

/// The class of a block of `lines` lines, at least one.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn class_of(lines: u32) -> u32 {
    // The number of bits below the highest three, which is 0 for up to 7 lines.
    let shift = (u32::BITS - 1 - FINE_BITS) - leading_zeros(lines | FINE);
    // The fine formula grows faster than the coarse one, so the lesser is the one that applies.
    (FINE * shift + (lines >> shift) - 1).min(shift + COARSE_BASE).min(CLASSES - 1)
}

/// The least size from `lines` on at which a class starts. That could nearly double a size in the
/// coarse classes, so such a size stays as it is unless `at_any_cost`.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn rounded_to_class(lines: u32, at_any_cost: bool) -> u32 {
    // The bits of `lines` that do not tell its class: all but the highest three, or the highest
    // one.
    let mask = match lines {
        ..COARSE_LINES => u32::MAX >> (1 + FINE_BITS),
        _ if at_any_cost => u32::MAX >> 1,
        _ => 0,
    } >> leading_zeros(lines);
    (lines + mask) & !mask
}

/// The classes from `class` on.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn from_class(class: u32) -> u32 {
    u32::MAX << class
}

/// The classes above `class`. Each of their blocks is larger than any block of `class`.
#[inline(always)]
pub(crate) fn above_class(class: u32) -> u32 {
    from_class(class) << 1
}

/// The classes that are *sure* to serve `lines`, because each of their blocks has at least so many.
/// They are those above the class of a block that is one line too short.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn sure_of(lines: u32) -> u32 {
    if lines == 1 { u32::MAX } else { above_class(class_of(lines - 1)) }
}
