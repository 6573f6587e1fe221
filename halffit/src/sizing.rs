//! The size at which the heap never fails. `docs/design/never-fails.md` has the proof.

use steadyheap_common::internal::{Demand, max, min};

use crate::heap::{Halves, MIN_BLOCK, padding};

/// The size of a region, at any address, in which no request ever fails, provided that:
///
/// - the live requests add up to at most `peak_live` bytes, where a block that is being
///   reallocated counts with both its sizes;
/// - each is of `smallest` to `largest` bytes, at an alignment of at most `align`;
/// - it is the heap's only region, and the call that adds it returns before the first request.
///
/// The heap's own overheads in the region are included. For a hardened heap, add a 128th.
///
/// ```
/// const SIZE: usize = steadyheap_halffit::heap_size(4096, 64, 64, 4);
/// assert!(SIZE < 4096 + 256);
/// ```
///
/// # Panics
///
/// Unless `1 <= smallest <= largest <= peak_live`, `align` is a power of two, and the result is
/// below 2 GiB. In a constant, that is a compile error:
///
/// ```compile_fail,E0080
/// const SIZE: usize = steadyheap_halffit::heap_size(100, 8, 200, 4);
/// ```
pub const fn heap_size(peak_live: usize, smallest: usize, largest: usize, align: usize) -> usize {
    checked_heap_size([peak_live, smallest, largest, align])
        .expect("the heap would be larger than 2 GiB")
}

/// Like [`heap_size`], with `None` for a size of 2 GiB or more. The `steadyheap` command uses it.
#[doc(hidden)]
pub const fn checked_heap_size([peak_live, smallest, largest, align]: [usize; 4]) -> Option<usize> {
    let (least, padding) = (MIN_BLOCK as u64, padding(align) as u64);
    let demand = Demand::new([peak_live, smallest, largest, align], least, least, padding);
    let (mut size, mut most) = (demand.smallest, 0);
    while size <= demand.largest {
        most = max(most, largest_that_fails(&demand, size));
        size *= 2;
    }
    Demand::region::<Halves>(most)
}

/// Returns a number of bytes so large that, in any heap with that many, a request for a block of
/// `power` bytes succeeds.
const fn largest_that_fails(demand: &Demand, mut power: u64) -> u64 {
    // Going down, `above` bounds the bytes in powers from `power` up, and `hidden` those of the
    // next power that lie unseen inside larger free blocks.
    let mut above = demand.bytes_from(power);
    let (mut hidden, mut best) = (above.div_ceil(2), u64::MAX);
    while power > demand.smallest {
        // The bytes in smaller powers are also bounded by the numbers of blocks and of holes.
        let used = min(demand.bytes_from(demand.smallest), demand.blocks * power / 2);
        let in_holes = (demand.blocks + 1) * (power - MIN_BLOCK as u64);
        best = min(best, above.saturating_add(used + in_holes));
        power /= 2;
        let seen = demand.bytes_in(power) + power;
        above = above.saturating_add(seen + hidden);
        hidden += seen.div_ceil(2);
    }
    min(best, above.saturating_add(demand.smallest))
}
