//! The calls on the host, without their symbols. `on_chip.rs` links those with newlib.
#![allow(clippy::undocumented_unsafe_blocks, reason = "each call gets a live block, or null")]

use std::ptr::null_mut;

use steadyheap_c::calls::{self, InSet};
use steadyheap_cama::{Cache, Geometry};
use steadyheap_tlsf::ArrayHeap;

#[test]
fn sizes_that_wrap_fail_and_change_nothing() {
    static HEAP: ArrayHeap<4096> = ArrayHeap::new();
    let block = calls::aligned_alloc(&HEAP, 1, 10);
    let used = HEAP.used();
    for top in [usize::MAX, isize::MAX as usize, u32::MAX as usize] {
        for size in top - 64..=top {
            assert!(calls::aligned_alloc(&HEAP, 1, size).is_null());
            assert!(calls::aligned_alloc(&HEAP, 256, size).is_null());
            assert!(calls::calloc(&HEAP, size, 2).is_null());
            assert!(unsafe { calls::realloc(&HEAP, block, size) }.is_null());
        }
    }
    for align in [0, 3, 24, usize::MAX, 1 << (usize::BITS - 1)] {
        assert!(calls::aligned_alloc(&HEAP, align, 8).is_null());
    }
    assert_eq!((HEAP.used(), unsafe { calls::usable_size(block) }), (used, 10));
}

#[test]
fn a_block_keeps_its_alignment_and_contents_and_comes_back_whole() {
    static HEAP: ArrayHeap<65536> = ArrayHeap::new();
    for align in (0..12).map(|power| 1 << power) {
        unsafe {
            let block = calls::aligned_alloc(&HEAP, align, 5);
            block.cast::<[u8; 5]>().write(*b"hello");
            let zeroed = calls::calloc(&HEAP, 3, 100);
            assert_eq!(zeroed.cast::<[u8; 300]>().read(), [0; 300]);
            zeroed.write_bytes(0xff, 300);
            let block = calls::realloc(&HEAP, block, 9000);
            assert_eq!(block.addr() % align.max(16), 0);
            assert_eq!(&block.cast::<[u8; 5]>().read(), b"hello");
            assert!(calls::realloc(&HEAP, block, 0).is_null());
            calls::free(&HEAP, zeroed);
            calls::free(&HEAP, null_mut());
        }
        assert_eq!(HEAP.used(), 0);
    }
}

#[test]
fn the_first_byte_that_c_gets_is_in_the_set() {
    static CAMA: steadyheap_cama::ArrayHeap<262144> = steadyheap_cama::ArrayHeap::new();
    static PRADA: steadyheap_prada::ArrayHeap<262144> = steadyheap_prada::ArrayHeap::new();
    fn try_all(heap: &'static (impl InSet + std::alloc::GlobalAlloc)) {
        for (set, align) in (0..130).flat_map(|set| [1, 16, 32, 128].map(|align| (set, align))) {
            let block = heap.c_alloc_in_set(align, 20, set);
            assert_eq!(block.is_null(), set >= 128 || set * 32 % align != 0, "{set} {align}");
            assert!(block.is_null() || <Cache>::set_of(block) == set && block.addr() % align == 0);
            unsafe { calls::free(heap, block) };
        }
    }
    try_all(&CAMA);
    try_all(&PRADA);
    assert_eq!((CAMA.heap().check(), PRADA.heap().check()), (Ok(()), Ok(())));
}

#[test]
fn a_wiped_heap_clears_what_c_gives_up() {
    type Array = steadyheap_cama::ArrayHeap<65536>;
    static HEAP: steadyheap_cama::Wiped<Array> = steadyheap_cama::Wiped::new(Array::new());
    let copies = || {
        let array = std::ptr::from_ref(&HEAP).cast::<u8>().wrapping_add(size_of::<Array>() - 65536);
        let all = unsafe { std::slice::from_raw_parts(array, 65536) };
        all.windows(4).filter(|it| it == b"k3y!").count()
    };
    for block in [calls::aligned_alloc(&HEAP, 1, 64), HEAP.c_alloc_in_set(8, 64, 5)] {
        unsafe {
            block.cast::<[[u8; 4]; 16]>().write([*b"k3y!"; 16]);
            let block = calls::realloc(&HEAP, block, 9000);
            assert_eq!(copies(), 16);
            let block = calls::realloc(&HEAP, block, 8);
            assert_eq!(copies(), 2);
            calls::free(&HEAP, block);
        }
        assert_eq!(copies(), 0);
    }
}
