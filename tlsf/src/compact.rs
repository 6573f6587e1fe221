//! The steps of the algorithm, for a build that is to be small. The three kinds of free block share
//! their code, and so do all callers. `fast.rs` has the same steps for speed.

use steadyheap_common::Guard;
use steadyheap_common::internal::{Addr, Heads, Marks, Node, Span};

use crate::class::{Class, MIN_BLOCK};
use crate::heap::Tlsf;
use crate::memory::{Edge, PAIR, SIZED, Tagged, flip_if_shared, make_loose};

impl<const LEVELS: usize, const REGIONS: usize, G: Guard> Tlsf<LEVELS, REGIONS, G> {
    /// Finds room for `size` bytes at a multiple of `mask + 1`, takes it out of the lists, and
    /// returns its address. The room is then in hand, and what was left of its free block is filed
    /// again.
    ///
    /// # Safety
    ///
    /// `size` is a multiple of 4 and at least 8, and `mask + 1` is a power of two. `own` has a
    /// list, and is the class of `size + (mask & !7)`, so that every block of a higher class has
    /// the room.
    #[cfg_attr(not(dev), inline(always))]
    pub(crate) unsafe fn take(&mut self, own: Class, size: u32, mask: u32) -> Option<Addr> {
        // The head of the request's own class is a closer fit than any block of a higher one.
        // SAFETY: the caller promises that `own` has a list.
        let (mut class, mut head) = (own, unsafe { self.lists.head(own.0) });
        let (mut start, mut tag) = (0, SIZED);
        let mut fits = false;
        if head.0 != Node::NONE.0 {
            let room = if own.0 == Class::FIRST.0 {
                tag = PAIR;
                MIN_BLOCK
            } else {
                // SAFETY: `head` is listed above the first class, so it is a sized block (Lists).
                unsafe { self.memory.size(head) }
            };
            start = head.0 - room;
            fits = self.memory.gap(start, mask) + size <= room;
        }
        if !fits {
            class = self.lists.first_above(own)?;
            // SAFETY: the bitmap has bits only for classes that have a list (Lists).
            head = unsafe { self.lists.head(class.0) };
            // SAFETY: that list is filled and lies above the first, so its head is sized (Lists).
            (start, tag) = (head.0 - unsafe { self.memory.size(head) }, SIZED);
        }
        // SAFETY: on both paths `head` is the first node of the list of `class`, and `tag` is its
        // tag.
        unsafe { self.memory.pop(&mut self.lists, class.0, head, tag) };
        let block = start + self.memory.gap(start, mask);
        // The gap ends at a multiple of 8, so its ends have different marks.
        if block != start {
            // SAFETY: `start..head` is in hand now, and has room for the gap and the block.
            unsafe { make_loose(&mut self.memory, start, block) };
        }
        if cfg!(tiny) {
            // SAFETY: this is what the gap and the block leave of the bytes in hand.
            unsafe { self.file(block + size, head.0) };
        } else {
            // SAFETY: this is what the gap and the block leave of the bytes in hand.
            unsafe { self.file_in_line(block + size, head.0) };
        }
        Some(block)
    }

    /// Makes `start..end`, which may be empty, a free block. Its marks are the caller's job.
    ///
    /// # Safety
    ///
    /// `start..end` is in hand.
    pub(crate) unsafe fn file(&mut self, start: Addr, end: Addr) {
        // SAFETY: the caller promises that the bytes are in hand.
        unsafe { self.file_in_line(start, end) };
    }

    /// The body of [`file`](Self::file), for a caller that cannot afford a call.
    ///
    /// # Safety
    ///
    /// `start..end` is in hand.
    #[inline(always)]
    unsafe fn file_in_line(&mut self, start: Addr, end: Addr) {
        let size = end - start;
        let (class, tag) = if size > MIN_BLOCK {
            // SAFETY: the bytes are in hand, and a multiple of 4 above 8 is at least 12.
            unsafe { self.memory.set_size(start, Node(end), size) };
            // SAFETY: `size` is above 8.
            (unsafe { Class::of(size) }, SIZED)
        } else if size == MIN_BLOCK {
            (Class::FIRST, PAIR)
        } else {
            if size != 0 {
                // SAFETY: the bytes are in hand, and there are some.
                unsafe { make_loose(&mut self.memory, start, end) };
                // SAFETY: `start` lies among the blocks of a region, whose marks these are.
                unsafe { flip_if_shared(&self.memory.marks(start), start, end) };
            }
            return;
        };
        // SAFETY: the links are the last 8 of the bytes in hand, the size of any block has a list
        // (Tiling), and `tag` is the tag of that list.
        unsafe { self.memory.push(&mut self.lists, class.0, Node(end), tag) };
    }

    /// Frees blocks that are new to the heap, as if they had been one used block.
    ///
    /// # Safety
    ///
    /// The store has just returned `blocks`, from a region of at most `MAX_REGION` bytes.
    #[inline(always)]
    pub(crate) unsafe fn file_new<const MERGES: bool>(&mut self, blocks: Span) {
        // SAFETY: new blocks are in hand and have 8 bytes or more. Their marks are clear, as those
        // of a used block are, unless a free block ends where they start.
        unsafe { self.merge(blocks.start, blocks.start + blocks.len) };
    }

    /// Dissolves the free block that ends at `end`, and returns its start.
    ///
    /// # Safety
    ///
    /// A free block ends at `end`, and `marks` are those of its region.
    #[cfg_attr(not(dev), inline(always))]
    pub(crate) unsafe fn absorb_before(&mut self, end: Addr, marks: &Marks<Tagged<G>>) -> Addr {
        // SAFETY: the caller promises that a free block ends here.
        let last = unsafe { Edge::last(&self.memory, end) };
        let start = end
            - if last.is_sized() {
                // SAFETY: the last word says that the block is sized (Words).
                unsafe { self.memory.size(Node(end)) }
            } else {
                last.length()
            };
        // SAFETY: the size came from the block's own words, so `start..end` is that block.
        unsafe { self.dissolve(start, end, last, marks) };
        start
    }

    /// Dissolves the free block that starts at `start`, and returns its end.
    ///
    /// # Safety
    ///
    /// A free block starts at `start`, and `marks` are those of its region.
    #[inline(always)]
    pub(crate) unsafe fn absorb_after(&mut self, start: Addr, marks: &Marks<Tagged<G>>) -> Addr {
        // SAFETY: the caller promises that a free block starts here.
        let first = unsafe { Edge::first(&self.memory, start) };
        let end = start + first.length();
        // SAFETY: the size came from the block's own word, so `start..end` is that block.
        unsafe { self.dissolve(start, end, first, marks) };
        end
    }

    /// *Dissolves* a free block: undoes [`file`](Self::file), so that its bytes are in hand.
    ///
    /// # Safety
    ///
    /// `start..end` is a free block, `edge` is its first or last word, and `marks` are those of its
    /// region.
    #[cfg_attr(not(tiny), inline(always))]
    unsafe fn dissolve(&mut self, start: Addr, end: Addr, edge: Edge, marks: &Marks<Tagged<G>>) {
        if edge.is_loose() {
            // SAFETY: a region's marks cover the start of each of its blocks.
            unsafe { flip_if_shared(marks, start, end) };
        } else {
            // SAFETY: a free block that is not loose is listed (Lists), and both its edges have the
            // tag of its list in their lowest bit (Words).
            unsafe { self.memory.unlink(&mut self.lists, None, Node(end), edge.tag()) };
        }
    }
}
