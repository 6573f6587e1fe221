//! Making the last region longer. A heap that cannot do so must say that, and stay as it is.

use fastrand::Rng;
use steadyheap_common::{RawHeap, RegionError};

use crate::model::{self, Step};
use crate::{Arena, Family, Tested};

/// The heap is full when it is extended, and its last block then grows over the old end.
pub fn a_block_spans_the_old_end_of_an_extended_region<F: Family>(arena: &mut Arena<'_>) {
    let end = 1021 * F::One::SCALE;
    let heap = arena.empty::<F::One>();
    heap.start_on(3..end).unwrap();
    if const { !F::One::EXTENDS } {
        let before = heap.stats();
        assert_eq!((heap.extend_by(1000), heap.stats()), (Err(RegionError::CannotExtend), before));
        return heap.assert_untouched(end..heap.arena.len());
    }
    let first = heap.take(64);
    let mut last = heap.take(16);
    while let Some(block) = heap.try_take(16, 4) {
        last = block;
    }
    let (start, used) = (last.start, heap.used());
    assert_eq!((heap.extend_by(7000), heap.used()), (Ok(()), used));
    heap.assert_sound();
    assert!(heap.resize(&mut last, 4096));
    assert!(last.start == start && last.range().contains(&heap.arena.address(end)));
    heap.exhaust();
    [first, last].into_iter().for_each(|block| heap.give_back(block));
    heap.assert_sound();
    heap.assert_untouched(end + 7000..heap.arena.len());
}

/// After each extension the heap has what a region of that size has, and no byte more.
pub fn extensions_of_a_few_bytes_add_up<F: Family>(arena: &mut Arena<'_>) {
    if const { !F::One::EXTENDS } {
        return;
    }
    for (bytes, fills) in [(1, false), (3, true), (4, true), (7, false)] {
        let (heap, mut end) = (arena.empty::<F::One>(), 64);
        heap.start_on(0..end).unwrap();
        while end < 700 {
            if fills {
                heap.exhaust();
            }
            heap.extend_by(bytes).unwrap();
            end += bytes;
            heap.assert_sound();
            heap.assert_untouched(end..end + 64);
            let twin = heap.twin();
            twin.start_on(1024..1024 + end).unwrap();
            assert_eq!(heap.used() + heap.free(), twin.free());
        }
    }
}

/// The regions lie in the arena in another order than they are added in.
pub fn a_refused_extension_changes_nothing<F: Family>(arena: &mut Arena<'_>) {
    if const { !F::Small::EXTENDS } {
        return;
    }
    let heap = arena.empty::<F::Small>();
    assert_eq!(heap.extend_by(0), Err(RegionError::NoRegion));
    let refuses = |bytes, cause, behind| {
        let before = heap.stats();
        assert_eq!((heap.extend_by(bytes), heap.stats()), (Err(cause), before));
        heap.assert_untouched(behind);
        heap.assert_sound();
    };
    heap.start_on(512..1024).unwrap();
    let block = heap.take(100);
    refuses(F::Small::MAX_REGION - 511, RegionError::TooLarge, 1024..2048);
    for bytes in usize::MAX - 64..=usize::MAX {
        refuses(bytes, RegionError::Wraps, 1024..2048);
    }
    heap.extend_by(F::Small::MAX_REGION - 512).unwrap();
    refuses(1, RegionError::TooLarge, 1536..2048);

    heap.add(0..256).unwrap();
    refuses(257, RegionError::Overlaps, 256..512);
    heap.extend_by(129).unwrap();
    assert_eq!(heap.add(384..512), Err(RegionError::Overlaps));
    heap.extend_by(127).unwrap();
    assert_eq!(heap.extend_by(0), Ok(()));
    refuses(1, RegionError::Overlaps, 1536..2048);
    heap.exhaust();
    heap.give_back(block);
    heap.assert_sound();
}

/// The model's random steps, with extensions of all sizes among them.
pub fn random_extensions_agree_with_the_model<F: Family>(arena: &mut Arena<'_>) {
    if const { !F::One::EXTENDS } {
        return;
    }
    for seed in 0..4 {
        let mut rng = Rng::with_seed(seed);
        let first = (rng.u8(..), rng.u16(64..600));
        let steps = (0..400).map(move |_| match rng.u8(..64) {
            bits @ 0..10 => Step::Extend { bytes: rng.u16(..=1 << bits) },
            _ => Step::random(&mut rng),
        });
        model::run::<F::One>(arena, first, steps.clone());
        model::run::<F::Many>(arena, first, steps);
    }
}
