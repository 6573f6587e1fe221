//! The *scrubber* verifies a hardened heap in small steps: each list block by block, and then the
//! marks, a slice of eight words at a time.
//!
//! Its position is two words. The *stage* counts the lists, and then the slices, that it has begun
//! in this pass. The *cursor* is a link to the next block to verify in the list that it began last.
//! The cursor is stored as that list stores its links, tag included, so it can be compared and
//! copied without being verified.
//!
//! # Invariant
//!
//! The cursor is below `LOWEST_ADDR`, or leads to a node that is now in that list. `pop` and
//! `unlink` keep it so by calling `pass_scrubber`.

use super::opaque::hidden;
use super::{Code, Heads, LOWEST_ADDR, Marks, Node, Shape, Store, unrolled};

/// The words of marks in a slice.
const MARK_WORDS: u32 = 8;

impl<S: Shape, const REGIONS: usize> Store<S, REGIONS> {
    /// Moves the cursor to the next node if it stands at `node`, which is about to leave its list.
    ///
    /// # Safety
    ///
    /// `node` is in an intact list of this store, whose tag is `tag`.
    #[inline(always)]
    pub(super) unsafe fn pass_scrubber(&mut self, node: Node, tag: u32) {
        if S::Guard::HARDENED {
            // SAFETY: the links of a listed node are written words of a free block.
            let next = unsafe { self.read_coded(node.0, S::LINKS + 1) };
            if let [_, cursor] = self.scrubber.as_mut()
                && *cursor == encode_by_shift(node.0 ^ tag)
            {
                *cursor = next;
            }
        }
    }

    /// Takes one step, and returns true if that ended a pass over the heap.
    ///
    /// # Safety
    ///
    /// `heads` are the intact lists of this store, and `tag_of` returns the tag of a class. Each
    /// block in a list whose tag is 0 is [sized](Self::size).
    pub unsafe fn scrub<H: Heads>(&mut self, heads: &H, tag_of: impl Fn(u32) -> u32) -> bool {
        let &[stage, link] = self.scrubber.as_ref() else { return true };
        let (mut stage, mut link) = (S::Guard::decode(stage), S::Guard::decode(link));
        let (first, lists) = (H::CLASSES.start, H::CLASSES.len() as u32);
        self.verify_regions();
        heads.verify_filled();
        // Reading the byte counts verifies them.
        self.free();
        if link >= LOWEST_ADDR {
            let tag = tag_of(first + stage - 1);
            // SAFETY: by this file's invariant the cursor leads to a node in the list that was
            // begun last, and `tag` is that list's.
            link = unsafe { self.scrub_block(Node(link ^ tag), tag) }.0 ^ tag;
        } else if stage < lists {
            // SAFETY: `stage` is below the number of classes.
            (stage, link) =
                (stage + 1, unsafe { heads.head(first + stage) }.0 ^ tag_of(first + stage));
        } else {
            stage = if self.scrub_marks(stage - lists) { stage + 1 } else { 0 };
        }
        if let [stored_stage, stored_link] = self.scrubber.as_mut() {
            (*stored_stage, *stored_link) = (S::Guard::encode(stage), S::Guard::encode(link));
        }
        stage == 0
    }

    /// Verifies the words of a listed block, and returns the block that follows it in its list.
    ///
    /// # Safety
    ///
    /// `node` is in an intact list of this store, whose tag is `tag`. If that is 0, the block is
    /// sized.
    unsafe fn scrub_block(&self, node: Node, tag: u32) -> Node {
        if tag == 0 {
            // SAFETY: the block is sized, so its size leads back to its first word, a size word
            // too.
            unsafe { self.read(node.0 - self.size(node), 0) };
        }
        // SAFETY: `node` is listed.
        unsafe { self.prev(node, tag) };
        // SAFETY: `node` is listed.
        unsafe { self.next(node, tag) }
    }

    /// Verifies one slice of marks, numbered through all regions. It returns false if there are not
    /// so many slices.
    fn scrub_marks(&self, mut slice: u32) -> bool {
        let (word, mut found) = (Marks::<S>::SPAN, None);
        self.for_each_span(|span| {
            let slices = span.len / (MARK_WORDS * word) + 2;
            if slice < slices && found.is_none() {
                found = Some((span, slice));
            }
            slice = slice.wrapping_sub(slices);
        });
        let Some((span, slice)) = found else { return false };
        let marks = self.marks(span.start);
        let verify = |index: u32| {
            // SAFETY: `min` keeps the address among the region's blocks or at their end.
            unsafe {
                marks.verify(span.start + ((slice * MARK_WORDS + index) * word).min(span.len))
            }
        };
        unrolled!(index in [0, 1, 2, 3, 4, 5, 6, 7] if < MARK_WORDS, { verify(index) });
        true
    }
}

/// Computes a hardened heap's `encode` without a multiplication, which may take 32 cycles on a core
/// without CLZ.
#[inline(always)]
fn encode_by_shift(value: u32) -> u32 {
    value.wrapping_sub(if cfg!(no_clz) { hidden(value << 2) } else { value << 2 })
}
