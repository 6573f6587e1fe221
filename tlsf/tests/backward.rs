//! What the adapter does around a block that grows backward. The conformance suite has the placement.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr::NonNull;
use std::sync::Mutex;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};

use steadyheap_tlsf::{Counters, CriticalSection, Heap, Hook, Lock, NoHook, Tlsf};

fn bytes(size: usize) -> Layout {
    Layout::from_size_align(size, 4).unwrap()
}

/// A full heap, but for 1,000 bytes before the block of 1,000 bytes of 0xab that it returns.
fn with_hole<L: Lock, H: Hook>(heap: &Heap<L, Tlsf, Counters, H>) -> NonNull<u8> {
    heap.init_from_slice(Vec::leak(vec![MaybeUninit::uninit(); 4096])).unwrap();
    let [hole, block] = [1000; 2].map(|size| heap.allocate(bytes(size)).unwrap());
    heap.allocate(bytes(heap.free())).unwrap();
    // SAFETY: both are live, with this size.
    unsafe {
        hole.write_bytes(0, 1000);
        block.write_bytes(0xab, 1000);
        heap.deallocate(hole, bytes(1000));
    }
    block
}

#[test]
fn it_is_no_failure_and_does_not_run_the_hook() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    struct Count;
    impl Hook for Count {
        fn on_exhaustion(_: Layout) -> bool {
            RUNS.fetch_add(1, Relaxed) == 0
        }
    }
    let heap: Heap<CriticalSection, Tlsf, Counters, Count> = Heap::empty();
    let block = with_hole(&heap);
    // SAFETY: each call passes the live block with its size.
    unsafe {
        let grown = heap.reallocate(block, bytes(1000), 1500).unwrap();
        assert_eq!((RUNS.load(Relaxed), heap.counters().failures, heap.free()), (0, 0, 500));
        assert!(heap.reallocate(grown, bytes(1500), 2004).is_err());
        assert_eq!((RUNS.load(Relaxed), heap.counters().failures, heap.free()), (1, 1, 500));
    }
}

#[test]
fn the_contents_move_while_the_lock_is_open() {
    static WATCHED: AtomicPtr<u8> = AtomicPtr::new(std::ptr::null_mut());
    static SEEN: Mutex<Vec<[u8; 2]>> = Mutex::new(Vec::new());
    struct Watch(CriticalSection);
    // SAFETY: the inner lock does the work.
    unsafe impl Lock for Watch {
        const UNLOCKED: Self = Self(CriticalSection::UNLOCKED);

        fn with<R>(&self, f: impl FnOnce() -> R) -> R {
            // SAFETY: it points into the heap's memory, and was written.
            let look = || NonNull::new(WATCHED.load(Relaxed)).map(|byte| unsafe { byte.read() });
            let (before, result, after) = (look(), self.0.with(f), look());
            SEEN.lock().unwrap().extend(before.zip(after).map(<[u8; 2]>::from));
            result
        }
    }
    let heap: Heap<Watch, Tlsf, Counters, NoHook> = Heap::empty();
    let block = with_hole(&heap);
    WATCHED.store(block.as_ptr().wrapping_sub(500), Relaxed);
    // SAFETY: the block is live with this size.
    unsafe { heap.reallocate(block, bytes(1000), 1500) }.unwrap();
    let mut seen = SEEN.lock().unwrap().clone();
    seen.dedup();
    assert_eq!(seen, [[0, 0], [0xab, 0xab]]);
}
