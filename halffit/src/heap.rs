//! The algorithm. Blocks in use are powers of two. Free blocks merge to any size, and are listed
//! under the highest power that they hold.
//!
//! ```text
//! used            | the user's bytes ...                          |
//! used, aligned   | gap | the user's bytes | ... | start | ...    |   alignment above 16
//! free            | size | ...               | size | prev | next |
//! ```
//!
//! One mark for each 16 bytes is set where a free block starts or ends. Free blocks never touch,
//! so taking or releasing a block flips exactly the marks of its two ends. The word `start` in an
//! aligned block is its *trailer*. `steadyheap_common::internal` defines the terms that the heaps
//! share, such as mark and node.
//!
//! # Invariants
//!
//! These hold between two calls of the heap. The safety comments name them in brackets.
//!
//! - **Tiling.** Used and free blocks fill the blocks' part of each region without gap or overlap,
//!   at multiples of 16. A block is smaller than its region, which has at most `16 << ORDERS`
//!   bytes. So each size that a block can have has a list.
//! - **Words.** Each free block has its two size words, and each aligned block its trailer.
//! - **Lists.** The lists are intact, and their tag is 0. They hold exactly the free blocks, each
//!   under the class of its size, and the bitmap says which of them are filled.
//! - **Marks.** The marks are set as described above. Those of a region cover both ends of each
//!   of its blocks.
//!
//! During a call, bytes are *in hand* if they lie among the blocks of one region, start and end at
//! multiples of 16, and belong to no user and to no free block.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::ptr::NonNull;

use steadyheap_common::internal::{
    Addr, Census, Filing, Heads, HeadsMut, Node, Powers, Shape, Shrinking, Span, Store, cold_path,
    doublings_for, extend_method, hidden, largest_region, power_above, region_methods, round_up,
};
use steadyheap_common::{Corruption, Guard, Hardened, OnFault, Plain, RawHeap, Scrub};

/// The smallest block, and the alignment of all.
pub(crate) const MIN_BLOCK: u32 = 16;

const MAX_ORDERS: usize = 27;

/// The shape of this heap's regions. A node is the end of its block.
pub(crate) struct Halves<G = Plain>(PhantomData<G>);

impl<G: Guard> Shape for Halves<G> {
    const GRANULE: u32 = MIN_BLOCK;
    const CELL: u32 = MIN_BLOCK;
    const LINKS: isize = -2;
    const NATURAL: bool = false;
    type Guard = G;
}

/// The `ORDERS` that a [`HalfFit`] needs for regions of up to `bytes` bytes.
pub const fn orders_for(bytes: usize) -> usize {
    doublings_for(bytes, MIN_BLOCK as usize, MAX_ORDERS)
}

/// Returns the bytes that an alignment adds to a request. An aligned block lies inside an ordinary
/// one, so that the proof of [`heap_size`](crate::heap_size) covers it. It needs room for a gap of
/// up to `align - 16` bytes in front, and for the trailer, which says where the ordinary block
/// starts.
#[inline]
pub(crate) const fn padding(align: usize) -> usize {
    if align > MIN_BLOCK as usize { align - MIN_BLOCK as usize + 4 } else { 0 }
}

/// Half-Fit, without a lock. Its methods are those of [`RawHeap`]; allocating, freeing and
/// resizing have no loop.
///
/// - `ORDERS`, from 2 to 27, limits a region to `16 << ORDERS` bytes, and costs 4 bytes an order.
///   [`orders_for`] computes it. It has no effect on placement.
/// - `REGIONS` is the most regions that the heap can have.
/// - `G` may be [`Hardened`], which also limits a region to 512 MiB.
#[repr(C)]
pub struct HalfFit<const ORDERS: usize = 27, const REGIONS: usize = 1, G: Guard = Plain> {
    pub(crate) lists: Powers<MIN_BLOCK, ORDERS, G>,
    pub(crate) memory: Store<Halves<G>, REGIONS>,
}

impl<const ORDERS: usize, const REGIONS: usize, G: Guard> HalfFit<ORDERS, REGIONS, G> {
    /// A heap without memory.
    pub const fn new() -> Self {
        Self::EMPTY
    }

    /// Returns the size of the block for a request, unless no region can hold it.
    #[inline(always)]
    fn block_size(size: usize, align: usize) -> Option<u32> {
        let padded = size.checked_add(padding(align))?;
        (padded <= Self::MAX_REGION / 2).then(|| round_up(padded as u32, MIN_BLOCK))
    }

    /// Returns the address of the trailer of an aligned block of `size` bytes, whose user's bytes
    /// start at `bytes`. It is the block's last word if the gap is the largest possible.
    #[inline]
    fn trailer(bytes: Addr, size: u32, align: usize) -> Addr {
        bytes + (size - align as u32) + (MIN_BLOCK - 4)
    }

    /// Returns the start and the size of the block around the user's bytes.
    ///
    /// # Safety
    ///
    /// `bytes` is the address of a live allocation of this heap, and `layout` is its current
    /// layout.
    #[cfg_attr(not(tiny), inline(always))]
    pub(crate) unsafe fn locate(&self, bytes: Addr, layout: Layout) -> (Addr, u32) {
        let (size, align) = (layout.size(), layout.align());
        if align > MIN_BLOCK as usize {
            let size = power_above((size + padding(align) - 1) as u32);
            // SAFETY: a block with this alignment has a trailer (Words). The same size and
            // alignment gave its place when it was written.
            return (unsafe { self.memory.read(Self::trailer(bytes, size, align), 0) }, size);
        }
        (bytes, round_up(size as u32, MIN_BLOCK))
    }

    /// Makes `start..end` a free block. Its marks are the caller's job.
    ///
    /// # Safety
    ///
    /// `start..end` is in hand and is not empty, and `lists` are those of `memory`.
    #[cfg_attr(not(tiny), inline(always))]
    unsafe fn file(
        memory: &mut Store<Halves<G>, REGIONS>,
        lists: &mut impl HeadsMut,
        start: Addr,
        end: Addr,
    ) {
        // SAFETY: the bytes are in hand, and there are at least 16.
        unsafe { memory.set_size(start, Node(end), end - start) };
        // SAFETY: the links are the last 8 of those bytes, and the size of any block has a list
        // (Tiling).
        unsafe { memory.push(lists, Self::class(end - start), Node(end), 0) };
    }

    /// Frees blocks that are new to the heap. `MERGES` lets them merge with those before them, which
    /// a whole region does not need.
    ///
    /// # Safety
    ///
    /// The store has just returned these blocks, from a region of at most `MAX_REGION` bytes.
    /// `MERGES` is true if the region has blocks in front of them.
    #[cfg_attr(compact, inline(always))]
    unsafe fn file_new<const MERGES: bool>(&mut self, Span { mut start, len }: Span) {
        if cfg!(compact) {
            // SAFETY: new blocks are in hand and are not empty. Their marks are clear, as those of
            // a used block are, unless a free block ends where they start.
            return unsafe { self.merge(start, start + len) };
        }
        let (marks, end) = (self.memory.marks(start), start + len);
        let mut lists = self.lists.open();
        // SAFETY: the store has cleared the marks of the new blocks, which now cover both their
        // ends.
        if unsafe { marks.flip(start) } && MERGES {
            // SAFETY: the mark was set, so a free block ends at `start` (Marks).
            start = unsafe { Self::absorb_before(&mut self.memory, &mut lists, start) };
        }
        // SAFETY: `end` is the end of the region's blocks, which its marks cover.
        unsafe { marks.toggle(end) };
        // SAFETY: the new blocks and the absorbed neighbour are in hand.
        unsafe { Self::file(&mut self.memory, &mut lists, start, end) };
    }

    /// Frees `start..end`, as one block with its free neighbours.
    ///
    /// # Safety
    ///
    /// `start..end` is in hand, is not empty, and has the marks of a used block.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn merge(&mut self, mut start: Addr, mut end: Addr) {
        let marks = self.memory.marks(start);
        let mut lists = self.lists.open();
        // SAFETY: `start` lies among the blocks of the region of these marks. If its mark was set,
        // a free block ends at `start` (Marks).
        unsafe {
            if marks.flip(start) {
                start = Self::absorb_before(&mut self.memory, &mut lists, start);
            }
        }
        // SAFETY: `end` lies among the blocks of the same region, or at their end. If its mark was
        // set, a free block starts here (Marks), with its size (Words). So `unfile` gets the end of
        // that block.
        unsafe {
            if marks.flip(end) {
                end += self.memory.read(end, 0);
                Self::unfile(&mut self.memory, &mut lists, end);
            }
        }
        // SAFETY: the freed bytes and the absorbed neighbours are all in hand.
        unsafe { Self::file(&mut self.memory, &mut lists, start, end) };
    }

    /// Takes the free block that ends at `end` in hand, and returns its start.
    ///
    /// # Safety
    ///
    /// A free block of `memory` ends at `end`, and `lists` are those of `memory`.
    #[inline(always)]
    unsafe fn absorb_before(
        memory: &mut Store<Halves<G>, REGIONS>,
        lists: &mut impl HeadsMut,
        end: Addr,
    ) -> Addr {
        // SAFETY: every free block is sized (Words).
        let start = end - unsafe { memory.size(Node(end)) };
        // SAFETY: the caller makes the same promise.
        unsafe { Self::unfile(memory, lists, end) };
        start
    }

    /// Takes the free block that ends at `end` out of its list.
    ///
    /// # Safety
    ///
    /// A free block of `memory` ends at `end`, and `lists` are those of `memory`.
    #[cfg_attr(not(tiny), inline(always))]
    unsafe fn unfile(memory: &mut Store<Halves<G>, REGIONS>, lists: &mut impl HeadsMut, end: Addr) {
        // SAFETY: every free block is listed by its end, with the tag 0 (Lists).
        unsafe { memory.unlink(lists, None, Node(end), 0) };
    }

    #[inline]
    fn class(size: u32) -> u32 {
        Powers::<MIN_BLOCK, ORDERS, G>::class(size)
    }
}

impl<const ORDERS: usize, const REGIONS: usize, G: Guard> Default for HalfFit<ORDERS, REGIONS, G> {
    fn default() -> Self {
        Self::new()
    }
}

// SAFETY: a block is cut only from a free block, and is in no list until it is freed. The heap
// touches only free blocks, marks and trailers, holds no pointer to itself, and fails before it
// writes.
unsafe impl<const ORDERS: usize, const REGIONS: usize, G: Guard> RawHeap
    for HalfFit<ORDERS, REGIONS, G>
{
    const EMPTY: Self = Self { lists: Powers::EMPTY, memory: Store::new() };
    const MAX_REGION: usize = largest_region::<G>(Powers::<MIN_BLOCK, ORDERS, G>::LIMIT);
    const __SHRINKING: Shrinking = Shrinking::InPlaceOrElsewhere;

    // SAFETY: `file_new` demands only what the macro promises.
    region_methods!(unsafe Store<Halves<G>, REGIONS>);
    // SAFETY: that goes for gained blocks too, since a granule is a whole block here.
    extend_method!(unsafe Self::file_new::<true>);

    #[cfg_attr(not(dev), inline(always))]
    fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.memory.verify();
        // A layout's size and alignment add up to `isize::MAX + 1` at most.
        let padded = layout.size() + padding(layout.align());
        if usize::BITS > 32 && padded > 1 << 31 {
            return None;
        }
        let size = round_up(padded as u32, MIN_BLOCK);
        let Some(power) = self.lists.first_from(size) else {
            cold_path();
            return None;
        };
        let class = Self::class(power);
        // SAFETY: `power` is a bit of the bitmap, so its class has a list (Lists).
        let head = unsafe { self.lists.head(class) };
        // SAFETY: that list is filled, so its head is a free block (Lists), which is sized (Words).
        let start = head.0 - unsafe { self.memory.size(head) };
        let mut lists = self.lists.open();
        // SAFETY: `head` is the first node of the list of `class`.
        unsafe { self.memory.pop(&mut lists, class, head, 0) };
        if start + size != head.0 {
            // SAFETY: the block is in hand now. It has at least `power` bytes, and so at least
            // `size`.
            unsafe { Self::file(&mut self.memory, &mut lists, start + size, head.0) };
        }
        drop(lists);
        let marks = self.memory.marks(start);
        self.memory.sub_free(size);
        // SAFETY: the block lies in the region of these marks, so they cover its start.
        unsafe { marks.toggle(start) };
        // SAFETY: they cover its end too.
        unsafe { marks.toggle(start + size) };
        // SAFETY: the block was cut from a free block, which lay in a region.
        let block = unsafe { self.memory.pointer(start) };
        if layout.align() <= MIN_BLOCK as usize {
            return Some(block);
        }
        cold_path();
        // The user's bytes start one alignment above this, which is also the quickest way to the trailer.
        let below = block.as_ptr().map_addr(|start| (start - 1) & layout.align().wrapping_neg());
        let trailer = below.wrapping_add((size + (MIN_BLOCK - 4)) as usize);
        // SAFETY: the padding keeps both within the block, which starts at a multiple of 16.
        let (bytes, trailer) = unsafe {
            (
                NonNull::new_unchecked(below.wrapping_add(layout.align())),
                NonNull::new_unchecked(trailer),
            )
        };
        // Without this, the compiler reserves two registers throughout the call to encode the word.
        let start = if G::HARDENED { hidden(start) } else { start };
        // SAFETY: `below` is at least 16 bytes before the block, so the trailer ends within it. The
        // padding keeps the user's bytes in front of the trailer.
        unsafe { self.memory.write(self.memory.address(trailer), 0, start) };
        Some(bytes)
    }

    #[cfg_attr(not(dev), inline(always))]
    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        self.memory.verify();
        // SAFETY: the caller passes a live block with its layout.
        let (start, size) = unsafe { self.locate(self.memory.address(block), layout) };
        self.memory.add_free(size);
        // SAFETY: the caller gives the block up, so its bytes are in hand.
        unsafe { self.merge(start, start + size) };
    }

    #[cfg_attr(not(dev), inline(always))]
    unsafe fn resize_in_place(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Option<NonNull<u8>> {
        self.memory.verify();
        let new = Self::block_size(new_size, layout.align())?;
        let bytes = self.memory.address(block);
        // SAFETY: the caller passes a live block with its layout.
        let (start, old) = unsafe { self.locate(bytes, layout) };
        if new != old {
            let (marks, end) = (self.memory.marks(start), start + old);
            // SAFETY: `end` is the end of the caller's live block, so its region's marks cover it.
            // If its mark is set, a free block starts there (Marks), whose first word gives its size.
            let limit =
                unsafe { if marks.is_set(end) { end + self.memory.read(end, 0) } else { end } };
            // The room, from `start` to `limit`, is a sum of powers of two. The new block breaks up the
            // smallest of them that can hold it. An allocation would do that only if no list had a
            // smaller block that fits, and the proof of `heap_size` needs the same here. Otherwise
            // the block moves, and is sure to find a place.
            let large_enough = (limit - start) & new.wrapping_neg();
            let broken = large_enough & large_enough.wrapping_neg();
            if broken == 0 || !self.lists.none_between(new, broken) {
                return None;
            }
            let mut lists = self.lists.open();
            // SAFETY: `end` is still the end of the live block. If its mark was set, `end..limit`
            // is a free block.
            unsafe {
                if marks.flip(end) {
                    Self::unfile(&mut self.memory, &mut lists, limit);
                }
            }
            // SAFETY: `broken` is not 0, so `start + new` is at most `limit`, the end of a block.
            unsafe { marks.toggle(start + new) };
            if start + new != limit {
                // SAFETY: these bytes are in hand. The caller has given them up, or they were a
                // part of the neighbour that has just left its list.
                unsafe { Self::file(&mut self.memory, &mut lists, start + new, limit) };
            }
            self.memory.add_free(old.wrapping_sub(new));
        }
        if layout.align() > MIN_BLOCK as usize {
            // SAFETY: the block now has `new` bytes, padding included, so the trailer lies in it,
            // behind the user's bytes.
            unsafe { self.memory.write(Self::trailer(bytes, new, layout.align()), 0, start) };
        }
        // SAFETY: a live block lies in a region.
        Some(unsafe { self.memory.pointer(bytes) })
    }

    fn largest_request(&self) -> usize {
        self.lists.largest() as usize
    }

    fn check(&self) -> Result<(), Corruption> {
        let check = |class: u32, node: Node, span: Span| {
            // SAFETY: the arguments come from `census`, and every free block is sized (Words).
            unsafe { self.memory.check_sized(node, span, |size| Self::class(size) == class) }
        };
        // SAFETY: these are the store's own lists, and their tag is 0 (Lists).
        let census = unsafe { self.memory.census(&self.lists, |_| 0, check) }?;
        Census::verdict(Self::accounts_for(&census))
    }
}

impl<const ORDERS: usize, const REGIONS: usize, H: OnFault> Scrub
    for HalfFit<ORDERS, REGIONS, Hardened<H>>
{
    fn scrub(&mut self) -> bool {
        // SAFETY: these are the store's own lists, their tag is 0 (Lists), and their blocks are
        // sized (Words).
        unsafe { self.memory.scrub(&self.lists, |_| 0) }
    }
}

// SAFETY: blocks lie in the regions, each of which also holds its marks.
unsafe impl<const ORDERS: usize, const REGIONS: usize, G: Guard> steadyheap_common::bank::Locate
    for HalfFit<ORDERS, REGIONS, G>
{
    #[inline(always)]
    fn region_around(&self, pointer: *const u8) -> Option<u32> {
        self.memory.region_around(pointer)
    }
}
