//! Giving memory to a heap.

use core::alloc::Layout;
use core::ops::Range;
use core::ptr::{self, NonNull};

use steadyheap_common::{LockedHeap, RawHeap, RegionError};

use crate::{Arena, Family, Tested};

/// A part of the arena, scaled for the family.
fn scaled<F: Family>(part: Range<usize>) -> Range<usize> {
    part.start * F::One::SCALE..part.end * F::One::SCALE
}

/// Sizes 0 to 64 at offsets 0 to 15, between canaries; as the first region and as a further one.
pub fn tiny_regions_work_or_are_refused<F: Family>(arena: &mut Arena<'_>) {
    for (start, size) in (64..80).flat_map(|start| (0..=64).map(move |size| (start, size))) {
        for (through_init, alone) in [(true, true), (false, true), (false, false)] {
            let heap = arena.empty::<F::Many>();
            if !alone {
                heap.start_on(scaled::<F>(512..1024)).unwrap();
                heap.exhaust();
            }
            let part = start..start + size;
            match if through_init { heap.start_on(part) } else { heap.add(part) } {
                Ok(()) => assert!(heap.exhaust() > 0),
                Err(cause) => {
                    assert_eq!(cause, RegionError::TooSmall);
                    assert!(size < F::Many::MIN_REGION && heap.try_take(1, 1).is_none());
                    heap.assert_untouched(start..start + size);
                }
            }
            heap.assert_sound();
            heap.assert_untouched(0..start);
            heap.assert_untouched(start + size..512);
        }
    }
}

/// At every offset, in every configuration.
pub fn the_stated_minimum_serves_a_byte<F: Family>(arena: &mut Arena<'_>) {
    fn on<A: Tested>(arena: &mut Arena<'_>) {
        for start in (0..128).map(|start| start * (A::SCALE * 3 - 2)) {
            let heap = arena.empty::<A>();
            heap.start_on(start..start + A::MIN_REGION).unwrap();
            heap.give_back(heap.try_take(1, 1).unwrap());
            heap.assert_sound();
            heap.assert_untouched(start + A::MIN_REGION..heap.arena.len());
        }
    }
    on::<F::One>(arena);
    on::<F::Many>(arena);
    on::<F::Small>(arena);
}

/// 1,023 bytes at an odd address; and the bitmaps of every size stay inside their region.
pub fn a_misaligned_region_works<F: Family>(arena: &mut Arena<'_>) {
    for (start, size) in
        [(1, 1023)].into_iter().chain((200..800).step_by(3).map(|size| (size * 7 % 257, size)))
    {
        let heap = arena.empty::<F::One>();
        let size = size + if F::One::LEEWAY == 0 { 0 } else { F::One::MIN_REGION };
        heap.start_on(start..start + size).unwrap();
        assert_eq!(heap.used(), 0);
        assert!((size * 3 / 4 - F::One::OVERHEAD..size).contains(&heap.free()));
        heap.exhaust();
        heap.assert_sound();
        heap.assert_untouched(0..start);
        heap.assert_untouched(start + size..heap.arena.len());
    }
}

/// No board has RAM there, so this only asks. A 64-bit host runs the rest at the top: see
/// `steadyheap_common::internal::regions`.
pub fn regions_at_the_ends_of_the_address_space_are_judged_rightly<F: Family>(_: &mut Arena<'_>) {
    let judge = |start: usize, size: usize| {
        let start = NonNull::new(ptr::without_provenance_mut(start)).unwrap();
        F::One::EMPTY.accepts(NonNull::slice_from_raw_parts(start, size))
    };
    let size: usize = 1_040_352;
    assert_eq!(judge(size.wrapping_neg(), size), Ok(()));
    assert_eq!(judge(size.wrapping_neg(), size + 1), Err(RegionError::Wraps));
    assert_eq!(judge(usize::MAX, 0), Err(RegionError::TooSmall));
    assert_eq!(judge(4, 4096), Err(RegionError::Null));
    assert_eq!(judge(4096, usize::MAX - 4096), Err(RegionError::TooLarge));

    let heap = LockedHeap::<F::One>::empty();
    // SAFETY: the heap refuses the region.
    assert_eq!(unsafe { heap.try_init(0, 4096) }, Err(RegionError::Null));
    assert!(heap.allocate(Layout::new::<u8>()).is_err());
}

/// Regions of the largest size, give or take 16 bytes, and two that touch. Where that is more
/// than the arena, only one byte more is tried.
pub fn regions_at_the_top_class_work_or_are_refused<F: Family>(arena: &mut Arena<'_>) {
    let max = F::Small::MAX_REGION;
    if max > arena.len() {
        let beyond = NonNull::slice_from_raw_parts(
            NonNull::new(ptr::without_provenance_mut(4096)).unwrap(),
            max + 1,
        );
        return assert_eq!(F::Small::EMPTY.accepts(beyond), Err(RegionError::TooLarge));
    }
    for size in max - 16..=max + 16 {
        let heap = arena.empty::<F::Small>();
        if size > max {
            assert_eq!(heap.start_on(0..size), Err(RegionError::TooLarge));
            continue;
        }
        heap.start_on(0..size).unwrap();
        heap.add(size..2 * size).unwrap();
        let fresh = heap.stats();
        assert!(
            (max - 64..max + 64)
                .all(|size| size <= fresh.largest_request || heap.try_take(size, 4).is_none())
        );
        let blocks = [(); 2].map(|()| heap.take(heap.stats().largest_request));
        blocks.into_iter().for_each(|block| heap.give_back(block));
        heap.assert_sound();
        assert_eq!(heap.free(), fresh.free);
    }
}

/// In any order of addresses.
pub fn added_regions_serve_requests<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.empty::<F::Many>();
    let blocks = [1500..2500, 0..1000, 3001..4000].map(scaled::<F>).map(|part| {
        assert!(heap.try_take(200, 4).is_none());
        heap.add(part.clone()).unwrap();
        let block = heap.take(200);
        assert!(part.contains(&(block.range().start - heap.arena.address(0))));
        heap.exhaust();
        block
    });
    blocks.into_iter().for_each(|block| heap.give_back(block));
    heap.assert_sound();
    assert!([(); 3].iter().all(|()| heap.try_take(200, 4).is_some()));
    heap.assert_untouched(scaled::<F>(1000..1500));
    heap.assert_untouched(scaled::<F>(2500..3001));
}

/// A second init, an overlap, and one region too many.
pub fn a_refused_region_changes_nothing<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.empty::<F::Many>();
    heap.start_on(scaled::<F>(1024..2048)).unwrap();
    let block = heap.take(100);
    let before = heap.stats();
    assert_eq!(heap.start_on(scaled::<F>(1024..2048)), Err(RegionError::AlreadyInitialized));
    assert_eq!(heap.start_on(scaled::<F>(0..512)), Err(RegionError::AlreadyInitialized));
    for part in [1024..2048, 512..1100, 1900..2600, 1200..1600, 0..4096] {
        assert_eq!(heap.add(scaled::<F>(part)), Err(RegionError::Overlaps));
    }
    assert_eq!(heap.stats(), before);
    heap.assert_untouched(scaled::<F>(0..1024));
    heap.add(scaled::<F>(512..1024)).unwrap();
    heap.add(scaled::<F>(2048..2560)).unwrap();
    assert_eq!(heap.add(scaled::<F>(3072..4096)), Err(RegionError::TooManyRegions));
    heap.assert_untouched(scaled::<F>(2560..4096));
    heap.assert_sound();
    heap.give_back(block);
}
