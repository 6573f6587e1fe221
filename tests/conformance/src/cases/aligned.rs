//! What drivers do: buffers at large alignments, among small blocks. A heap that does not promise to
//! fill gaps may refuse, and must then stay as it was.

use fastrand::Rng;

use crate::bench::Block;
use crate::{Arena, Family, Tested};

/// Three buffers at alignment 1,024, each behind a small block. Then all that is left is asked for.
pub fn the_gap_before_an_aligned_block_serves_later_requests<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    for _ in 0..3 {
        heap.take(20);
        heap.try_take(256, 1024).unwrap();
    }
    let free = heap.free();
    let mut count = 0;
    while heap.try_take(16, 4).is_some() {
        count += 1;
    }
    heap.assert_sound();
    assert!(count > 0);
    assert!(!F::One::FILLS_GAPS || 16 * count + 7 * 12 >= free, "{count} blocks in {free} bytes");
}

/// In a full heap of random blocks, so that the freed one merges with gaps of any size.
pub fn a_freed_aligned_buffer_serves_the_same_request_again<F: Family>(arena: &mut Arena<'_>) {
    let (heap, mut rng) = (arena.heap::<F::One>(), Rng::with_seed(19));
    let mut live: [Option<Block>; 40] = [const { None }; _];
    let mut repeated = 0;
    for _ in 0..1_500 {
        let slot = &mut live[usize::from(rng.u8(..40))];
        let Some(block) = slot.take() else {
            let bits = rng.u32(2..=9);
            *slot = heap.try_take(rng.u16(1..=1 << bits).into(), 1 << rng.u32(2..=9));
            continue;
        };
        let layout = block.layout;
        heap.give_back(block);
        if rng.u8(..4) > 0 {
            let before = heap.stats();
            *slot = heap.try_take(layout.size(), layout.align());
            assert!(slot.is_some() || !F::One::FILLS_GAPS && heap.stats() == before, "{layout:?}");
            repeated += usize::from(slot.is_some());
        }
    }
    heap.assert_sound();
    assert!(repeated > 300);
}

/// Pages fill the heap, every second one is freed, and as many are asked for again.
pub fn freed_pages_are_all_had_again<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let pages = [(); 12].map(|()| heap.try_take(256, 256).unwrap());
    heap.exhaust();
    pages.into_iter().step_by(2).for_each(|page| heap.give_back(page));
    let served = (0..6).filter_map(|_| heap.try_take(256, 256)).count();
    heap.assert_sound();
    assert!(served == 6 || !F::One::FILLS_GAPS, "{served} of 6");
}
