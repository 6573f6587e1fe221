//! The algorithm: binary buddies, by their real addresses.
//!
//! ```text
//! used    | the user's bytes ...          |
//! free    | prev | next | ...             |
//! ```
//!
//! Two blocks are *buddies* if they are the halves of a block that is aligned to its size. The
//! buddy of the block at `start` is at `start ^ size`, and the middle of the pair is `start |
//! size`.
//!
//! Every multiple of 8 is the middle of exactly one pair. Its mark is set if one of the two is a
//! whole free block, so flipping it on free tells whether the buddy is free. A buddy that reaches
//! outside the region is never free, so the edges need no test. `steadyheap_common::internal`
//! defines the terms that the heaps share, such as mark and node.
//!
//! # Invariants
//!
//! These hold between two calls of the heap. The safety comments name them in brackets.
//!
//! - **Tiling.** Used and free blocks fill the blocks' part of each region without gap or overlap.
//!   Each is a power of two from 8, and is aligned to its size. A block is smaller than its region,
//!   which has at most `8 << ORDERS` bytes. So each size that a block can have has a list.
//! - **Lists.** The lists are intact, and their tag is 0. They hold exactly the free blocks, each
//!   under the class of its size, and the bitmap says which of them are filled.
//! - **Marks.** The marks are set as described above. The middle of a block's pair is one of the
//!   block's own ends, so the marks of its region cover it.
//!
//! During a call, a block is *in hand* if it belongs to no user and is in no list.

use core::alloc::Layout;
use core::mem::ManuallyDrop;
use core::ptr::NonNull;

use steadyheap_common::internal::{
    Addr, Census, Filing, Heads, HeadsMut, Marks, Node, Powers, Shape, Shrinking, Span, Store,
    cold_path, doublings_for, region_methods, round_up,
};
use steadyheap_common::{Corruption, RawHeap};

use crate::rounds::{cut, double, halve};

pub(crate) const MIN_BLOCK: u32 = 8;

const MAX_ORDERS: usize = 28;

/// The `ORDERS` of a [`Buddy`] that is given none: regions of up to 32 MiB.
pub const DEFAULT_ORDERS: usize = 22;

/// The shape of this heap's regions. A node is the start of its block.
pub(crate) struct Pairs;

impl Shape for Pairs {
    const GRANULE: u32 = MIN_BLOCK;
    const CELL: u32 = MIN_BLOCK;
    const LINKS: isize = 0;
    const NATURAL: bool = true;
    type Guard = steadyheap_common::Plain;
}

/// The `ORDERS` that a [`Buddy`] needs for regions of up to `bytes` bytes.
pub const fn orders_for(bytes: usize) -> usize {
    doublings_for(bytes, MIN_BLOCK as usize, MAX_ORDERS)
}

/// A binary buddy system, without a lock. Its methods are those of [`RawHeap`]. No call searches
/// a list, and no loop in allocating, freeing or resizing runs more than `ORDERS` times.
///
/// - `ORDERS`, from 2 to 28, limits a region to `8 << ORDERS` bytes, and costs 4 bytes an order.
///   [`orders_for`] computes it. It has no effect on placement.
/// - `REGIONS` is the most regions that the heap can have.
#[repr(C)]
pub struct Buddy<const ORDERS: usize = DEFAULT_ORDERS, const REGIONS: usize = 1> {
    pub(crate) lists: Powers<MIN_BLOCK, ORDERS>,
    pub(crate) memory: Store<Pairs, REGIONS>,
}

impl<const ORDERS: usize, const REGIONS: usize> Buddy<ORDERS, REGIONS> {
    /// A heap without memory.
    pub const fn new() -> Self {
        Self::EMPTY
    }

    /// Returns the size of the block for a request, unless no region can hold it.
    #[cfg_attr(not(tiny), inline(always))]
    fn block_size(size: usize, align: usize) -> Option<u32> {
        let least = size.max(align);
        (least <= Self::MAX_REGION / 2).then(|| round_up(least as u32, MIN_BLOCK))
    }

    /// The size of a live block.
    #[cfg_attr(not(tiny), inline(always))]
    pub(crate) fn size_of(layout: Layout) -> u32 {
        round_up(layout.size().max(layout.align()) as u32, MIN_BLOCK)
    }

    #[inline]
    fn class(size: u32) -> u32 {
        Powers::<MIN_BLOCK, ORDERS>::class(size)
    }

    /// Halves the block at `start` from `whole` bytes down to `size`, and frees the upper halves.
    ///
    /// # Safety
    ///
    /// `start` is a block of `whole` bytes that is in no list, `class` is its class, and `marks`
    /// are those of its region. `size` is a power of two from 8, and no user owns the bytes behind
    /// the first `size`. The lists from `size` to below `whole` are empty, but already recorded as
    /// filled.
    #[cfg_attr(not(tiny), inline(always))]
    unsafe fn split(
        &mut self,
        marks: &Marks<Pairs>,
        start: Addr,
        (whole, class): (u32, u32),
        size: u32,
    ) {
        // The bitmap does not change, so it is not written back, and needs no register meanwhile.
        let mut lists = ManuallyDrop::new(self.lists.open());
        let (mut half, mut class) = (whole, class);
        while half > size {
            (half, class) = (halve::<ORDERS>(half), class + 1);
            // SAFETY: `start + half` lies inside the block, so the marks cover it.
            unsafe { marks.toggle(start + half) };
            // SAFETY: `class` is that of `half`, which is from 8 to below `whole`, and so has a
            // list.
            unsafe { lists.set_head(class, Node(start + half)) };
            // SAFETY: the links are the first 8 bytes of the upper half, which no user owns.
            unsafe { self.memory.link(Node(start + half), class, Node::NONE, 0) };
        }
    }

    /// Lists the block at `start`. With `MERGES`, it first merges with each buddy that is free.
    ///
    /// # Safety
    ///
    /// The block of `size` bytes at `start` is in hand, and `marks` are those of its region.
    /// `MERGES` is true if its buddy may be free.
    #[cfg_attr(not(dev), inline(always))]
    unsafe fn file<const MERGES: bool>(
        &mut self,
        marks: &Marks<Pairs>,
        mut start: Addr,
        mut size: u32,
    ) {
        let mut lists = self.lists.open();
        // SAFETY: `start | size` is an end of the block in hand, so the marks cover it.
        while unsafe { marks.flip(start | size) } && MERGES {
            // SAFETY: the mark was set and this block is not free, so its buddy is (Marks), and is
            // listed (Lists). The two make the next block in hand.
            unsafe { self.memory.unlink(&mut lists, None, Node(start ^ size), 0) };
            (start, size) = (start & !size, double::<ORDERS>(size));
        }
        // SAFETY: the links are the first 8 bytes of the block in hand, whose size has a list
        // (Tiling).
        unsafe { self.memory.push(&mut lists, Self::class(size), Node(start), 0) };
    }

    /// Frees blocks that are new to the heap. `MERGES` lets them merge with those before them, which
    /// a whole region does not need.
    ///
    /// # Safety
    ///
    /// The store has just returned these blocks, from a region of at most `MAX_REGION` bytes.
    /// `MERGES` is true if the region has blocks in front of them.
    unsafe fn file_new<const MERGES: bool>(&mut self, Span { mut start, mut len }: Span) {
        let marks = self.memory.marks(start);
        // Each round takes the largest aligned block, which makes at most two of each size.
        while len > 0 {
            let size = (start & start.wrapping_neg()).min(0x8000_0000 >> Self::class(len));
            // SAFETY: `size` is a power of two that divides `start` and is at most `len`, so this
            // is a block among the new bytes. No two of them are buddies, or the first would have
            // been larger.
            unsafe { self.file::<MERGES>(&marks, start, size) };
            (start, len) = (start.wrapping_add(size), cut::<ORDERS>(len, size));
        }
    }
}

impl<const ORDERS: usize, const REGIONS: usize> Default for Buddy<ORDERS, REGIONS> {
    fn default() -> Self {
        Self::new()
    }
}

// SAFETY: a block is cut only from a free block, and is in no list until it is freed. The heap
// touches only free blocks, and the marks at the ends of blocks. It holds no pointer to itself,
// and fails before it writes.
unsafe impl<const ORDERS: usize, const REGIONS: usize> RawHeap for Buddy<ORDERS, REGIONS> {
    const EMPTY: Self = Self { lists: Powers::EMPTY, memory: Store::new() };
    const MAX_REGION: usize = Powers::<MIN_BLOCK, ORDERS>::LIMIT;
    const __SHRINKING: Shrinking = Shrinking::InPlaceOrElsewhere;

    // SAFETY: `file_new` demands only what the macro promises.
    region_methods!(unsafe Store<Pairs, REGIONS>);

    #[cfg_attr(not(dev), inline(always))]
    fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let size = Self::block_size(layout.size(), layout.align())?;
        let Some(whole) = self.lists.first_from(size) else {
            cold_path();
            return None;
        };
        let class = Self::class(whole);
        // SAFETY: `whole` is a bit of the bitmap, so its class has a list (Lists).
        let Node(start) = unsafe { self.lists.head(class) };
        let mut lists = self.lists.open();
        // SAFETY: that list is filled, and `start` is its first node.
        unsafe { self.memory.pop(&mut lists, class, Node(start), 0) };
        lists.fill_between(size, whole);
        drop(lists);
        let marks = self.memory.marks(start);
        self.memory.sub_free(size);
        // SAFETY: `start | whole` is an end of the block, so its region's marks cover it.
        unsafe { marks.toggle(start | whole) };
        // SAFETY: the block is in hand. `whole` was the lowest filled list from `size`, so those
        // between are empty, and `fill_between` has recorded them.
        unsafe { self.split(&marks, start, (whole, class), size) };
        // SAFETY: the block was a free block, which lay in a region.
        Some(unsafe { self.memory.pointer(start) })
    }

    #[cfg_attr(not(dev), inline(always))]
    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let (start, size) = (self.memory.address(block), Self::size_of(layout));
        let marks = self.memory.marks(start);
        self.memory.add_free(size);
        // SAFETY: the caller gives up a live block with its layout, so the block is in hand.
        unsafe { self.file::<true>(&marks, start, size) };
    }

    #[cfg_attr(not(dev), inline(always))]
    unsafe fn resize_in_place(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Option<NonNull<u8>> {
        let (old, new) = (Self::size_of(layout), Self::block_size(new_size, layout.align())?);
        let start = self.memory.address(block);
        let marks = self.memory.marks(start);
        if new < old {
            // An allocation would split a block only if no list had a smaller one, and the proof
            // of `heap_size` needs the same here. Otherwise the block moves, and is sure to find
            // a place.
            if !self.lists.none_between(new, old) {
                return None;
            }
            self.lists.open().fill_between(new, old);
            // SAFETY: the caller gives up the bytes of its live block behind the first `new`. The
            // lists between were just found empty, and recorded as filled.
            unsafe { self.split(&marks, start, (old, Self::class(old)), new) };
        } else {
            if start & (new - 1) != 0 {
                return None;
            }
            let mut size = old;
            // SAFETY: `start + size` is the end of the live block, or of the free buddy that the
            // round before has found. The marks cover either.
            while size < new && unsafe { marks.is_set(start + size) } {
                size = double::<ORDERS>(size);
            }
            if size < new {
                return None;
            }
            size = old;
            while size < new {
                // SAFETY: the loop above has read this same mark.
                unsafe { marks.toggle(start + size) };
                // SAFETY: the mark was set and the lower half holds the live block, so the upper
                // half is a free block (Marks), and is listed (Lists).
                unsafe { self.memory.unlink(&mut self.lists.open(), None, Node(start + size), 0) };
                size = double::<ORDERS>(size);
            }
        }
        self.memory.add_free(old.wrapping_sub(new));
        // SAFETY: a live block lies in a region.
        Some(unsafe { self.memory.pointer(start) })
    }

    fn largest_request(&self) -> usize {
        self.lists.largest() as usize
    }

    fn check(&self) -> Result<(), Corruption> {
        let size_of = |class: u32, Node(start), span: Span| {
            let (size, marks) = (0x8000_0000 >> class, self.memory.marks(start));
            if !start.is_multiple_of(size) || size > span.len - (start - span.start) {
                return Err("a free block is misaligned for its list, or runs past its region");
            }
            let inner = if size > MIN_BLOCK {
                // SAFETY: the test above has shown that the block lies in `span`, and both
                // addresses lie inside it.
                unsafe { marks.count(start + MIN_BLOCK, start + (size - MIN_BLOCK)) }
            } else {
                0
            };
            // SAFETY: `start | size` is an end of the block, which lies in `span`.
            (unsafe { marks.is_set(start | size) } && inner == 0)
                .then_some(size)
                .ok_or("the marks of a free block are wrong")
        };
        // SAFETY: these are the store's own lists, and their tag is 0 (Lists).
        let census = unsafe { self.memory.census(&self.lists, |_| 0, size_of) }?;
        Census::verdict(Self::accounts_for(&census))
    }
}

// SAFETY: blocks lie in the regions, each of which also holds its marks.
unsafe impl<const ORDERS: usize, const REGIONS: usize> steadyheap_common::bank::Locate
    for Buddy<ORDERS, REGIONS>
{
    #[inline(always)]
    fn region_around(&self, pointer: *const u8) -> Option<u32> {
        self.memory.region_around(pointer)
    }
}
