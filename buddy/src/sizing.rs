//! The size at which the heap never fails. `docs/design/never-fails.md` has the proof.

use steadyheap_common::internal::{Demand, max, min};

use crate::heap::{MIN_BLOCK, Pairs};

/// The size of a region, at any address, in which no request ever fails, provided that:
///
/// - the live requests add up to at most `peak_live` bytes, where a block that is being
///   reallocated counts with both its sizes;
/// - each is of `smallest` to `largest` bytes, at an alignment of at most `align`;
/// - it is the heap's only region, and the call that adds it returns before the first request.
///
/// The heap's own overheads in the region are included.
///
/// ```
/// const SIZE: usize = steadyheap_buddy::heap_size(4096, 64, 64, 4);
/// assert!(SIZE < 4096 + 256);
/// ```
///
/// # Panics
///
/// Unless `1 <= smallest <= largest <= peak_live`, `align` is a power of two, and the result is
/// below 2 GiB. In a constant, that is a compile error.
pub const fn heap_size(peak_live: usize, smallest: usize, largest: usize, align: usize) -> usize {
    checked_heap_size([peak_live, smallest, largest, align])
        .expect("the heap would be larger than 2 GiB")
}

/// Like [`heap_size`], with `None` for a size of 2 GiB or more. The `steadyheap` command uses it.
#[doc(hidden)]
pub const fn checked_heap_size([peak_live, smallest, largest, align]: [usize; 4]) -> Option<usize> {
    let least = MIN_BLOCK as u64;
    let aligned = max(align as u64, least);
    let demand = Demand::new([peak_live, smallest, largest, align], least, aligned, 0);

    // `split` bounds the bytes in split blocks of `size`. Each of those holds a live block.
    let (mut size, mut split, mut most) = (demand.smallest, 0, 0);
    while size <= demand.largest {
        most = max(most, demand.bytes_from(size) + split + size);
        split = min(split + demand.bytes_in(size) + size, demand.blocks * 2 * size);
        size *= 2;
    }
    Demand::region::<Pairs>(most)
}
