//! The tables, and the two places where they can be. Every access to them is made here.
//!
//! ```text
//! offset   0             FILLED            HEADS               DIRECTORY              BYTES
//!          | copy        | bitmaps         | heads             | directory            |
//! words      16            17, one a row     544, one a list     SPANS for each region
//! ```
//!
//! A row's bitmap has a bit for each of its lists that holds a run. The copy repeats the bitmaps of
//! the 16 groups, so that a search can step back from any group without wrapping its index. A head
//! is the address of the first run of a list, and an entry of the directory that of a descriptor.
//!
//! [`Inline`] tables are an array with this layout. [`Confined`] ones are the same words, cut into
//! strips that lie a way apart:
//!
//! ```text
//! way 0    | header | offsets 0 to 255   | blocks and runs ...
//! way 1    | header | offsets 256 to 511 | blocks and runs ...
//!          |<---- in the reserved sets ->|
//! ```

use core::mem::MaybeUninit;

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::class::{GROUPS, List, ROWS, Row};
use crate::memory::{HEADER, Memory, WORD, Word};
use crate::shape::Shape;

/// Where a [`Cama`](crate::Cama) keeps its control tables: [`Inline`] or [`Confined`]. Sealed.
pub trait Tables: sealed::Tables + 'static {}

/// The tables are part of the heap's own bytes. Put the heap's `static` in uncached memory, such
/// as DTCM, and they touch no cache set at all.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Inline;

/// The tables lie in the reserved sets of the first ways of the first region.
///
/// What remains of the heap's own bytes must lie in the reserved sets as well, or the heap refuses
/// that region: put its `static` where they start, by default at a multiple of a way. The lock and the
/// counters of a `Heap`, and the position that `Sliced` keeps, lie behind those bytes, and that test does
/// not cover them. So compare the size of the whole `static` with that of the reserved sets.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Confined;

impl Tables for Inline {}
impl Tables for Confined {}

const FILLED: u32 = WORD * GROUPS;
const HEADS: u32 = FILLED + WORD * ROWS;
const DIRECTORY: u32 = HEADS + WORD * List::COUNT;

/// The offset of a word that the tables have: a multiple of 4 below `Words::BYTES`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Offset(u32);

impl Offset {
    /// The bitmap of `row`. A `Row` is below `ROWS`, so this lies below `HEADS`.
    #[inline(always)]
    pub(crate) fn bitmap(row: Row) -> Self {
        Self(FILLED + WORD * row.index())
    }

    /// The bitmap of the group `index % GROUPS`: its copy, or from `GROUPS` on the bitmap itself.
    ///
    /// # Safety
    ///
    /// `index` is below `2 * GROUPS`.
    #[inline(always)]
    pub(crate) unsafe fn bitmap_twice(index: u32) -> Self {
        Self(WORD * index)
    }

    /// The head of `list`. A `List` is one of `List::COUNT`, so this lies below `DIRECTORY`.
    #[inline(always)]
    pub(crate) fn head(list: List) -> Self {
        Self(HEADS - List::TAG + list.tagged())
    }

    /// The entry of the directory for the span with this index.
    ///
    /// # Safety
    ///
    /// `span` is below `SPANS * REGIONS` of the tables with which the offset is used.
    #[inline(always)]
    pub(crate) unsafe fn entry(span: u32) -> Self {
        Self(DIRECTORY + span * WORD)
    }
}

mod sealed {
    pub trait Tables {
        const CONFINED: bool;
        /// What the `Cama` itself holds. It consists of one `u32` or more, without padding.
        type Store<const SPANS: usize, const REGIONS: usize>: Send;
    }
}

/// The words of inline tables, which are `Words::BYTES` in all.
#[repr(C)]
pub struct Arrays<const SPANS: usize, const REGIONS: usize> {
    lists: [u32; (DIRECTORY / WORD) as usize],
    directory: [[u32; SPANS]; REGIONS],
}

impl sealed::Tables for Inline {
    const CONFINED: bool = false;
    type Store<const SPANS: usize, const REGIONS: usize> = Arrays<SPANS, REGIONS>;
}

impl sealed::Tables for Confined {
    const CONFINED: bool = true;
    /// The address of the word at offset 0, behind the header of the first strip.
    type Store<const SPANS: usize, const REGIONS: usize> = Addr;
}

/// The tables, wherever they are. Inline ones always *exist*. Confined ones exist once
/// [`settle`](Self::settle) has run, which is so in every heap that has a region.
pub(crate) struct Words<T: Tables, const SPANS: usize, const REGIONS: usize>(
    T::Store<SPANS, REGIONS>,
);

impl<T: Tables, const SPANS: usize, const REGIONS: usize> Words<T, SPANS, REGIONS> {
    pub(crate) const CONFINED: bool = T::CONFINED;
    const BYTES: u32 = DIRECTORY + WORD * (SPANS * REGIONS) as u32;

    pub(crate) const fn new() -> Self {
        // SAFETY: both kinds of store consist of `u32`s, for which zero is a valid value.
        Self(unsafe { MaybeUninit::zeroed().assume_init() })
    }

    /// The number of strips that the tables take.
    pub(crate) const fn strips<G: Geometry>() -> u32 {
        if T::CONFINED { Self::BYTES.div_ceil(Shape::<G>::STRIP_PAYLOAD) } else { 0 }
    }

    /// Puts confined tables into the strips from `first` on, and clears them.
    ///
    /// # Safety
    ///
    /// `first` is a start of the reserved sets. The [`strips`](Self::strips) that start there, a
    /// way apart, lie in a region of `memory`, and serve nothing else from now on.
    pub(crate) unsafe fn settle<G: Geometry>(&mut self, memory: &mut Memory<REGIONS>, first: Addr) {
        if T::CONFINED {
            // SAFETY: the store of confined tables is one `u32`, which is at offset 0.
            unsafe { self.own_word_mut(0).write(first + HEADER) };
            for offset in (0..Self::BYTES).step_by(WORD as usize) {
                // SAFETY: the strips are known since the write above, and the loop gives only
                // multiples of 4 below `BYTES`. Zero is right for each word of a heap without runs.
                unsafe { self.set::<G>(memory, Offset(offset), 0) };
            }
        }
    }

    /// Reads the word at `at`.
    ///
    /// # Safety
    ///
    /// The tables exist. Confined ones were settled with this `memory` and this `G`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn get<G: Geometry>(&self, memory: &Memory<REGIONS>, at: Offset) -> u32 {
        match T::CONFINED {
            // SAFETY: the tables are settled, and `settle` wrote each of their words.
            true => unsafe { memory.get(self.in_strip::<G>(at)) },
            // SAFETY: the store is `Arrays`, of `BYTES` bytes, and an `Offset` is below that.
            false => unsafe { self.own_word(at.0).read() },
        }
    }

    /// Writes the word at `at`.
    ///
    /// # Safety
    ///
    /// The tables exist, and confined ones were settled with this `memory` and this `G`. The caller
    /// keeps the heap's invariants about that word.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set<G: Geometry>(
        &mut self,
        memory: &mut Memory<REGIONS>,
        at: Offset,
        to: u32,
    ) {
        match T::CONFINED {
            // SAFETY: the tables are settled, so the word is in a strip. The caller vouches for
            // `to`.
            true => unsafe { memory.set(self.in_strip::<G>(at), to) },
            // SAFETY: the store is `Arrays`, of `BYTES` bytes, and an `Offset` is below that.
            false => unsafe { self.own_word_mut(at.0).write(to) },
        }
    }

    /// Where in its strip the word at `at` lies.
    ///
    /// # Safety
    ///
    /// The tables are confined, and were settled with this `G`.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn in_strip<G: Geometry>(&self, at: Offset) -> Word {
        // SAFETY: the store of confined tables is one `u32`, which is at offset 0.
        let first = unsafe { self.own_word(0).read() };
        let bytes = Shape::<G>::STRIP_PAYLOAD;
        // CACHE: whole ways do not change the set, and the remainder stays within a strip.
        // SAFETY: `at` is below `BYTES`, so the quotient is below `strips()`. The caller of
        // `settle` gave that many strips, and each has `bytes` bytes behind its header.
        unsafe { Word::in_strip(first + at.0 / bytes * Shape::<G>::WAY + at.0 % bytes) }
    }

    /// A pointer `offset` bytes into the store. Whoever uses it must show that it is in bounds.
    #[cfg_attr(not(compact), inline(always))]
    fn own_word(&self, offset: u32) -> *const u32 {
        debug_assert!((offset as usize) < size_of::<Self>());
        (&raw const self.0).cast::<u32>().wrapping_byte_add(offset as usize)
    }

    /// [`own_word`](Self::own_word) for a write.
    #[cfg_attr(not(compact), inline(always))]
    fn own_word_mut(&mut self, offset: u32) -> *mut u32 {
        debug_assert!((offset as usize) < size_of::<Self>());
        (&raw mut self.0).cast::<u32>().wrapping_byte_add(offset as usize)
    }
}
