//! The free lists: for each set, one for each size class. A list's blocks all start in its set, so
//! a call to that set can link and unlink them.
//!
//! ```text
//! in the tables           in a region, all in one set
//! heads[class] ---------> | header | prev: class + 1 | next | --> | header | prev | next: 0 |
//! ```
//!
//! Three levels of bitmaps find a block without a loop. For them the sets are laid out in *rows* of
//! 32, so that a *column* is the sets that are equal modulo 32. `classes` leads to a class that has
//! a block, `columns` to a column, and the `filled` of that column's sets to a set.

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Addr, LOWEST_ADDR, unrolled};

use crate::classes::{CLASSES, class_of};
use crate::memory::{Memory, NO_NEXT};

/// There are as many columns as a word has bits.
pub(crate) const COLUMNS: u32 = u32::BITS;

/// Runs `$body` for each row but the first, without a loop in the machine code. A build for speed
/// unrolls a loop of up to four rows itself, and makes the best code of that.
macro_rules! for_later_rows {
    ($row:ident => $body:block) => {
        if const { cfg!(not(compact)) && Self::ROWS <= 4 } {
            for $row in 1..Self::ROWS $body
        } else {
            unrolled!($row in [
                1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16,
                17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31
            ] if < Self::ROWS, $body);
        }
    };
}

/// The `prev` of the first block of a list. It is below [`LOWEST_ADDR`], so it is no address, and
/// it tells `unlink` the class without a look at the block's size.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn first_of(class: u32) -> Addr {
    class + 1
}

/// The lists of one set.
#[derive(Clone, Copy)]
pub(crate) struct OfSet {
    /// A bit for each list that holds a block.
    filled: u32,
    /// The first block of each list, or [`NO_NEXT`].
    heads: [Addr; CLASSES as usize],
}

/// The heads of all lists, and their bitmaps.
///
/// Invariant LISTS: a list holds exactly the listed blocks whose header is in its set and whose
/// size is in its class. So each head and each `next` is [`NO_NEXT`] or the header of such a block,
/// and each `prev` is such a header or the [`first_of`] the class. A bit in a bitmap is set exactly
/// if a list that it stands for has a block. Only `link` and `unlink` change any of this.
#[repr(C)]
pub(crate) struct Lists<G: Geometry> {
    /// A bit for each class that has a block in any set.
    classes: u32,
    /// The number of listed blocks less the number of used ones. It only guides the search.
    pub(crate) surplus: i32,
    /// For each class, a bit for each column in which some set has a block of that class.
    columns: [u32; CLASSES as usize],
    sets: G::PerSet<OfSet>,
}

/// The set that `addr` maps to.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn set_of<G: Geometry>(addr: Addr) -> u32 {
    addr / G::LINE as u32 % G::SETS as u32
}

/// The word that has the bits for whose index `is_set` holds. It has no loop, and no 32 copies of
/// `is_set` either.
fn bits_where(is_set: impl Fn(u32) -> bool) -> u32 {
    #[inline(never)]
    fn byte(first: u32, is_set: &impl Fn(u32) -> bool) -> u32 {
        let mut bits = 0;
        unrolled!(bit in [0, 1, 2, 3, 4, 5, 6, 7] { bits |= u32::from(is_set(first + bit)) << bit });
        bits << first
    }
    byte(0, &is_set) | byte(8, &is_set) | byte(16, &is_set) | byte(24, &is_set)
}

impl<G: Geometry> Lists<G> {
    const ROWS: u32 = (G::SETS as u32).div_ceil(COLUMNS);

    /// The classes that have a block in any set.
    #[inline(always)]
    pub(crate) fn classes(&self) -> u32 {
        self.classes
    }

    /// The classes that have a block in `set`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn filled(&self, set: u32) -> u32 {
        self.sets.as_ref()[set as usize % G::SETS].filled
    }

    /// The first block of a list, or [`NO_NEXT`].
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn head(&self, set: u32, class: u32) -> Addr {
        self.sets.as_ref()[set as usize % G::SETS].heads[(class % CLASSES) as usize]
    }

    /// A set that has a block of `class`, if any set has one.
    #[cfg_attr(not(compact), inline(always))]
    fn set_with(&self, class: u32) -> u32 {
        let column = self.columns[(class % CLASSES) as usize].trailing_zeros();
        let mut found = column;
        for_later_rows!(row => {
            if self.filled(column % COLUMNS + row * COLUMNS) & 1 << class != 0 {
                found = column + row * COLUMNS;
            }
        });
        found
    }

    /// The first block of `class` in some set. It is a listed block if `class` is one of
    /// [`classes`](Self::classes).
    #[inline(always)]
    pub(crate) fn head_in_any_set(&self, class: u32) -> Addr {
        self.head(self.set_with(class), class)
    }

    /// Puts `block` at the front of its list. It touches only the set of `block`.
    ///
    /// # Safety
    ///
    /// `block` is the header of a free block of `size` bytes in `memory`, and is in no list yet.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn link<const R: usize>(
        &mut self,
        memory: &mut Memory<R>,
        block: Addr,
        size: u32,
    ) {
        // CACHE: the list is chosen by the set of the header, so all its blocks share that set.
        // The remainders change nothing, but spare a panic where the callees are not in line.
        let (set, class) = (set_of::<G>(block), class_of(size / G::LINE as u32) % CLASSES);
        self.surplus += 1;
        let own = &mut self.sets.as_mut()[set as usize % G::SETS];
        let next = core::mem::replace(&mut own.heads[class as usize], block);
        // SAFETY: the caller promises a free block, which is now the first of its list.
        unsafe {
            memory.set_prev(block, first_of(class));
            memory.set_next(block, next);
        }
        if next != NO_NEXT {
            // SAFETY: `next` was the head of the list, so by LISTS it is a listed block.
            return unsafe { memory.set_prev(next, block) };
        }
        own.filled |= 1 << class;
        self.columns[class as usize] |= 1 << (set % COLUMNS);
        self.classes |= 1 << class;
    }

    /// Takes `block` out of its list. It touches only the set of `block`.
    ///
    /// # Safety
    ///
    /// `block` is in a list, and lies in `memory`. The caller answers for its bytes from now on.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn unlink<const R: usize>(&mut self, memory: &mut Memory<R>, block: Addr) {
        self.surplus -= 1;
        // CACHE: by LISTS, both neighbours in the list are in the set of `block`.
        // SAFETY: the caller promises that `block` is in a list.
        let (prev, next) = unsafe { memory.links(block) };
        if next != NO_NEXT {
            // SAFETY: by LISTS, a `next` other than `NO_NEXT` is a listed block.
            unsafe { memory.set_prev(next, prev) };
        }
        if prev >= LOWEST_ADDR {
            // SAFETY: by LISTS, a `prev` that is an address is a listed block.
            return unsafe { memory.set_next(prev, next) };
        }
        let (set, class) = (set_of::<G>(block), prev - 1);
        // SAFETY: by LISTS, a `prev` that is no address is the `first_of` a class, one above it.
        unsafe { core::hint::assert_unchecked(class < CLASSES) };
        let own = &mut self.sets.as_mut()[set as usize % G::SETS];
        own.heads[class as usize] = next;
        if next != NO_NEXT {
            return;
        }
        own.filled ^= 1 << class;
        if self.in_column(set % COLUMNS) & 1 << class == 0 {
            self.columns[class as usize] ^= 1 << (set % COLUMNS);
            if self.columns[class as usize] == 0 {
                self.classes ^= 1 << class;
            }
        }
    }

    /// Whether the bitmaps agree with the heads.
    pub(crate) fn are_marked(&self) -> bool {
        (0..G::SETS as u32).all(|set| self.is_set_marked(set))
            && (0..COLUMNS).all(|column| self.is_column_marked(column))
    }

    /// Whether the bitmap of `set` agrees with its heads.
    pub(crate) fn is_set_marked(&self, set: u32) -> bool {
        self.filled(set) == bits_where(|class| self.head(set, class) != NO_NEXT)
    }

    /// Whether the bits of the column `index` agree with its sets, and the bit of the class `index`
    /// with its columns.
    pub(crate) fn is_column_marked(&self, index: u32) -> bool {
        let columns = |class: u32| self.columns[(class % CLASSES) as usize];
        let filled = if (index as usize) < G::SETS { self.in_column(index) } else { 0 };
        filled == bits_where(|class| columns(class) >> index & 1 != 0)
            && (self.classes >> index & 1 != 0) == (columns(index) != 0)
    }

    /// The classes that have a block in any set of `column`.
    #[cfg_attr(not(compact), inline(always))]
    fn in_column(&self, column: u32) -> u32 {
        let mut filled = self.filled(column);
        for_later_rows!(row => { filled |= self.filled(column + row * COLUMNS) });
        filled
    }
}
