//! What the integrity check in slices needs to know of this heap.

use steadyheap_common::internal::{Census, Filing, Powers, Sliceable, walk_methods};

use crate::heap::{Buddy, MIN_BLOCK};

impl<const ORDERS: usize, const REGIONS: usize> Filing for Buddy<ORDERS, REGIONS> {
    #[inline]
    fn belongs(size: u32, class: u32) -> bool {
        size == 0x8000_0000 >> class
    }

    #[inline]
    fn accounts_for(census: &Census) -> bool {
        // Two free buddies would share a mark.
        census.marks == census.blocks && census.unlisted_bytes == 0
    }
}

// SAFETY: `memory` and `lists` are what the macro demands, and a call takes only the free blocks that
// it cuts or merges with.
unsafe impl<const ORDERS: usize, const REGIONS: usize> Sliceable for Buddy<ORDERS, REGIONS> {
    walk_methods!(unsafe Powers<MIN_BLOCK, ORDERS>, |_, start, layout| {
        (start, Self::size_of(layout))
    });
}
