//! The steps of the algorithm, for a build that is optimised for speed. Each case has code of its
//! own, and all is in line. They do the same as those of `compact.rs`, which are easier to read.

use core::hint::assert_unchecked;

use steadyheap_common::Guard;
use steadyheap_common::internal::{Addr, Heads, Marks, Node, Span, cold_path};

use crate::class::{Class, MIN_BLOCK};
use crate::heap::Tlsf;
use crate::memory::{Edge, PAIR, SIZED, Tagged, flip_if_shared, make_loose};

/// A listed block of 12 bytes or more, and the gap that a request would leave at its front.
struct Candidate {
    node: Node,
    size: u32,
    gap: u32,
}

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
    #[inline(always)]
    pub(crate) unsafe fn take(&mut self, own: Class, size: u32, mask: u32) -> Option<Addr> {
        // SAFETY: the caller promises that `own` has a list.
        let head = unsafe { self.lists.head(own.0) };
        let (class, found) = 'found: {
            // The head of the request's own class is a closer fit than any block of a higher one.
            if head != Node::NONE {
                if own != Class::FIRST {
                    // SAFETY: `head` is listed above the first class, so it is a sized block
                    // (Lists).
                    let found = unsafe { self.candidate(head, mask) };
                    if found.gap + size <= found.size {
                        break 'found (own, found);
                    }
                } else {
                    cold_path();
                    let start = head.0 - MIN_BLOCK;
                    if self.memory.gap(start, mask) == 0 {
                        // SAFETY: `head` is the first node of the list of pairs.
                        unsafe { self.memory.pop(&mut self.lists, own.0, head, PAIR) };
                        return Some(start);
                    }
                }
            }
            let class = self.lists.first_above(own)?;
            // SAFETY: the bitmap says that this class has a filled list. It lies above the first
            // class, so its head is a sized block (Lists).
            (class, unsafe { self.candidate(self.lists.head(class.0), mask) })
        };
        let head = found.node;
        let start = head.0 - found.size;
        let block = start + found.gap;
        // Listing the gap as well as the rest would add a fifth to the worst case. It ends at a
        // multiple of 8, so its ends have different marks.
        if found.gap != 0 {
            // SAFETY: the block that was found has room for the gap and the request. The gap ends 8
            // bytes or more before the block does, and so leaves its links alone.
            unsafe { make_loose(&mut self.memory, start, block) };
        }
        let end = block + size;
        let rest = head.0 - end;
        if rest > MIN_BLOCK {
            // SAFETY: `end..head` is the tail of the free block, and has 12 bytes or more.
            unsafe { self.memory.set_size(end, head, rest) };
            // The links are at the end, so a rest of the same class is filed already.
            // SAFETY: `rest` is above 8.
            let rest_class = unsafe { Class::of(rest) };
            if rest_class != class {
                // SAFETY: `head` is still the first node of its list, with its links untouched.
                unsafe { self.memory.pop(&mut self.lists, class.0, head, SIZED) };
                // SAFETY: the node has just left its list. It ends a sized block, whose size has a
                // list (Tiling).
                unsafe { self.memory.push(&mut self.lists, rest_class.0, head, SIZED) };
            }
        } else {
            cold_path();
            // SAFETY: `head` is still the first node of its list, with its links untouched.
            unsafe { self.memory.pop(&mut self.lists, class.0, head, SIZED) };
            // SAFETY: the block has left its list, so its tail is in hand.
            unsafe { self.file(end, head.0) };
        }
        Some(block)
    }

    /// Reads the size of a free block, and computes the gap that the alignment `mask + 1` needs in
    /// it.
    ///
    /// # Safety
    ///
    /// `node` is the end of a sized block.
    #[inline(always)]
    unsafe fn candidate(&self, node: Node, mask: u32) -> Candidate {
        // SAFETY: the caller promises that the block is sized.
        let size = unsafe { self.memory.size(node) };
        Candidate { node, size, gap: self.memory.gap(node.0 - size, mask) }
    }

    /// Makes `start..end`, which may be empty, a free block. Its marks are the caller's job.
    ///
    /// # Safety
    ///
    /// `start..end` is in hand.
    #[inline(always)]
    pub(crate) unsafe fn file(&mut self, start: Addr, end: Addr) {
        let size = end - start;
        let node = Node(end);
        if size > MIN_BLOCK {
            // SAFETY: the bytes are in hand, and a multiple of 4 above 8 is at least 12.
            unsafe { self.memory.set_size(start, node, size) };
            // SAFETY: the links are the last 8 of the bytes in hand. `size` is above 8, and the
            // size of any block has a list (Tiling).
            unsafe { self.memory.push(&mut self.lists, Class::of(size).0, node, SIZED) };
        } else if size == MIN_BLOCK {
            // SAFETY: the links are exactly the 8 bytes in hand, and the first class is that of
            // pairs.
            unsafe { self.memory.push(&mut self.lists, Class::FIRST.0, node, PAIR) };
        } else if size != 0 {
            // SAFETY: the bytes are in hand, and there are some.
            unsafe { make_loose(&mut self.memory, start, end) };
            // SAFETY: `start` lies among the blocks of a region, whose marks these are.
            unsafe { flip_if_shared(&self.memory.marks(start), start, end) };
        }
    }

    /// Frees blocks that are new to the heap. `MERGES` lets them merge with those before them, which
    /// a whole region does not need.
    ///
    /// # Safety
    ///
    /// The store has just returned these blocks, from a region of at most `MAX_REGION` bytes.
    /// `MERGES` is true if the region has blocks in front of them.
    pub(crate) unsafe fn file_new<const MERGES: bool>(&mut self, Span { mut start, len }: Span) {
        let (marks, end) = (self.memory.marks(start), start + len);
        // SAFETY: the store has cleared the marks of the new blocks, which now cover both their
        // ends.
        if unsafe { marks.flip(start) } && MERGES {
            // SAFETY: the mark was set, so a free block ends at `start` (Marks).
            start = unsafe { self.absorb_before(start, &marks) };
        }
        // SAFETY: `end` is the end of the region's blocks, which its marks cover.
        unsafe { marks.toggle(end) };
        // SAFETY: the store returns no fewer bytes than a cell has. Saying so spares the code for
        // smaller blocks.
        unsafe { assert_unchecked(end - start >= MIN_BLOCK) };
        // SAFETY: the new blocks and the dissolved neighbour are in hand.
        unsafe { self.file(start, end) };
    }

    /// Dissolves the free block that ends at `end`, so that its bytes are in hand, and returns its
    /// start.
    ///
    /// # Safety
    ///
    /// A free block ends at `end`, and `marks` are those of its region.
    #[inline(always)]
    pub(crate) unsafe fn absorb_before(&mut self, end: Addr, marks: &Marks<Tagged<G>>) -> Addr {
        let node = Node(end);
        // SAFETY: the caller promises that a free block ends here.
        let last = unsafe { Edge::last(&self.memory, end) };
        if last.is_sized() {
            // SAFETY: the last word says that the block is sized (Words).
            let size = unsafe { self.memory.size(node) };
            // SAFETY: a sized block is listed, with this tag (Lists).
            unsafe { self.memory.unlink(&mut self.lists, None, node, SIZED) };
            end - size
        } else if last.is_pair() {
            // SAFETY: a pair is listed in the first class, with this tag (Lists).
            unsafe { self.memory.unlink(&mut self.lists, Some(Class::FIRST.0), node, PAIR) };
            end - MIN_BLOCK
        } else {
            // SAFETY: the word of a loose block is its size (Words), so this is the block's start,
            // which the marks cover.
            unsafe { flip_if_shared(marks, end - last.size(), end) };
            end - last.size()
        }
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
        if first.is_sized() {
            // SAFETY: this is the same word again, which in a sized block is the size (Words).
            let end = start + unsafe { self.memory.read(start, 0) };
            // SAFETY: a sized block is listed by its end, with this tag (Lists).
            unsafe { self.memory.unlink(&mut self.lists, None, Node(end), SIZED) };
            end
        } else if first.is_pair() {
            // SAFETY: a pair is listed by its end in the first class, with this tag (Lists).
            unsafe {
                self.memory.unlink(
                    &mut self.lists,
                    Some(Class::FIRST.0),
                    Node(start + MIN_BLOCK),
                    PAIR,
                )
            };
            start + MIN_BLOCK
        } else {
            // SAFETY: a region's marks cover the start of each of its blocks.
            unsafe { flip_if_shared(marks, start, start + first.size()) };
            start + first.size()
        }
    }
}
