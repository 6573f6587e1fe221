//! Statistics and the integrity check.

use core::alloc::Layout;

use crate::{Arena, Family, Tested};

/// Before init, empty and full.
pub fn accessors_answer_in_every_state<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.empty::<F::One>();
    let state = || {
        heap.assert_sound();
        let stats = heap.stats();
        assert_eq!((stats.used, stats.free), (heap.used(), heap.free()));
        (stats.used, stats.free, stats.largest_request, heap.counters().peak)
    };
    assert_eq!(state(), (0, 0, 0, 0));
    assert!(heap.try_take(1, 1).is_none());

    heap.start_on(0..2048).unwrap();
    let (used, capacity, largest, peak) = state();
    assert!(used == 0 && peak == 0 && 0 < largest && largest <= capacity && capacity <= 2048);

    heap.exhaust();
    assert_eq!(state(), (capacity, 0, 0, capacity));
}

/// 70,000 rounds of 64 KiB add up to more than 2^32 bytes.
pub fn statistics_do_not_drift<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let fresh = heap.stats();
    let layout = Layout::from_size_align(64 << 10, 4).unwrap();
    for _ in 0..70_000 {
        let block = heap.allocate(layout).unwrap();
        assert_eq!(heap.used() + heap.free(), fresh.free);
        // SAFETY: the block was just allocated with this layout.
        unsafe { heap.deallocate(block, layout) };
    }
    assert_eq!(heap.settled(), fresh);
    assert_eq!(
        (heap.counters().peak, heap.counters().failures),
        ((64 << 10) + F::One::OVERHEAD, 0)
    );
}

/// Growth in place counts toward the peak, and a failed reallocation is one failure. A reset
/// lowers the peak to what is in use.
pub fn counters_keep_the_peak_and_the_failures<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::One>();
    let mut block = heap.take(64);
    assert_eq!(heap.counters().peak, 64 + F::One::OVERHEAD);
    assert!(heap.resize(&mut block, 128));
    let peak = heap.counters().peak;
    assert!((128..=192 + 2 * F::One::OVERHEAD).contains(&peak));
    assert!(heap.try_take(heap.arena.len(), 4).is_none());
    assert!(!heap.resize(&mut block, heap.arena.len()));
    assert!(!heap.resize(&mut block, usize::MAX));
    heap.give_back(block);
    assert_eq!((heap.counters().peak, heap.counters().failures), (peak, 3));

    let block = heap.take(32);
    let used = heap.used();
    heap.reset_peak();
    heap.give_back(block);
    assert!(used < peak);
    assert_eq!((heap.counters().peak, heap.counters().failures), (used, 3));
    heap.take(64);
    assert_eq!(heap.counters().peak, 64 + F::One::OVERHEAD);
}

/// Whatever is written over a freed block, the check reports it and does not follow it. A heap
/// that keeps nothing there is unharmed. A hardened heap is left out, as no case could follow.
pub fn a_write_after_free_is_found_by_the_check<F: Family>(arena: &mut Arena<'_>) {
    if F::One::STOPS_AT_DAMAGE {
        return;
    }
    for (size, byte) in
        [8, 16, 64].into_iter().flat_map(|size| [0, 1, 0x20, 0xff].map(|byte| (size, byte)))
    {
        let heap = arena.heap::<F::One>();
        let [_, block, _] = [(); 3].map(|()| heap.take(size));
        heap.exhaust();
        let start = block.start;
        heap.give_back(block);
        // SAFETY: the bytes are in the arena. Only the check uses the heap afterwards.
        unsafe { start.write_bytes(byte, size) };
        assert_eq!(heap.check().is_err(), F::One::USES_FREE_BLOCKS, "{size} bytes of {byte:#x}");
    }
}
