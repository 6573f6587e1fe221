//! The heads of the free lists, and a bitmap of those that hold a block.

use core::ops::Range;

use steadyheap_common::Guard;
use steadyheap_common::internal::{
    Heads, HeadsMut, Node, bit, bits_after, cold_path, first_bit, last_bit, spare, unrolled,
    word_at,
};

use crate::class::Class;

/// The heads of the lists for all sizes below `8 << LEVELS`.
#[repr(C)]
pub(crate) struct Lists<const LEVELS: usize, G: Guard> {
    /// A bit for each class, set if its list holds a block.
    /// The last three words stay zero, so a search needs no test for the end.
    filled: [u32; 7],
    /// The size of the free block that the latest merge made. It only names a list that is worth a
    /// look, so no value can do harm.
    last_freed: u32,
    /// The head of each class, in order from `Class::FIRST`. That of class `c` is word `c` of the
    /// whole struct, one instruction away.
    heads: [[u32; 4]; LEVELS],
    /// In a hardened heap, a copy of `filled`.
    twin: G::Spare<7>,
}

impl<const LEVELS: usize, G: Guard> Lists<LEVELS, G> {
    pub(crate) const EMPTY: Self =
        Self { filled: [0; 7], last_freed: 0, heads: [[0; 4]; LEVELS], twin: spare::<G, 7>() };

    /// One more than the highest class.
    const END: u32 = Class::FIRST.0 + 4 * LEVELS as u32;

    /// The lowest class above `class` that holds a block.
    #[cfg_attr(not(dev), inline(always))]
    pub(crate) fn first_above(&self, class: Class) -> Option<Class> {
        let word = Self::word(class.0);
        let above = self.filled(word) & bits_after(class.0);
        // The word that is found is `early + late`. A build for speed is faster if it has the sum
        // at once, and one for size if it adds afterwards.
        let (early, late) = if cfg!(compact) { (0, word) } else { (word, 0) };
        let (early, bits) = if above != 0 {
            (early, above)
        } else if Self::END > 32 && self.filled(word + 1) != 0 {
            (early + 1, self.filled(word + 1))
        } else if Self::END > 64 && self.filled(word + 2) != 0 {
            cold_path();
            (early + 2, self.filled(word + 2))
        } else if Self::END > 96 && self.filled(word + 3) != 0 {
            (early + 3, self.filled(word + 3))
        } else {
            cold_path();
            self.verify_filled();
            return None;
        };
        // A bit that is wrongly clear only hides a list. That matters where there is no other.
        self.verify_word(early + late);
        Some(Class(32 * (early + late) as u32 + first_bit(bits)))
    }

    /// The highest class that holds a block.
    pub(crate) fn last(&self) -> Option<Class> {
        self.verify_filled();
        let word = match self.filled {
            [0, 0, 0, 0, ..] => return None,
            [_, 0, 0, 0, ..] => 0,
            [_, _, 0, 0, ..] => 1,
            [_, _, _, 0, ..] => 2,
            _ => 3,
        };
        Some(Class(word as u32 * 32 + last_bit(self.filled[word])))
    }

    /// The size of the free block that the latest merge made. The block may be gone since.
    #[inline(always)]
    pub(crate) fn last_freed(&self) -> u32 {
        G::decode(self.last_freed)
    }

    /// Notes the size of the free block that a merge has made.
    #[inline(always)]
    pub(crate) fn note_freed(&mut self, size: u32) {
        self.last_freed = G::encode(size);
    }

    /// In a hardened heap, compares one word of the bitmap with its copy.
    #[inline]
    fn verify_word(&self, word: usize) {
        if G::HARDENED
            && let Some(&twin) = self.twin.as_ref().get(word)
        {
            G::require(twin == self.filled[word]);
        }
    }

    #[inline]
    fn filled(&self, word: usize) -> u32 {
        self.filled[word]
    }

    /// The index of a class among the heads, in words. It is below `4 * LEVELS` for each class in
    /// `CLASSES`.
    #[inline]
    fn index(class: u32) -> isize {
        debug_assert!(Class::FIRST.0 <= class && class < Self::END);
        class.wrapping_sub(Class::FIRST.0) as isize
    }

    /// The index of the word of the bitmap that has the bit of `class`.
    #[inline]
    fn word(class: u32) -> usize {
        if Self::END > 32 { class as usize / 32 % 4 } else { 0 }
    }
}

impl<const LEVELS: usize, G: Guard> Heads for Lists<LEVELS, G> {
    const CLASSES: Range<u32> = Class::FIRST.0..Self::END;

    #[inline]
    unsafe fn head(&self, class: u32) -> Node {
        // SAFETY: the caller promises a class in `CLASSES`, whose index lies within `heads`.
        let head =
            unsafe { word_at(&raw const self.heads as *const u32, Self::index(class)).read() };
        Node(G::decode_or(head, 0))
    }

    fn is_filled(&self, class: u32) -> bool {
        self.filled[Self::word(class)] & bit(class) != 0
    }

    fn count_filled(&self) -> u32 {
        let mut count = 0;
        unrolled!(word in [0, 1, 2, 3, 4, 5, 6] { count += self.filled[word as usize].count_ones() });
        count
    }

    #[cfg_attr(not(compact), inline(always))]
    fn verify_filled(&self) {
        if G::HARDENED {
            unrolled!(word in [0, 1, 2, 3, 4, 5, 6] { self.verify_word(word as usize) });
            self.last_freed();
        }
    }
}

impl<const LEVELS: usize, G: Guard> HeadsMut for Lists<LEVELS, G> {
    #[inline]
    unsafe fn replace_head(&mut self, class: u32, node: Node) -> Node {
        // SAFETY: the caller promises a class in `CLASSES`.
        let old = unsafe { self.head(class) };
        // SAFETY: it is the same class.
        unsafe { self.set_head(class, node) };
        old
    }

    #[inline]
    unsafe fn set_head(&mut self, class: u32, node: Node) {
        let heads = &raw mut self.heads as *mut u32;
        // SAFETY: the caller promises a class in `CLASSES`, whose index lies within `heads`.
        unsafe { word_at(heads, Self::index(class)).write(G::encode(node.0)) };
    }

    #[cfg_attr(not(tiny), inline(always))]
    fn flip_filled(&mut self, class: u32) {
        self.filled[Self::word(class)] ^= bit(class);
        if G::HARDENED
            && let Some(twin) = self.twin.as_mut().get_mut(Self::word(class))
        {
            *twin ^= bit(class);
        }
    }
}
