//! Calls that follow a plan, and calls that do not.
#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each call keeps the contract of `GlobalAlloc`"
)]

use std::alloc::{GlobalAlloc, Layout};

use steadyheap_plan::{Call, Plan, Step};

/// Three blocks downwards, freed upwards; then one that grows onto its own bytes.
struct Stairs;

unsafe impl Plan for Stairs {
    type Memory = [u64; 4];
    const STEPS: &'static [Step] = &[
        Step::alloc(8, 20, -8),
        Step::repeat(0, 3, 2),
        Step::free(4, 8),
        Step::repeat(2, 3, 4),
        Step::alloc(8, 4, 0),
        Step::free(4, 0),
        Step::alloc(16, 0, 0),
        Step::alloc(4, 16, 0),
        Step::free(0, 0),
        Step::end(9),
    ];
}

macro_rules! fresh {
    () => {{
        steadyheap_plan::heap! { static HEAP: Stairs; }
        &HEAP
    }};
}

fn bytes(size: usize) -> Layout {
    Layout::from_size_align(size, 4).unwrap()
}

#[test]
fn blocks_come_in_order_and_a_reallocation_keeps_the_contents() {
    let heap = fresh!();
    unsafe {
        let blocks = [(); 3].map(|()| heap.alloc(bytes(8)));
        assert_eq!(blocks.map(|block| block.offset_from(blocks[2])), [16, 8, 0]);
        blocks.into_iter().rev().for_each(|block| heap.dealloc(block, bytes(8)));
        let block = heap.alloc(bytes(8));
        block.copy_from(b"contents".as_ptr(), 8);
        let grown = heap.realloc(block, bytes(8), 16);
        assert_eq!((grown.add(4), &*grown.cast()), (block, b"contents"));
        let shrunk = heap.realloc(grown, bytes(16), 4);
        assert_eq!((shrunk.sub(16), &*shrunk.cast()), (grown, b"cont"));
        assert_eq!(heap.departure(), None);
        assert!(heap.alloc(bytes(4)).is_null());
    }
    assert!(heap.departure().unwrap().to_string().ends_with("after the end of the plan"));
}

#[test]
fn a_wrong_size_or_alignment_fails_and_the_plan_goes_on() {
    for (heap, layout, cause) in [
        (fresh!(), bytes(4), "not an allocation of 4"),
        (fresh!(), Layout::new::<u64>(), "less aligned"),
    ] {
        unsafe {
            assert!(heap.alloc(layout).is_null() && heap.alloc(bytes(99)).is_null());
            assert!(!heap.alloc(bytes(8)).is_null());
        }
        assert!(heap.departure().unwrap().to_string().contains(cause));
    }
}

#[test]
fn the_bytes_of_a_block_that_was_not_freed_are_not_handed_out() {
    let heap = fresh!();
    unsafe {
        let blocks = [(); 3].map(|()| heap.alloc(bytes(8)));
        heap.dealloc(blocks[0], bytes(8));
        let departure = heap.departure().unwrap();
        assert_eq!(
            (departure.step, departure.expected, departure.found),
            (2, Some(Call::Free(4)), Call::Free(20))
        );
        assert!(heap.alloc(bytes(8)).is_null());
        assert!(heap.realloc(blocks[2], bytes(8), 16).is_null());
    }
}
