//! What the integrity check in slices needs to know of this heap.

use core::alloc::Layout;

use steadyheap_common::Guard;
use steadyheap_common::internal::{Census, Filing, Sliceable, walk_methods};

use crate::class::{Class, GRANULE, MIN_BLOCK, block_size};
use crate::heap::Tlsf;
use crate::lists::Lists;
use crate::memory::tag;

impl<const LEVELS: usize, const REGIONS: usize, G: Guard> Filing for Tlsf<LEVELS, REGIONS, G> {
    #[inline(always)]
    fn tag(class: u32) -> u32 {
        tag(class)
    }

    #[inline]
    fn belongs(size: u32, class: u32) -> bool {
        // SAFETY: the size has just been found large enough to have a class.
        size >= MIN_BLOCK && unsafe { Class::of(size) }.0 == class
    }

    #[inline]
    fn accounts_for(census: &Census) -> bool {
        // A loose block has 4 bytes, and one mark or two.
        let loose = census.unlisted_bytes / GRANULE;
        let loose_marks = census.marks.wrapping_sub(2 * census.blocks);
        census.unlisted_bytes.is_multiple_of(GRANULE) && (loose..=2 * loose).contains(&loose_marks)
    }
}

// SAFETY: `memory` and `lists` are what the macro demands, and a call takes only the free blocks that
// it cuts or merges with.
unsafe impl<const LEVELS: usize, const REGIONS: usize, G: Guard> Sliceable
    for Tlsf<LEVELS, REGIONS, G>
{
    walk_methods!(unsafe Lists<LEVELS, G>, |_, start, layout: Layout| {
        (start, block_size(layout.size()) as u32)
    });
}
