//! Memory for a case, and heaps and blocks that check themselves.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::ops::{Deref, Range};
use core::ptr::NonNull;
use core::slice;

use steadyheap_common::{LockedHeap, RegionError, Stats};

use crate::{Locked, Tested};

/// What an arena holds before a heap gets it. It is not zero, which a heap must not rely on.
pub(crate) const DIRT: u8 = 0xa5;

/// Memory at a multiple of [`Arena::ALIGN`], so that placement is the same everywhere.
pub struct Arena<'a> {
    start: NonNull<u8>,
    len: usize,
    memory: PhantomData<&'a mut [u8]>,
}

impl<'a> Arena<'a> {
    /// The alignment of an arena.
    pub const ALIGN: usize = 4096;

    /// Takes `len` bytes from the first aligned address of `memory`.
    pub fn new(memory: &'a mut [u8], len: usize) -> Self {
        let skip = memory.as_ptr().addr().wrapping_neg() % Self::ALIGN;
        let memory = &mut memory[skip..skip + len];
        memory.fill(DIRT);
        Self { start: NonNull::from(memory).cast(), len, memory: PhantomData }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn address(&self, offset: usize) -> usize {
        self.start.as_ptr().expose_provenance() + offset
    }

    /// A heap without memory, on an arena made dirty again.
    pub(crate) fn empty<A: Tested>(&mut self) -> Bench<'_, A> {
        // SAFETY: the arena is ours, and the borrow shows that no bench uses it.
        unsafe { self.start.write_bytes(DIRT, self.len) };
        Bench { heap: LockedHeap::empty(), arena: self }
    }

    /// A heap over the whole arena.
    pub(crate) fn heap<A: Tested>(&mut self) -> Bench<'_, A> {
        let bench = self.empty();
        bench.start_on(0..bench.arena.len).unwrap();
        bench
    }
}

/// A heap that lives no longer than its arena.
pub(crate) struct Bench<'a, A> {
    heap: Locked<A>,
    pub(crate) arena: &'a Arena<'a>,
}

impl<A> Deref for Bench<'_, A> {
    type Target = Locked<A>;

    fn deref(&self) -> &Self::Target {
        &self.heap
    }
}

/// A live block, filled with a pattern that depends on where it was first allocated.
pub(crate) struct Block {
    pub(crate) start: NonNull<u8>,
    pub(crate) layout: Layout,
    seed: u8,
}

impl Block {
    pub(crate) fn range(&self) -> Range<usize> {
        self.start.addr().get()..self.start.addr().get() + self.layout.size()
    }

    pub(crate) fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the block is live, and lies in an arena, which is initialised.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.layout.size()) }
    }

    /// Never equal to `DIRT`.
    fn pattern(&self) -> impl Iterator<Item = u8> + use<> {
        let seed = self.seed;
        (0_usize..).map(move |offset| seed.wrapping_add(offset as u8) & 0x7f)
    }

    pub(crate) fn fill(&mut self) {
        let pattern = self.pattern();
        self.bytes().iter_mut().zip(pattern).for_each(|(cell, byte)| *cell = byte);
    }

    #[track_caller]
    pub(crate) fn verify(&mut self, len: usize) {
        let pattern = self.pattern().take(len);
        assert!(self.bytes()[..len].iter().copied().eq(pattern), "a block's contents changed");
    }
}

impl<A: Tested> Bench<'_, A> {
    /// A heap without memory, on the same arena.
    pub(crate) fn successor(self) -> Self {
        self.twin()
    }

    /// A heap without memory, for a part of the arena that this one does not have.
    pub(crate) fn twin(&self) -> Self {
        Self { heap: LockedHeap::empty(), arena: self.arena }
    }

    pub(crate) fn extend_by(&self, bytes: usize) -> Result<(), RegionError> {
        // SAFETY: a case asks only for bytes in the arena, or for more than the heap accepts.
        unsafe { self.extend(bytes) }
    }

    pub(crate) fn start_on(&self, part: Range<usize>) -> Result<(), RegionError> {
        assert!(part.end <= self.arena.len);
        // SAFETY: the part is in the arena, which only this bench uses.
        unsafe { self.try_init(self.arena.address(part.start), part.len()) }
    }

    pub(crate) fn add(&self, part: Range<usize>) -> Result<(), RegionError> {
        assert!(part.end <= self.arena.len);
        // SAFETY: as in `start_on`; the heap refuses a part that overlaps one that it has.
        unsafe { self.add_region(self.arena.address(part.start), part.len()) }
    }

    /// Asserts that nothing wrote to a part that the heap does not have.
    #[track_caller]
    pub(crate) fn assert_untouched(&self, part: Range<usize>) {
        assert!(part.end <= self.arena.len);
        // SAFETY: the part is in the arena, and no block or heap call uses it now.
        let bytes =
            unsafe { slice::from_raw_parts(self.arena.start.add(part.start).as_ptr(), part.len()) };
        assert!(bytes.iter().all(|&byte| byte == DIRT), "bytes outside the heap changed");
    }

    #[track_caller]
    pub(crate) fn try_take(&self, size: usize, align: usize) -> Option<Block> {
        let layout = Layout::from_size_align(size, align).unwrap();
        Some(self.admit(self.allocate(layout).ok()?, layout))
    }

    #[track_caller]
    pub(crate) fn admit(&self, start: NonNull<u8>, layout: Layout) -> Block {
        let offset = start.addr().get().wrapping_sub(self.arena.address(0));
        let mut block = Block { start, layout, seed: (offset / 4 % 251) as u8 };
        self.assert_placed(&block);
        block.fill();
        block
    }

    #[track_caller]
    pub(crate) fn take(&self, size: usize) -> Block {
        self.try_take(size, 4).expect("the request was refused")
    }

    #[track_caller]
    pub(crate) fn give_back(&self, mut block: Block) {
        block.verify(block.layout.size());
        // SAFETY: a `Block` is live until it is passed here.
        unsafe { self.deallocate(block.start, block.layout) };
    }

    /// Verifies what must survive, and leaves the rest of a grown block as the heap left it.
    #[track_caller]
    pub(crate) fn resize_unfilled(&self, block: &mut Block, size: usize) -> bool {
        let kept = block.layout.size().min(size);
        // SAFETY: a `Block` is live, and is updated on success.
        let Ok(start) = (unsafe { self.reallocate(block.start, block.layout, size) }) else {
            block.verify(block.layout.size());
            return false;
        };
        block.start = start;
        block.layout = Layout::from_size_align(size, block.layout.align()).unwrap();
        self.assert_placed(block);
        block.verify(kept);
        true
    }

    #[track_caller]
    pub(crate) fn resize(&self, block: &mut Block, size: usize) -> bool {
        let resized = self.resize_unfilled(block, size);
        block.fill();
        resized
    }

    /// Takes all that can be had, for good, and returns the number of blocks.
    pub(crate) fn exhaust(&self) -> usize {
        let mut count = 0;
        while let size @ 1.. = self.stats().largest_request {
            self.take(size);
            count += 1;
        }
        count
    }

    /// The statistics, once the heap has done what it put off.
    pub(crate) fn settled(&self) -> Stats {
        A::catch_up(self);
        self.stats()
    }

    #[track_caller]
    pub(crate) fn assert_sound(&self) {
        assert_eq!(self.check(), Ok(()));
    }

    #[track_caller]
    fn assert_placed(&self, block: &Block) {
        let (range, arena) = (block.range(), self.arena);
        assert!(range.start.is_multiple_of(block.layout.align()), "a block is misaligned");
        assert!(arena.address(0) <= range.start && range.end <= arena.address(arena.len));
    }
}
