//! The calls that a user makes: the heap's side of [`RawHeap`] and [`PlacingHeap`].

use core::alloc::Layout;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use steadyheap_common::internal::{Addr, Congruence, Region, Shrinking, in_register};
use steadyheap_common::{
    Backlog, Corruption, Geometry, Placement, PlacingHeap, RawHeap, RegionError,
};

use crate::actions::{Id, Summary};
use crate::find::{MAX_OFFSET_IN_LINE, MAX_SIZE, Request, block_size};
use crate::heap::Prada;
use crate::memory::{HEADER, Memory, State};
use crate::steps::Whole;

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// A heap without memory.
    pub const fn new() -> Self {
        Self::EMPTY
    }

    /// The region that `memory` would become. It starts a line, and has room for one block and the
    /// last line. Its addresses map to the same sets as the real ones do, on a host too.
    fn plan(&self, memory: NonNull<[u8]>) -> Result<Region, RegionError> {
        let (sizes, way) = (2 * G::LINE..=Self::MAX_REGION, Congruence::Way(G::WAY as u32));
        self.memory.regions.plan(memory, G::LINE, sizes, way)
    }

    /// Counts a new used block, and returns the pointer to the user's bytes in it.
    ///
    /// # Safety
    ///
    /// `block` was taken for `request`.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn serve(&mut self, block: Addr, request: Request) -> NonNull<u8> {
        self.untidy = true;
        self.lists.surplus -= 1;
        // SAFETY: a request's offset is less than its size, so this address is within the block.
        unsafe { self.memory.pointer(block + request.offset()) }
    }

    /// The header of the block whose user's bytes start at `user`, and their offset from it. The
    /// offset is from 8 bytes to a line, so the header starts the line of the byte before `user`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn block_of(&self, user: NonNull<u8>) -> (Addr, u32) {
        let user = self.memory.regions.address(user);
        let block = (user - 1) & !(Self::LINE - 1);
        (block, user - block)
    }
}

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize> Default
    for Prada<G, DEPTH, ACTIONS, REGIONS>
{
    fn default() -> Self {
        Self::new()
    }
}

// SAFETY: by ROW each free byte is in one listed block or is carried by one action, and a new block
// is cut only from those bytes. `Memory` never touches the user's bytes. The tables hold offsets
// and no pointer to themselves, so the heap can move. A search changes nothing until it has a
// block.
unsafe impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize> RawHeap
    for Prada<G, DEPTH, ACTIONS, REGIONS>
{
    const EMPTY: Self = {
        // An `Id` is an offset of 16 bits. These limits give 48 KiB of actions and 8 KiB of queues.
        // `Lists` also has code for no more than 32 rows of 32 sets.
        assert!(1 <= ACTIONS && ACTIONS <= 2048, "ACTIONS must be from 1 to 2,048");
        assert!(G::SETS <= 1024, "the cache may have 1,024 sets at most");
        Self {
            memory: Memory::EMPTY,
            free: 0,
            capacity: 0,
            cursor: 0,
            last_freed: 0,
            untidy: false,
            lacked_action: false,
            summary: Summary::EMPTY,
            // SAFETY: it consists of integers, `bool`s and an enum whose first variant is 0. RINGS
            // allows all of them to be zero before the first region.
            actions: unsafe { MaybeUninit::zeroed().assume_init() },
            // SAFETY: it consists of integers, and zero means that each list is empty.
            lists: unsafe { MaybeUninit::zeroed().assume_init() },
        }
    };
    /// One line for a block, the last line, and one that aligning the start may cost.
    const MIN_REGION: usize = 3 * G::LINE;
    const MAX_REGION: usize = MAX_SIZE;
    const __SHRINKING: Shrinking = Shrinking::InPlace;

    fn accepts(&self, region: NonNull<[u8]>) -> Result<(), RegionError> {
        self.plan(region).map(drop)
    }

    unsafe fn format(_region: NonNull<[u8]>) {}

    unsafe fn adopt(&mut self, region: NonNull<[u8]>) -> Result<(), RegionError> {
        let region = self.plan(region)?;
        if self.capacity == 0 {
            // SAFETY: this is the first region, so the pool is still all zero.
            unsafe { self.actions.start() };
        }
        self.memory.regions.push(region, 0);
        let (start, end) = (region.start(), Self::last_line(&region));
        self.free += end - start;
        self.capacity += end - start;
        // SAFETY: the caller gives the heap this memory, and `plan` has made `start` a line of it.
        unsafe { self.memory.set_left(start, Id::NONE) };
        // SAFETY: the region has at least two lines, and nothing refers to them yet, so all but the
        // last are in hand. `refile` does not touch `end`, which gets its header next.
        let action = unsafe { self.refile(Whole { start, end, action: Id::NONE }) };
        // SAFETY: `end` is the last whole line of the region, and no block has it.
        unsafe {
            self.memory.set_header(end, Self::LINE, State::USED, Id::NONE.bits());
            self.memory.set_left(end, action);
        }
        Ok(())
    }

    #[inline]
    fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let (heap, request) = (in_register(self), Self::request(layout, false)?);
        let block = heap.take_anywhere(request)?;
        // SAFETY: the block was just taken for this request.
        Some(unsafe { heap.serve(block, request) })
    }

    #[inline]
    unsafe fn deallocate(&mut self, block: NonNull<u8>, _layout: Layout) {
        let heap = in_register(self);
        // SAFETY: the caller gives up a live block of this heap, and `block_of` finds its header.
        unsafe { heap.give_back(heap.block_of(block).0) };
    }

    #[inline]
    unsafe fn resize_in_place(
        &mut self,
        block: NonNull<u8>,
        _layout: Layout,
        new_size: usize,
    ) -> Option<NonNull<u8>> {
        if new_size >= Self::MAX_REGION {
            return None;
        }
        let (block, offset) = self.block_of(block);
        // SAFETY: the caller names a live block of this heap, and `block_of` has found its header.
        // `block_size` gives whole lines, which cover the bytes that the user keeps.
        let resized = unsafe { self.resize(block, block_size::<G>(offset, new_size as u32)) };
        // SAFETY: this is the address of the caller's pointer, which lies in a region.
        resized.then(|| unsafe { self.memory.pointer(block + offset) })
    }

    /// Headers count as used.
    #[cfg_attr(not(compact), inline(always))]
    fn used(&self) -> usize {
        (self.capacity - self.free) as usize
    }

    #[cfg_attr(not(compact), inline(always))]
    fn free(&self) -> usize {
        self.free as usize
    }

    /// It reads the header of one listed block, which may be in any set.
    fn largest_request(&self) -> usize {
        let carried = self.summary.octaves().checked_ilog2().map(|octave| {
            // SAFETY: `octave` is the highest bit that is set in the summary.
            let action = &self.actions[unsafe { self.actions.first_in(&self.summary, octave) }];
            action.to - action.from
        });
        let listed = self.lists.classes().checked_ilog2().map(|class| {
            // SAFETY: the bit of `class` is set, so by LISTS this is the header of a listed block.
            unsafe { self.memory.header(self.lists.head_in_any_set(class)) }.size
        });
        carried.max(listed).map_or(0, |size| (size - HEADER) as usize)
    }

    fn check(&self) -> Result<(), Corruption> {
        self.verify()
    }

    fn __clear(&mut self) {
        // SAFETY: this writes exactly the bytes of `self`, and makes them those of `EMPTY`, which
        // is all zero. Unoptimised, assigning `EMPTY` would take its size in flash.
        unsafe { core::ptr::from_mut(self).write_bytes(0, 1) };
    }
}

// SAFETY: `place` cuts its block from listed or carried bytes only, as `allocate` does.
unsafe impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize> PlacingHeap
    for Prada<G, DEPTH, ACTIONS, REGIONS>
{
    type Geometry = G;

    #[inline(always)]
    fn place(&mut self, placement: Placement<G>) -> Option<NonNull<u8>> {
        let (heap, window) = (in_register(self), placement.window());
        // A window this narrow may end before the bytes that follow a header in the same line.
        let line_start = window.slack < MAX_OFFSET_IN_LINE;
        let request = Self::request(placement.layout(), line_start)?;
        let block = heap.take_in(window, request)?;
        // SAFETY: the block was just taken for this request.
        Some(unsafe { heap.serve(block, request) })
    }

    #[inline]
    fn maintain(&mut self) -> bool {
        self.sweep()
    }

    fn backlog(&self) -> Backlog {
        self.actions.backlog(&self.summary)
    }
}

// SAFETY: blocks lie in the regions, each of which also holds its last line.
unsafe impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    steadyheap_common::bank::Locate for Prada<G, DEPTH, ACTIONS, REGIONS>
{
    #[inline(always)]
    fn region_around(&self, pointer: *const u8) -> Option<u32> {
        self.memory.regions.around(pointer)
    }
}
