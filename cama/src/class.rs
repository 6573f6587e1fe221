//! Which free list holds a run. This file only computes, and touches no memory.
//!
//! A *group* is a sixteenth of a way, which is 8 sets by default. The lists form a grid, with a
//! *row* for each group and one more, and in each row a list for each of 32 *classes* of size.
//!
//! | row | class | runs, at a way of 4 KiB |
//! | --- | --- | --- |
//! | the group in which the run starts | 1 to 15 | *short* ones, of 16, 32, ... 240 bytes |
//! | | 16 to 31 | longer ones that end 1, 2, ... 16 groups after the one in which they start |
//! | 16, for *large* runs in any set | 0 to 31 | from 4,096, 6,144, 8,192, 12,288, ... bytes |
//!
//! Because the middle classes count groups and not bytes, a list says in which group its runs end:
//!
//! ```text
//! groups   | 3         | 4         | 5         | 6
//! a run          |------------------------|           row 3, class 15 + 2
//! ```
//!
//! A set of classes is a word in which class 0 is the top bit, so that counting leading zeros finds
//! the smallest class.

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Addr, leading_zeros};

use crate::memory::WORD;
use crate::shape::Shape;

/// A row has as many classes as its bitmap, one word, has bits.
pub(crate) const CLASSES: u32 = u32::BITS;

/// Half of a row's classes count groups, and they must reach around a way.
pub(crate) const GROUPS: u32 = CLASSES / 2;

/// One row for each group, and one for the large runs.
pub(crate) const ROWS: u32 = GROUPS + 1;

/// The last class of the other half, which holds the runs that are shorter than a group.
const LAST_SHORT: u32 = CLASSES - GROUPS - 1;

/// The set that holds only `class % CLASSES`.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn bit(class: u32) -> u32 {
    0x8000_0000_u32.rotate_right(class)
}

/// The set of `class`, which is below 32, and of all larger classes.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn classes_from(class: u32) -> u32 {
    u32::MAX.wrapping_shr(class)
}

/// The set of the classes that are larger than `class`, which is below 32.
#[inline(always)]
pub(crate) fn classes_above(class: u32) -> u32 {
    classes_from(class) >> 1
}

/// Keeps only the largest of `classes`. That is the lowest set bit, the only one that a number
/// shares with its negation.
#[inline(always)]
pub(crate) fn largest_of(classes: u32) -> u32 {
    classes & classes.wrapping_neg()
}

/// The classes of the large runs that have a way and a half or more, which is all but class 0.
/// Wherever such a run starts, it holds half a way from any set on, and so it holds an area.
#[inline(always)]
pub(crate) fn very_large() -> u32 {
    classes_from(1)
}

/// The classes of a group's runs that end at least `groups` groups after the start of that group.
#[cfg_attr(not(dev), inline(always))]
pub(crate) fn reaching(groups: u32) -> u32 {
    classes_from(LAST_SHORT).unbounded_shr(groups)
}

/// The index of a row, which is below [`ROWS`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Row(u32);

impl Row {
    /// The row of the large runs.
    pub(crate) const LARGE: Self = Self(GROUPS);

    /// The row of a group. Groups repeat with each way, so any number will do.
    #[inline(always)]
    pub(crate) fn of_group(group: u32) -> Self {
        Self(group % GROUPS)
    }

    /// # Safety
    ///
    /// `index` is below [`ROWS`].
    #[inline(always)]
    pub(crate) unsafe fn new(index: u32) -> Self {
        Self(index)
    }

    #[inline(always)]
    pub(crate) fn index(self) -> u32 {
        self.0
    }
}

/// One of the [`COUNT`](Self::COUNT) lists, as the offset of its head among the heads, plus
/// [`TAG`](Self::TAG). This *tagged* number is also the `prev` of the list's first run, where it
/// cannot be taken for an address. So the heap holds no pointer to itself, and can be moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct List(u32);

impl List {
    pub(crate) const COUNT: u32 = ROWS * CLASSES;

    /// It makes the number odd, which the address of a run never is.
    pub(crate) const TAG: u32 = 1;

    /// Class 0 of row 0, which stands in where a list is wanted for a run that is empty.
    pub(crate) const FIRST: Self = Self(Self::TAG);

    /// Class 0 of the large runs, which have less than a way and a half.
    pub(crate) const LEAST_LARGE: Self = Self(WORD * Row::LARGE.0 * CLASSES + Self::TAG);

    /// # Safety
    ///
    /// `class` is below [`CLASSES`].
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn new(row: Row, class: u32) -> Self {
        Self(WORD * (row.0 * CLASSES + class) + Self::TAG)
    }

    /// The list of the smallest of `classes` in `row`.
    ///
    /// # Safety
    ///
    /// `classes` is not empty.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn smallest(row: Row, classes: u32) -> Self {
        // SAFETY: a word that is not zero has fewer than 32 leading zeros.
        unsafe { Self::new(row, leading_zeros(classes)) }
    }

    /// # Safety
    ///
    /// `tagged` came from [`tagged`](Self::tagged), as the `prev` of a list's first run has.
    #[inline(always)]
    pub(crate) unsafe fn from_tagged(tagged: u32) -> Self {
        Self(tagged)
    }

    /// The list that `prev` names, or `None` if it is the address of a run.
    ///
    /// # Safety
    ///
    /// `prev` is that of a listed run.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn named_by(prev: u32) -> Option<Self> {
        (prev % 2 == Self::TAG).then_some(Self(prev))
    }

    #[inline(always)]
    pub(crate) fn tagged(self) -> u32 {
        self.0
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn row(self) -> Row {
        Row(self.0 / WORD / CLASSES)
    }

    /// The list's bit in the bitmap of its row.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn bit(self) -> u32 {
        bit(self.0 / WORD)
    }
}

/// A [`List`] without its tag, for a field of the heap: all bytes of an empty heap must be zero.
#[derive(Clone, Copy)]
pub(crate) struct SavedList(u32);

impl SavedList {
    pub(crate) const FIRST: Self = Self(0);

    #[inline(always)]
    pub(crate) fn new(list: List) -> Self {
        Self(list.0 - List::TAG)
    }

    #[inline(always)]
    pub(crate) fn list(self) -> List {
        List(self.0 + List::TAG)
    }
}

impl<G: Geometry> Shape<G> {
    /// The bytes of a group: 256.
    pub(crate) const GROUP: u32 = Self::WAY / GROUPS;

    /// The step in size from one class of short runs to the next: 16.
    const SHORT: u32 = Self::GROUP / (LAST_SHORT + 1);

    /// A run is large if it ends this far from the start of its group, or farther: that is one
    /// group more than the last class counts.
    pub(crate) const MIN_LARGE: u32 = Self::WAY + Self::GROUP;

    /// The first size that has no class. Large runs start at a way, with two classes a doubling.
    pub(crate) const BEYOND: u32 = Self::WAY.saturating_mul(1 << (CLASSES / 2));

    /// The row of the group that holds `addr`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn group_of(addr: Addr) -> Row {
        Row(addr / Self::GROUP % GROUPS)
    }

    /// How many groups `size` bytes at `addr` reach into, their first one included. This is a
    /// division that rounds up, for which `div_ceil` would take two instructions more.
    #[inline(always)]
    pub(crate) fn reach(addr: Addr, size: u32) -> u32 {
        (addr % Self::GROUP + size + Self::GROUP - 1) >> const { Self::GROUP.ilog2() }
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn is_large(from: Addr, size: u32) -> bool {
        from % Self::GROUP + size >= Self::MIN_LARGE
    }

    /// The class of a run of `size` bytes at `from`. If the run is not large, the quotient is at
    /// most `GROUPS`, so the class is below [`CLASSES`]. With a `from` of 0, this is the smallest
    /// class in which a run of that size can be.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn class_of(from: Addr, size: u32) -> u32 {
        match size < Self::GROUP {
            true => size / Self::SHORT,
            false => LAST_SHORT + (from % Self::GROUP + size) / Self::GROUP,
        }
    }

    /// The class of a large run. It is below [`CLASSES`] if `size` is at least a way and less than
    /// [`BEYOND`](Self::BEYOND).
    ///
    /// The class is twice the doublings from a way up to `size`, which are
    /// `31 - zeros - log2(WAY)`, plus 1 in the upper half of a doubling. The top two bits of `size`
    /// are 2 in the lower half and 3 in the upper one, and subtracting that 2 turns the 31 into 30.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn large_class_of(size: u32) -> u32 {
        let zeros = leading_zeros(size);
        (size.wrapping_shl(zeros) >> 30) + 2 * (30 - Self::WAY.ilog2()) - 2 * zeros
    }

    /// The classes of a group in which every run has at least `size` bytes. A class that counts
    /// groups must count one to spare, since its runs may start at the very end of their first.
    #[inline(always)]
    pub(crate) fn sure_to_hold(size: u32) -> u32 {
        match size <= Self::GROUP {
            true => classes_from(size.div_ceil(Self::SHORT)),
            false => classes_from(LAST_SHORT + 1).unbounded_shr(size.div_ceil(Self::GROUP)),
        }
    }
}
