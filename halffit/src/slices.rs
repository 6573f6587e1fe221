//! What the integrity check in slices needs to know of this heap.

use steadyheap_common::Guard;
use steadyheap_common::internal::{Census, Filing, Powers, Sliceable, walk_methods};

use crate::heap::{HalfFit, MIN_BLOCK};

impl<const ORDERS: usize, const REGIONS: usize, G: Guard> Filing for HalfFit<ORDERS, REGIONS, G> {
    #[inline]
    fn belongs(size: u32, class: u32) -> bool {
        size >> (31 - class) == 1
    }

    #[inline]
    fn accounts_for(census: &Census) -> bool {
        census.marks == 2 * census.blocks && census.unlisted_bytes == 0
    }
}

// SAFETY: `memory` and `lists` are what the macro demands, and a call takes only the free blocks that
// it cuts or merges with.
unsafe impl<const ORDERS: usize, const REGIONS: usize, G: Guard> Sliceable
    for HalfFit<ORDERS, REGIONS, G>
{
    walk_methods!(unsafe Powers<MIN_BLOCK, ORDERS, G>, |heap: &Self, bytes, layout| {
        // SAFETY: the macro passes the address and the layout of a live block.
        unsafe { heap.locate(bytes, layout) }
    });
}
