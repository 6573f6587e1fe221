//! Allocating and freeing.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};

use crate::bench::{Bench, Block};
use crate::{Arena, Family, Tested};

/// Sizes near `isize::MAX`, `u32::MAX` and `usize::MAX`, and the largest alignments.
pub fn sizes_that_wrap_when_rounded_are_refused<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let mut block = heap.take(100);
    let before = heap.stats();
    let tops = [
        i32::MAX as usize,
        u32::MAX as usize,
        (u32::MAX as usize).saturating_add(65),
        isize::MAX as usize,
        usize::MAX,
    ];
    for size in tops.into_iter().flat_map(|top| top - 64..=top) {
        for layout in
            [1, 4, 8, 64].into_iter().flat_map(|align| Layout::from_size_align(size, align))
        {
            assert!(heap.allocate(layout).is_err(), "{layout:?}");
        }
        assert!(!heap.resize(&mut block, size), "{size}");
    }
    for layout in (30..usize::BITS)
        .flat_map(|log2| [0, 1].map(|size| Layout::from_size_align(size, 1 << log2)))
        .flatten()
    {
        assert!(heap.allocate(layout).is_err(), "{layout:?}");
    }
    assert_eq!(heap.stats(), before);
    heap.assert_sound();
}

/// And one byte more does not, however the heap is cut up.
pub fn the_reported_largest_request_succeeds<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let holes = [200, 90, 84, 310, 8, 12].map(|size| (heap.take(size), heap.take(1)).0);
    holes.into_iter().for_each(|hole| heap.give_back(hole));
    let mut taken = 0;
    while let size @ 1.. = heap.stats().largest_request {
        assert!(heap.try_take(size + 1, 1).is_none());
        heap.take(size);
        taken += 1;
    }
    assert!(taken > 2 && heap.try_take(1, 1).is_none());
    heap.assert_sound();
}

/// 20,001 bytes lie inside a size class, not at its start.
pub fn a_freed_size_can_be_had_again<F: Family>(arena: &mut Arena<'_>) {
    for align in [1, 4, 8, 64] {
        free_and_ask_again(&arena.heap::<F::One>(), 20_001, align);
    }
}

/// The smallest free blocks have the least room for links.
pub fn every_small_freed_size_can_be_had_again<F: Family>(arena: &mut Arena<'_>) {
    for size in 0..=100 {
        for align in [1, 8] {
            free_and_ask_again(&arena.heap::<F::One>(), size, align);
        }
    }
}

fn free_and_ask_again<A: Tested>(heap: &Bench<'_, A>, size: usize, align: usize) {
    heap.take(12);
    let block = heap.try_take(size, align).unwrap();
    heap.exhaust();
    heap.give_back(block);
    assert!(heap.try_take(size, align).is_some(), "{size} bytes at {align}");
    heap.assert_sound();
}

/// Odd sizes into holes that are slightly larger.
pub fn padding_does_not_leak<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let fresh = heap.stats();
    for (hole, less) in (9..70).flat_map(|hole| (1..=9).map(move |less| (hole, less))) {
        let [before, middle, after] = [hole + less, hole, 8].map(|size| heap.take(size));
        heap.give_back(middle);
        let odd = heap.try_take(hole - less, 1 << (hole % 6)).unwrap();
        let mut blocks = [before, odd, after];
        blocks.rotate_left(less % 3);
        for block in blocks {
            heap.give_back(block);
            heap.assert_sound();
        }
        assert_eq!(heap.settled(), fresh);
    }
}

/// A list of blocks, linked through their own first bytes: there is no other room for so many.
struct Chain(*mut u8, Layout);

impl Chain {
    fn push<A: Tested>(&mut self, heap: &Bench<'_, A>) {
        let block = heap.allocate(self.1).unwrap();
        // SAFETY: the block is ours, and its layout holds a pointer.
        unsafe { block.cast::<*mut u8>().write(self.0) };
        self.0 = block.as_ptr();
    }

    fn free_all<A: Tested>(mut self, heap: &Bench<'_, A>) -> usize {
        let mut count = 0;
        while let Some(block) = NonNull::new(self.0) {
            // SAFETY: `push` made the block, and wrote the link.
            unsafe {
                self.0 = block.cast::<*mut u8>().read();
                heap.deallocate(block, self.1);
            }
            count += 1;
        }
        count
    }
}

/// 5,000 even blocks, then the odd ones. The harness checks the cost of each call.
pub fn holes_merge_when_their_neighbours_are_freed<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let fresh = heap.stats();
    let mut chains = [(); 2].map(|()| Chain(ptr::null_mut(), Layout::new::<[u64; 2]>()));
    (0..10_000).for_each(|index| chains[index % 2].push(&heap));
    for chain in chains {
        assert_eq!(chain.free_all(&heap), 5_000);
        heap.assert_sound();
    }
    assert_eq!(heap.settled(), fresh);
}

/// 2,000 blocks of one byte, at alignment 4,096.
pub fn thousands_of_over_aligned_bytes_do_not_overlap<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let fresh = heap.stats();
    let layout = Layout::from_size_align(1, 4096).unwrap();
    let first = heap.arena.address(0);
    let mut taken = [false; (9 << 20) / 4096];
    for _ in 0..2_000 {
        let offset = heap.try_take(1, 4096).unwrap().range().start - first;
        assert!(!core::mem::replace(&mut taken[offset / 4096], true));
    }
    heap.assert_sound();
    for page in (0..taken.len()).filter(|&page| taken[page]) {
        let block = NonNull::new(ptr::with_exposed_provenance_mut(first + page * 4096)).unwrap();
        // SAFETY: a block of this layout was allocated there.
        unsafe { heap.deallocate(block, layout) };
    }
    assert_eq!(heap.settled(), fresh);
}

/// From 1 byte to 512 KiB.
pub fn every_alignment_is_met<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let fresh = heap.stats();
    for size in [0, 1, 12, 1000] {
        let blocks: [Block; 20] =
            core::array::from_fn(|log2| heap.try_take(size, 1 << log2).unwrap());
        heap.assert_sound();
        blocks.into_iter().for_each(|block| heap.give_back(block));
        assert_eq!(heap.settled(), fresh);
    }
}

/// A `Box<u8>` hands back a pointer that is good for one byte only; these are good for none. A
/// heap that reached its data through them would have undefined behaviour, which only a checker
/// of provenance is sure to see. Without one, this shows that the address is enough.
pub fn the_pointer_that_comes_back_is_only_an_address<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let fresh = heap.stats();
    let bare = |block: &Block| NonNull::without_provenance(block.start.addr());
    let mut text = heap.take(1);
    for size in [2, 3, 8] {
        // SAFETY: the block is live. Within its rounding it is resized without a copy.
        text.start = unsafe { heap.reallocate(bare(&text), text.layout, size) }.unwrap();
        text.layout = Layout::from_size_align(size, 4).unwrap();
        text.verify(1);
        text.fill();
    }
    // SAFETY: the block is live.
    unsafe { heap.deallocate(bare(&text), text.layout) };
    assert_eq!(heap.settled(), fresh);
}

/// The arena is not zero, and nor are the links in a free block.
pub fn zeroed_blocks_are_zero_on_dirty_memory<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    for size in [1, 8, 13, 300] {
        // SAFETY: the size is not zero, and a block that is not null has that many bytes.
        unsafe {
            let block = heap.alloc_zeroed(Layout::from_size_align(size, 1).unwrap());
            assert!(!block.is_null());
            assert!(core::slice::from_raw_parts(block, size).iter().all(|&byte| byte == 0));
        }
    }
}
