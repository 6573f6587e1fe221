//! Each heap behind the adapter, as statics: the safe forms, the hook, threads, allocator-api2.

use std::alloc::{GlobalAlloc, Layout};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{panic, thread};

use allocator_api2::alloc::Allocator;
use steadyheap_common::*;
use steadyheap_conformance::{Family, Tested, for_each_family};

fn memory(bytes: usize) -> &'static mut [MaybeUninit<u8>] {
    Vec::leak(vec![MaybeUninit::uninit(); bytes])
}

fn bytes(size: usize) -> Layout {
    Layout::from_size_align(size, 4).unwrap()
}

fn panic_message(f: impl FnOnce()) -> &'static str {
    let payload = panic::catch_unwind(panic::AssertUnwindSafe(f)).unwrap_err();
    *payload.downcast::<&str>().unwrap()
}

macro_rules! family {
    ($name:ident, $family:ty) => {
        mod $name {
            use super::*;

            type One = <$family as Family>::One;
            type Many = <$family as Family>::Many;
            const KIB: usize = 1024 * One::SCALE;

            #[test]
            fn init_panics_with_the_cause() {
                static HEAP: LockedHeap<One> = LockedHeap::empty();
                // SAFETY: the heap refuses the region.
                let empty = panic_message(|| unsafe { HEAP.init(0x2000_0000, 0) });
                assert_eq!(empty, "the region is too small to hold a block");
                // SAFETY: this runs once.
                unsafe { init!(HEAP, KIB) };
                assert!(HEAP.free() > KIB * 9 / 10);
                // SAFETY: this runs once.
                let twice = panic_message(|| unsafe { init!(HEAP, 1024) });
                assert_eq!(twice, "the heap is already initialized");
            }

            #[test]
            fn refused_memory_is_handed_back() {
                let heap = LockedHeap::<One>::empty();
                heap.init_from_slice(memory(KIB * 3 / 4)).unwrap();
                let rejected = heap.init_from_slice(memory(2 * KIB)).unwrap_err();
                assert_eq!(rejected.cause(), RegionError::AlreadyInitialized);
                let rejected = heap.add_slice(rejected.into_memory()).unwrap_err();
                assert!(rejected.to_string().contains("raise REGIONS"));

                let mut raw = One::EMPTY;
                raw.add_slice(rejected.into_memory()).unwrap();
                let moved = Box::new(raw);
                assert!(moved.largest_request() >= 512 && moved.check().is_ok());
            }

            #[test]
            fn an_array_heap_needs_no_init() {
                static HEAP: LockedArrayHeap<{ 4 * KIB }, One> = LockedArrayHeap::new();
                let capacity = HEAP.free();
                assert!(capacity > 4 * KIB * 20 / 21);
                let block = HEAP.heap().allocate(bytes(128)).unwrap();
                let own = (&raw const HEAP).addr();
                assert!((own..own + size_of_val(&HEAP)).contains(&block.addr().get()));
                assert_eq!(
                    (HEAP.used(), HEAP.free()),
                    (128 + One::OVERHEAD, capacity - 128 - One::OVERHEAD)
                );
                assert_eq!(HEAP.heap().check(), Ok(()));
            }

            #[test]
            fn the_smallest_array_serves_a_byte() {
                static HEAP: LockedArrayHeap<{ One::MIN_REGION }, One> = LockedArrayHeap::new();
                assert!(HEAP.heap().allocate(bytes(1)).is_ok());
            }

            #[test]
            fn an_array_heap_that_moved_serves_nothing() {
                let heap = LockedArrayHeap::<KIB, One>::new();
                // SAFETY: the size is not zero.
                assert!(!unsafe { heap.alloc(bytes(8)) }.is_null());
                let moved = Box::leak(Box::new(heap));
                // SAFETY: the size is not zero.
                assert!(unsafe { moved.alloc(bytes(8)) }.is_null());
                assert!(moved.heap().allocate(bytes(8)).is_err());
                assert_eq!((moved.free(), moved.heap().check()), (0, Ok(())));
            }

            #[test]
            fn the_hook_runs_unlocked_and_gets_one_retry() {
                // A spin lock would never return if the hook ran under it.
                static HEAP: LockedHeap<Many, Spin, Counters, Grow> = LockedHeap::empty();
                static CALLS: AtomicUsize = AtomicUsize::new(0);
                struct Grow;
                impl Hook for Grow {
                    fn on_exhaustion(request: Layout) -> bool {
                        CALLS.fetch_add(1, Relaxed);
                        request.size() != 777 && HEAP.add_slice(memory(4 * KIB)).is_ok()
                            || request.size() > 4096
                    }
                }
                let state = || (CALLS.load(Relaxed), HEAP.counters().failures);

                assert_eq!(HEAP.allocate(bytes(777)), Err(AllocError::Exhausted));
                assert_eq!(state(), (1, 1));
                let block = HEAP.allocate(bytes(100)).unwrap();
                assert_eq!(state(), (2, 1));
                assert!(HEAP.allocate(bytes(100)).is_ok());
                assert_eq!(state(), (2, 1));
                // SAFETY: the block is live.
                assert!(unsafe { HEAP.reallocate(block, bytes(100), 9 * KIB) }.is_err());
                assert_eq!(state(), (3, 2));
            }

            #[test]
            fn threads_share_a_heap_under_either_lock() {
                fn churn(heap: &(impl Allocator + Sync)) {
                    thread::scope(|scope| {
                        for mark in 0..4_u8 {
                            scope.spawn(move || {
                                for round in 0..3_000 {
                                    let mut data = allocator_api2::vec::Vec::new_in(heap);
                                    (0..round % 200).for_each(|_| data.push(mark));
                                    assert!(data.iter().all(|&byte| byte == mark));
                                }
                            });
                        }
                    });
                }
                static SPIN: LockedArrayHeap<16384, One, Spin> = LockedArrayHeap::new();
                static SECTION: LockedArrayHeap<16384, One> = LockedArrayHeap::new();
                churn(SPIN.heap());
                churn(SECTION.heap());
                assert_eq!((SPIN.used(), SPIN.heap().check()), (0, Ok(())));
                assert_eq!((SECTION.used(), SECTION.heap().check()), (0, Ok(())));
            }

            #[test]
            fn allocator_api2_resizes_across_alignments_and_zero() {
                let heap = LockedHeap::<One>::empty();
                heap.init_from_slice(Vec::leak(vec![MaybeUninit::new(0xff); 8 * KIB])).unwrap();
                let layouts = [(0, 64), (5, 1), (40, 1), (300, 256), (20, 512), (9, 512), (0, 8)]
                    .map(|(size, align)| Layout::from_size_align(size, align).unwrap());
                let mut block = Allocator::allocate(&heap, layouts[0]).unwrap();
                assert_eq!(heap.used(), 0);
                for pair in layouts.windows(2) {
                    let (old, new) = (pair[0], pair[1]);
                    // SAFETY: the block is live with the layout `old`, and is then initialised.
                    let contents = unsafe {
                        block.cast::<u8>().write_bytes(7, old.size());
                        block = match new.size() > old.size() {
                            true => heap.grow_zeroed(block.cast(), old, new),
                            false => heap.shrink(block.cast(), old, new),
                        }
                        .unwrap();
                        block.as_ref()
                    };
                    assert_eq!((block.addr().get() % new.align(), contents.len()), (0, new.size()));
                    assert!(
                        (0..)
                            .zip(contents)
                            .all(|(at, &byte)| byte == if at < old.size() { 7 } else { 0 })
                    );
                }
                assert_eq!((heap.used(), heap.check()), (0, Ok(())));
            }
        }
    };
}

for_each_family!(family);
