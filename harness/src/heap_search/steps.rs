//! Which sizes the search tries, and in what order.

use anyhow::Result;

/// Steps up from `peak_live` until `fits`, then bisects. `None` if not even `limit` fits.
///
/// A larger heap can fail where a smaller one works, so this need not be the very smallest size.
/// But `fits` has said yes to it, and no to one at most a `resolution`th or 4 bytes smaller, unless that
/// would be less than the live bytes.
pub fn smallest_heap(
    peak_live: usize,
    limit: usize,
    resolution: usize,
    mut fits: impl FnMut(usize) -> Result<bool>,
) -> Result<Option<usize>> {
    let mut fails = peak_live.next_multiple_of(4) - 4;
    let mut step = (peak_live / 32).next_multiple_of(4).max(32);
    let mut works = loop {
        let size = limit.min(fails + step);
        if fits(size)? {
            break size;
        }
        if size == limit {
            return Ok(None);
        }
        (fails, step) = (size, 2 * step);
    };
    while works - fails > (fails / resolution).max(4) {
        let size = fails.midpoint(works) / 4 * 4;
        *if fits(size)? { &mut works } else { &mut fails } = size;
    }
    Ok(Some(works))
}

/// For an allocator that places alike in any heap that is large enough: the `extent` of its blocks in
/// one of those. A small one is tried first, since it takes less memory.
pub fn highest_end(
    peak_live: usize,
    limit: usize,
    mut extent: impl FnMut(usize) -> Result<Option<usize>>,
) -> Result<Option<usize>> {
    let mut size = limit.min((2 * peak_live).max(16 << 20));
    loop {
        match extent(size)? {
            None if size < limit => size = limit.min(2 * size),
            end => return Ok(end.map(|end| end.next_multiple_of(8))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comes_within_the_resolution_of_a_threshold() {
        for (peak, need) in [(1, 4), (1, 20), (100, 100), (5_000, 5_124), (300_000, 9_000_000)] {
            let found =
                smallest_heap(peak, 1 << 24, 1024, |size| Ok(size >= need)).unwrap().unwrap();
            assert!((need..=need + need / 1024).contains(&found), "{found} for {need}");
        }
    }

    #[test]
    fn returns_only_a_size_that_was_tried_and_worked() {
        for period in [3, 5, 7, 11] {
            let mut worked = Vec::new();
            let found = smallest_heap(10_000, 1 << 24, 1024, |size| {
                let fits = size > 11_000 && size / 4 % period != 0;
                worked.extend(fits.then_some(size));
                Ok(fits)
            });
            assert_eq!(found.unwrap(), worked.into_iter().min());
        }
    }

    #[test]
    fn the_highest_end_is_found_in_a_heap_that_holds_it() {
        let extent = |size: usize| Ok((size >= 70_000_001).then_some(70_000_001));
        assert_eq!(highest_end(100, 1 << 30, extent).unwrap(), Some(70_000_008));
        assert_eq!(highest_end(100, 70_000_000, extent).unwrap(), None);
    }

    #[test]
    fn gives_up_at_the_limit() {
        assert_eq!(smallest_heap(100, 4_096, 1024, |size| Ok(size > 4_096)).unwrap(), None);
        assert_eq!(smallest_heap(100, 4_096, 1024, |size| Ok(size == 4_096)).unwrap(), Some(4_096));
    }
}
