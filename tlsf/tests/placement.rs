//! What is particular to this heap. The conformance suite has the rest.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use steadyheap_tlsf::{Heap, RawHeap, Tlsf, levels_for};

#[repr(align(4096))]
struct Page([MaybeUninit<u8>; 8192]);

fn heap<const LEVELS: usize>(bytes: usize) -> (Tlsf<LEVELS>, usize) {
    let memory = &mut Box::leak(Box::new(Page([MaybeUninit::new(0); 8192]))).0[..bytes];
    let base = memory.as_ptr().addr();
    let mut heap = Tlsf::new();
    heap.add_slice(memory).unwrap();
    (heap, base)
}

fn layout(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align).unwrap()
}

fn free(heap: &mut impl RawHeap, block: NonNull<u8>, size: usize) {
    // SAFETY: each test passes a live block and its size.
    unsafe { heap.deallocate(block, layout(size, 4)) };
}

#[test]
fn blocks_are_packed_without_headers() {
    let (mut heap, base) = heap::<28>(4096);
    let offsets = [1, 8, 9, 12, 20, 33, 4]
        .map(|size| heap.allocate(layout(size, 1)).unwrap().addr().get() - base);
    assert_eq!(offsets, [0, 8, 16, 28, 40, 60, 96]);
}

#[test]
fn a_region_gives_a_65th_and_8_bytes_at_most_to_its_marks() {
    for bytes in (16..=8192).step_by(4) {
        let lost = bytes - heap::<28>(bytes).0.free();
        assert!((bytes / 65..=bytes / 65 + 8).contains(&lost), "{lost} of {bytes}");
    }
}

#[test]
fn the_smallest_class_that_fits_is_preferred() {
    let (mut heap, _) = heap::<28>(8192);
    let sizes = [900, 100, 300, 40];
    let holes =
        sizes.map(|size| (heap.allocate(layout(size, 4)).unwrap(), heap.allocate(layout(8, 4))).0);
    holes.iter().zip(sizes).for_each(|(&hole, size)| free(&mut heap, hole, size));
    assert_eq!(heap.allocate(layout(97, 4)), Some(holes[1]));
    assert_eq!(heap.allocate(layout(44, 4)), Some(holes[2]));
    assert_eq!(heap.allocate(layout(257, 4)), Some(holes[0]));
}

#[test]
fn the_gap_before_an_aligned_block_is_free_like_any_other() {
    let (mut heap, base) = heap::<28>(1100);
    heap.allocate(layout(8, 4)).unwrap();
    assert_eq!(heap.allocate(layout(8, 1024)).unwrap().addr().get() - base, 1024);
    assert_eq!(heap.largest_request(), 1016);
    assert_eq!(heap.allocate(layout(1016, 4)).unwrap().addr().get() - base, 8);
}

/// Users have sized their heaps by where blocks go. The hash is that of the first release.
#[test]
fn at_alignments_up_to_8_a_trace_that_ran_is_placed_as_it_always_was() {
    let memory = &mut Box::leak(Box::new(Page([MaybeUninit::new(0); 8192]))).0;
    let (base, heap): (usize, Heap) = (memory.as_ptr().addr(), Heap::empty());
    heap.init_from_slice(memory).unwrap();
    let (mut live, mut state, mut hash) = ([None; 40], 1_u32, 0_u32);
    let mut random = |below: usize| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (state >> 8) as usize % below
    };
    for _ in 0..100_000 {
        let (slot, bits) = (&mut live[random(40)], 2 + random(7));
        let size = 1 + random(1 << bits);
        // SAFETY: a slot holds a live block and its layout.
        *slot = unsafe {
            match (slot.take(), random(3)) {
                (None, _) => {
                    let layout = layout(size, 1 << random(4));
                    Some((heap.allocate(layout).unwrap(), layout))
                }
                (Some((block, old)), 0) => {
                    Some((heap.reallocate(block, old, size).unwrap(), layout(size, old.align())))
                }
                (Some((block, old)), _) => {
                    heap.deallocate(block, old);
                    continue;
                }
            }
        };
        hash = (hash.rotate_left(5) ^ (slot.unwrap().0.addr().get() - base) as u32)
            .wrapping_mul(0x0100_0193);
    }
    assert_eq!(hash, 0x9a0f_4a46);
}

#[test]
fn half_of_an_aligned_heap_can_be_had_at_its_own_alignment() {
    let (mut heap, base) = heap::<28>(8192);
    assert_eq!(heap.allocate(layout(4096, 4096)).unwrap().addr().get(), base);
}

#[test]
fn fewer_levels_cost_less_and_place_alike() {
    fn offsets<const LEVELS: usize>() -> Vec<usize> {
        let (mut heap, base) = heap::<LEVELS>(1024);
        (1..)
            .map_while(|size| heap.allocate(layout(7 * size, 4)))
            .map(|block| block.addr().get() - base)
            .collect()
    }
    assert_eq!(offsets::<{ levels_for(1024) }>(), offsets::<28>());
    assert_eq!(size_of::<Heap>() - size_of::<Tlsf<7>>(), 21 * 16);
}

#[test]
fn every_class_of_a_large_region_is_found() {
    let mut heap: Tlsf = Tlsf::new();
    heap.add_slice(Box::leak(Box::new_uninit_slice(1 << 30))).unwrap();
    let capacity = heap.free();
    for size in (3..30).flat_map(|log2| [4, 5, 6, 7].map(|quarters| ((quarters << log2) / 4) & !3))
    {
        // The only free block has this size, and the smallest request has to find it.
        let rest = heap.allocate(layout(capacity - size, 4)).unwrap();
        assert_eq!(heap.largest_request(), size);
        let small = heap.allocate(layout(1, 4)).unwrap();
        free(&mut heap, small, 1);
        free(&mut heap, rest, capacity - size);
    }
    assert_eq!((heap.largest_request(), heap.check()), (capacity, Ok(())));
}

#[test]
fn the_check_finds_every_flipped_bit_of_the_metadata() {
    let (mut heap, base) = heap::<28>(1024);
    let capacity = heap.free();
    let sizes = [8, 8, 12, 12, 40, 40];
    let holes =
        sizes.map(|size| (heap.allocate(layout(size, 4)).unwrap(), heap.allocate(layout(8, 4))).0);
    heap.allocate(layout(heap.free(), 4)).unwrap();
    holes.iter().zip(sizes).for_each(|(&hole, size)| free(&mut heap, hole, size));

    let mut words: Vec<usize> = Vec::new();
    for (hole, size) in holes.iter().zip(sizes) {
        let start = hole.addr().get() - base;
        words.extend(
            (start..start + size)
                .step_by(4)
                .filter(|word| *word == start || word + 12 >= start + size),
        );
    }
    // The first and last words of marks also have bits that cover no block.
    words.extend((capacity + 4..1024 - 8).step_by(4));
    for (word, bit) in words.into_iter().flat_map(|word| (0..32).map(move |bit| (word, bit))) {
        let word = holes[0].as_ptr().wrapping_add(word).cast::<u32>();
        // SAFETY: the word is in the region, and only the check runs until it is restored.
        let flip = || unsafe { word.write(word.read() ^ 1 << bit) };
        flip();
        assert!(heap.check().is_err(), "bit {bit} at offset {}", word.addr() - base);
        flip();
    }
    assert_eq!(heap.check(), Ok(()));
}
