//! The integrity check of tlsf, halffit and buddy in slices. It tests what `check.rs` tests: each
//! list block by block, then the marks of each region, and at last the totals.
//!
//! # Invariant
//!
//! - **Bookmark.** The `node` of a valid [`Walk`] is `NONE`, or is now in the list that was begun
//!   last. `foresee` and `follow` move it to its successor when a call takes it out. Blocks join a
//!   list only at its head, so the part behind the bookmark never grows, and each pass ends.
//!
//! A link may be damaged, so a slice follows one only if it leads into a region, and to a place
//! where the marks have the edge of a free block.

use core::ptr::NonNull;

use super::{Addr, Call, Census, Heads, Node, Shape, Span, Store, clear_words};
use crate::error::Corruption;

/// How a heap files its free blocks.
pub trait Filing {
    /// Returns the tag of the list of `class`. Unless the shape is natural, a list with the tag 0
    /// holds sized blocks, and any other holds blocks of one cell.
    fn tag(_class: u32) -> u32 {
        0
    }

    /// Whether a block of `size` bytes belongs into the list of `class`.
    fn belongs(size: u32, class: u32) -> bool;

    /// Whether the marks and the unlisted bytes are those of a heap with these listed blocks.
    fn accounts_for(census: &Census) -> bool;
}

/// The position of a pass. The counts mean something only while the pass is quiet.
pub struct Walk {
    /// The number of lists that the pass has begun, plus that of the regions whose marks it has counted.
    stage: u32,
    /// The block that is being verified, or is next (Bookmark).
    node: Addr,
    /// The cells of that block, or else of the region, whose marks have been read.
    done: u32,
    /// The lists that hold a block.
    lists: u32,
    blocks: u32,
    bytes: u32,
    marks: u32,
}

impl Walk {
    /// The position before the first slice.
    pub const START: Self =
        Self { stage: 0, node: 0, done: 0, lists: 0, blocks: 0, bytes: 0, marks: 0 };

    /// Takes the position back to the start.
    #[inline]
    pub fn rewind(&mut self) {
        clear_words!(self.stage, self.node, self.done);
        clear_words!(self.lists, self.blocks, self.bytes, self.marks);
    }

    /// The class of the list that was begun last.
    #[inline]
    fn class<H: Heads>(&self) -> u32 {
        H::CLASSES.start + self.stage - 1
    }
}

/// What a call may do to the bookmark.
#[derive(Clone, Copy)]
pub struct Forecast {
    /// Where the bookmark goes if the call takes its block.
    successor: Addr,
    /// Before an allocation, the size of that block. Before a resize, the heap's used bytes.
    bytes: u32,
}

impl<S: Shape, const REGIONS: usize> Store<S, REGIONS> {
    /// Verifies one block with a part of its marks, or a part of a region's marks, or the totals.
    /// Returns true if that ended the pass.
    ///
    /// # Safety
    ///
    /// `heads` are the lists of this store, which `F` describes. `walk` and `quiet` are as
    /// [`Sliceable::slice`](super::Sliceable::slice) demands.
    #[inline]
    pub unsafe fn slice<F: Filing, H: Heads>(
        &self,
        heads: &H,
        walk: &mut Walk,
        quiet: bool,
    ) -> Result<bool, Corruption> {
        self.verify_regions();
        let lists = H::CLASSES.end - H::CLASSES.start;
        let mut is_head = false;
        if walk.node == Node::NONE.0 {
            if walk.stage >= lists {
                return self.slice_of_marks::<F>(heads, walk, walk.stage - lists, quiet);
            }
            // The head is verified at once, since it is the block that calls take first.
            (walk.stage, is_head) = (walk.stage + 1, true);
            // SAFETY: `stage` is from 1 to the number of classes.
            walk.node = unsafe { heads.head(walk.class::<H>()) }.0;
            if heads.is_filled(walk.class::<H>()) == (walk.node == Node::NONE.0) {
                walk.node = Node::NONE.0;
                return Err(Corruption::new("the bitmap of classes disagrees with a list", None));
            }
            if walk.node == Node::NONE.0 {
                return Ok(false);
            }
            walk.lists += 1;
        }
        // Until the block has passed, no call may trust the bookmark.
        let (node, class) = (Node(walk.node), walk.class::<H>());
        walk.node = Node::NONE.0;
        let Some(span) = self.span_of_free(node, class) else {
            return Err(Corruption::new("a list leads to no block that is marked as free", None));
        };
        // SAFETY: `node` comes from the list of `class`, and has just been found in `span`.
        unsafe { self.slice_of_block::<F>(walk, node, class, span, is_head) }.map_err(|what| {
            // SAFETY: the links lie in `span`.
            Corruption::new(what, Some(unsafe { self.pointer(Self::links(node)) }.addr().get()))
        })?;
        Ok(false)
    }

    /// Verifies the words of a listed block and the next part of the marks inside it, and sets the
    /// bookmark.
    ///
    /// # Safety
    ///
    /// `node` comes from the list of `class`, and `span_of_free` has returned `span` for it.
    #[inline]
    unsafe fn slice_of_block<F: Filing>(
        &self,
        walk: &mut Walk,
        node: Node,
        class: u32,
        span: Span,
        is_head: bool,
    ) -> Result<(), &'static str> {
        const MARKS: &str = "the marks of a free block are wrong";
        let (tag, marks) = (F::tag(class), self.marks(span.start));
        // SAFETY: the links of `node` lie in `span`.
        let (prev, next) = unsafe { (self.prev(node, tag), self.next(node, tag)) };
        if is_head && prev != class {
            return Err("a free block does not link back");
        }
        let is_sized = !S::NATURAL && tag == 0;
        let room = node.0 - span.start;
        let is_cut = is_sized && room < 12;
        // SAFETY: a size word is read only if it lies in `span`, as the links behind it do.
        let size = if is_cut { 0 } else { unsafe { self.size_in::<F>(node, class) } };
        let is_possible = size >= 12 && size <= room && size.is_multiple_of(S::GRANULE);
        if is_sized && !(is_possible && F::belongs(size, class)) {
            return Err("the size of a free block does not fit its list");
        }
        let start = if S::NATURAL { node.0 } else { node.0 - size };
        // SAFETY: the block lies in `span`, whose marks cover it.
        if !S::NATURAL && !unsafe { marks.is_set(start) } {
            return Err(MARKS);
        }
        // SAFETY: this is the first word of a sized block, which is aligned and lies in `span`.
        if is_sized && unsafe { self.read(start, 0) } != size {
            return Err("the first word of a free block is overwritten");
        }
        if next != Node::NONE {
            self.span_of_free(next, class).ok_or("a link does not lead to a free block")?;
            // SAFETY: the links of `next` have just been found in a region.
            if unsafe { self.prev(next, tag) } != node.0 {
                return Err("a link leads to a block that does not link back");
            }
        }
        // These are the cells between those of the block's two ends.
        let first = start / S::CELL + 1;
        let cells = (start / S::CELL + (start % S::CELL + size) / S::CELL) - first;
        if walk.done < cells {
            // SAFETY: the cells lie inside the block, which lies in `span`.
            let (count, read) = unsafe { marks.count_some(first + walk.done, cells - walk.done) };
            if count != 0 {
                return Err(MARKS);
            }
            walk.done += read;
        }
        if walk.done < cells {
            walk.node = node.0;
        } else {
            (walk.node, walk.done) = (next.0, 0);
            (walk.blocks, walk.bytes) = (walk.blocks + 1, walk.bytes.saturating_add(size));
        }
        Ok(())
    }

    /// Counts the next part of the marks of the region with the number `index`. Behind the last
    /// region it compares the totals, and returns true.
    #[inline]
    fn slice_of_marks<F: Filing>(
        &self,
        heads: &impl Heads,
        walk: &mut Walk,
        index: u32,
        quiet: bool,
    ) -> Result<bool, Corruption> {
        let (mut found, mut regions, mut capacity) = (None, 0, 0_u32);
        self.for_each_span(|span| {
            if regions == index {
                found = Some(span);
            }
            (regions, capacity) = (regions + 1, capacity.wrapping_add(span.len));
        });
        // The count is of no use once the heap has changed, but a hardened heap verifies each word.
        if let Some(span) = found.filter(|_| quiet || <S::Guard as super::Code>::HARDENED) {
            let first = span.start / S::CELL;
            let cells = span.start.saturating_add(span.len) / S::CELL - first + 1;
            if walk.done < cells {
                let marks = self.marks(span.start);
                // SAFETY: a region's marks cover its blocks from their start to their end.
                let (count, read) =
                    unsafe { marks.count_some(first + walk.done, cells - walk.done) };
                (walk.marks, walk.done) = (walk.marks + count, walk.done + read);
            }
            if walk.done >= cells {
                (walk.stage, walk.done) = (walk.stage + 1, 0);
            }
            return Ok(false);
        }
        heads.verify_filled();
        let free = self.free();
        Census::verdict(capacity == self.capacity() && free <= capacity)?;
        if quiet {
            if heads.count_filled() != walk.lists {
                let what = "the bitmap of classes names a class that does not exist";
                return Err(Corruption::new(what, None));
            }
            let unlisted_bytes = free.wrapping_sub(walk.bytes);
            let census = Census { blocks: walk.blocks, marks: walk.marks, unlisted_bytes };
            Census::verdict(walk.bytes <= free && F::accounts_for(&census))?;
        }
        Ok(true)
    }

    /// Returns the blocks of the region that holds the links of `node`, if there is one and its marks
    /// allow a free block of `class` there. In a natural shape, the whole block then lies in it.
    fn span_of_free(&self, node: Node, class: u32) -> Option<Span> {
        let (size, align) = match S::NATURAL {
            true => (0x8000_0000 >> class, 0x8000_0000 >> class),
            false => (8, S::GRANULE),
        };
        let mut found = None;
        self.for_each_span(|span| {
            if size <= span.len && Self::links(node).wrapping_sub(span.start) <= span.len - size {
                found = Some(span);
            }
        });
        let span = found.filter(|_| node.0 & (align - 1) == 0)?;
        let edge = if S::NATURAL { node.0 | size } else { node.0 };
        // SAFETY: `edge` is an end of bytes that were just found among the blocks of `span`.
        unsafe { self.marks(span.start).is_set(edge) }.then_some(span)
    }

    /// Returns the size of the block of `node`.
    ///
    /// # Safety
    ///
    /// `node` is in the list of `class`.
    #[inline(always)]
    unsafe fn size_in<F: Filing>(&self, node: Node, class: u32) -> u32 {
        match (S::NATURAL, F::tag(class)) {
            (true, _) => 0x8000_0000 >> class,
            // SAFETY: a list with this tag holds sized blocks.
            (false, 0) => unsafe { self.size(node) },
            (false, _) => S::CELL,
        }
    }

    /// Reads, before `call`, what [`follow`](Self::follow) needs after it. `extent` returns the start
    /// and the size of the live block at an address.
    ///
    /// # Safety
    ///
    /// `walk` is valid for this store, whose lists are an `H` that `F` describes.
    #[inline(always)]
    pub unsafe fn foresee<F: Filing, H: Heads>(
        &self,
        walk: &Walk,
        call: Call,
        extent: impl FnOnce(Addr, core::alloc::Layout) -> (Addr, u32),
    ) -> Forecast {
        let mut forecast = Forecast { successor: Node::NONE.0, bytes: 0 };
        if walk.node == Node::NONE.0 || matches!(call, Call::AddMemory | Call::Maintain) {
            return forecast;
        }
        self.verify();
        let (node, class) = (Node(walk.node), walk.class::<H>());
        // SAFETY: both closures get only the bookmark and its successor, which are listed (Bookmark).
        let size = |node| unsafe { self.size_in::<F>(node, class) };
        // SAFETY: as above.
        let next = |node| unsafe { self.next(node, F::tag(class)) };
        match call {
            Call::Merge(block, layout) | Call::Resize(block, layout) if !S::NATURAL => {
                let (start, len) = extent(self.address(block), layout);
                let merges = matches!(call, Call::Merge(..));
                let is_taken = |node: Node| {
                    merges && node.0 == start || node.0.wrapping_sub(size(node)) == start + len
                };
                let mut successor = node;
                if is_taken(node) {
                    successor = next(node);
                    // The block's two neighbours may follow each other in the list.
                    if merges && successor != Node::NONE && is_taken(successor) {
                        successor = next(successor);
                    }
                }
                forecast.successor = successor.0;
                if !merges {
                    forecast.bytes = self.used();
                }
            }
            _ => forecast = Forecast { successor: next(node).0, bytes: size(node) },
        }
        forecast
    }

    /// Moves the bookmark on if `call` has taken its block.
    ///
    /// # Safety
    ///
    /// [`foresee`](Self::foresee) returned `forecast` for this walk and call, which is the only one
    /// since. `block` is the block that the call has allocated, freed or resized, if any.
    #[inline(always)]
    pub unsafe fn follow(
        &self,
        walk: &mut Walk,
        call: Call,
        Forecast { successor, bytes }: Forecast,
        block: Option<NonNull<u8>>,
    ) {
        if walk.node == Node::NONE.0 {
            return;
        }
        let moves = match (call, block) {
            // New memory may merge with any block, so the pass leaves the rest of this list out.
            (Call::AddMemory, _) => true,
            (_, None) => false,
            // A call takes at most one block of each size, and that clears the mark of its pair.
            // SAFETY: this is an end of a block that was listed before the call.
            _ if S::NATURAL => !unsafe { self.marks(walk.node).is_set(walk.node | bytes) },
            (Call::Allocate, Some(block)) => {
                (walk.node - 1).wrapping_sub(self.address(block)) < bytes
            }
            (Call::Resize(..), _) if self.used() == bytes => false,
            _ => successor != walk.node,
        };
        if moves {
            (walk.node, walk.done) = (successor, 0);
        }
    }
}

/// Writes the items of an `impl Sliceable` for a heap that is a [`Filing`]. `$extent` is a closure
/// that gets the heap and a live block's address and layout, and returns its start and its size.
///
/// # Safety
///
/// The heap's field `memory` is a `Store`, and its field `lists`, of the type `$lists`, has that
/// store's lists. A call takes no free block out of them but the one from which it allocates, and
/// those that it merges with its own block.
#[doc(hidden)]
#[macro_export]
macro_rules! __walk_methods {
    (unsafe $lists:ty, $extent:expr) => {
        type Position = $crate::internal::Walk;
        type Note = $crate::internal::Forecast;

        const START: Self::Position = $crate::internal::Walk::START;

        #[inline]
        fn rewind(walk: &mut Self::Position) {
            walk.rewind();
        }

        #[inline]
        unsafe fn slice(
            &self,
            walk: &mut Self::Position,
            quiet: bool,
        ) -> Result<bool, $crate::Corruption> {
            // SAFETY: these are the store's own lists, and the caller promises the rest.
            unsafe { self.memory.slice::<Self, _>(&self.lists, walk, quiet) }
        }

        #[inline(always)]
        unsafe fn before(
            &mut self,
            walk: &mut Self::Position,
            call: $crate::internal::Call,
        ) -> Self::Note {
            let extent = |start, layout| $extent(&*self, start, layout);
            // SAFETY: the caller promises a valid position.
            unsafe { self.memory.foresee::<Self, $lists>(walk, call, extent) }
        }

        #[inline(always)]
        unsafe fn after(
            &mut self,
            walk: &mut Self::Position,
            call: $crate::internal::Call,
            note: Self::Note,
            block: Option<::core::ptr::NonNull<u8>>,
        ) {
            // SAFETY: the contract is the same.
            unsafe { self.memory.follow(walk, call, note, block) }
        }
    };
}
