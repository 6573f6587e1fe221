//! `Wiped` while other contexts run, with other wrappers, and around an algorithm of the user's.
#![allow(clippy::undocumented_unsafe_blocks, reason = "regions are leaked, and blocks are live")]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use steadyheap_common::*;
use steadyheap_conformance::{Family, Tested, for_each_family};
use steadyheap_record::{Buffer, RECORD_BYTES, Recorder};
use steadyheap_tlsf::Tlsf;

const SECRET: [u8; 4] = *b"k3y!";

fn bytes(size: usize) -> Layout {
    Layout::from_size_align(size, 4).unwrap()
}

/// How often the secret stands in `len` bytes at `start`.
fn copies(start: usize, len: usize) -> usize {
    let all = unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(start), len) };
    all.windows(4).filter(|it: &&[u8]| **it == SECRET).count()
}

fn take_secret(heap: &impl GlobalAlloc, size: usize) -> *mut u8 {
    let block = unsafe { heap.alloc(bytes(size)) };
    assert!(!block.is_null());
    (0..size / 4).for_each(|word| unsafe { block.cast::<[u8; 4]>().add(word).write(SECRET) });
    block
}

fn region(len: usize) -> (usize, usize) {
    let memory = vec![0_u8; len + 4096].leak();
    (memory.as_mut_ptr().expose_provenance().next_multiple_of(4096), len)
}

thread_local! {
    static WATCHED: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
    /// The copies of the secret in the watched region when the lock was last taken.
    static AT_LOCK: Cell<usize> = const { Cell::new(0) };
}

/// A lock under which no secret may be cleared or copied.
struct Watch;

// SAFETY: a heap with this lock stays on one thread.
unsafe impl Lock for Watch {
    const UNLOCKED: Self = Self;

    fn with<R>(&self, f: impl FnOnce() -> R) -> R {
        let (start, len) = WATCHED.get();
        AT_LOCK.set(copies(start, len));
        let result = f();
        assert_eq!(copies(start, len), AT_LOCK.get());
        result
    }
}

/// The last step under the lock is the one that gives bytes back. They must be clear by then.
fn cleared_before_the_lock<A: RawHeap>(len: usize) -> [bool; 2] {
    let heap = Wiped::new(LockedHeap::<A, Watch>::empty());
    let (start, len) = region(len);
    WATCHED.set((start, len));
    unsafe {
        heap.init(start, len);
        let block = take_secret(&heap, 256);
        let shrunk = heap.realloc(block, bytes(256), 252);
        assert_eq!(AT_LOCK.get(), 63);
        heap.alloc(bytes(256));
        let smaller = heap.realloc(shrunk, bytes(252), 16);
        assert_eq!(AT_LOCK.get(), 4);
        let grown = heap.realloc(smaller, bytes(16), 1000);
        assert_eq!(AT_LOCK.get(), 4);
        assert!(heap.realloc(grown, bytes(1000), len).is_null());
        assert_eq!(copies(grown.expose_provenance(), 16), 4);
        heap.dealloc(grown, bytes(1000));
        assert_eq!((AT_LOCK.get(), heap.inner().check()), (0, Ok(())));
        [shrunk == block, grown == smaller]
    }
}

macro_rules! family {
    ($name:ident, $family:ty) => {
        #[test]
        fn $name() {
            type One = <$family as Family>::One;
            let [shrank_in_place, _] = cleared_before_the_lock::<One>(4096 * One::SCALE);
            assert!(shrank_in_place);
        }
    };
}

mod bytes_are_cleared_outside_the_lock_and_before_they_are_free {
    use super::*;

    for_each_family!(family);
}

#[test]
fn a_block_grows_in_place_and_backward_and_leaves_nothing_behind() {
    for (hole, new_size) in [(8, 136), (64, 132), (400, 132), (400, 528)] {
        let heap = Wiped::new(LockedHeap::<Tlsf, Watch>::empty());
        let (start, len) = region(1024);
        WATCHED.set((start, len));
        unsafe {
            heap.init(start, len);
            let (before, block) = (heap.alloc(bytes(hole)), take_secret(&heap, 100));
            assert_eq!(heap.realloc(block, bytes(100), 128), block);
            block.add(100).copy_from(block, 28);
            heap.alloc(bytes(heap.free()));
            // This leaves a hole that only growing backward can use, or one that a move can.
            heap.dealloc(before, bytes(hole));
            assert_eq!(heap.realloc(block, bytes(128), new_size), before);
            assert_eq!((AT_LOCK.get(), copies(start, 128)), (32, 32));
        }
    }
}

/// TLSF, as a user's algorithm that never resizes a block.
struct Rigid(Tlsf);

unsafe impl RawHeap for Rigid {
    const EMPTY: Self = Self(Tlsf::new());
    const MIN_REGION: usize = <Tlsf>::MIN_REGION;
    const MAX_REGION: usize = <Tlsf>::MAX_REGION;

    fn accepts(&self, region: NonNull<[u8]>) -> Result<(), RegionError> {
        self.0.accepts(region)
    }
    unsafe fn format(region: NonNull<[u8]>) {
        unsafe { <Tlsf>::format(region) }
    }
    unsafe fn adopt(&mut self, region: NonNull<[u8]>) -> Result<(), RegionError> {
        unsafe { self.0.adopt(region) }
    }
    unsafe fn extend(&mut self, bytes: usize) -> Result<(), RegionError> {
        unsafe { self.0.extend(bytes) }
    }
    fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.0.allocate(layout)
    }
    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        unsafe { self.0.deallocate(block, layout) }
    }
    unsafe fn resize_in_place(
        &mut self,
        _: NonNull<u8>,
        _: Layout,
        _: usize,
    ) -> Option<NonNull<u8>> {
        None
    }
    fn used(&self) -> usize {
        self.0.used()
    }
    fn free(&self) -> usize {
        self.0.free()
    }
    fn largest_request(&self) -> usize {
        self.0.largest_request()
    }
    fn check(&self) -> Result<(), Corruption> {
        self.0.check()
    }
}

#[test]
fn a_shrink_that_fails_leaves_the_whole_block() {
    assert_eq!(cleared_before_the_lock::<Rigid>(4096), [false; 2]);
    let (heap, (start, len)) = (Wiped::new(LockedHeap::<Rigid>::empty()), region(1024));
    unsafe {
        heap.init(start, len);
        let block = take_secret(&heap, 800);
        assert!(heap.realloc(block, bytes(800), 400).is_null());
    }
    assert_eq!(copies(start, len), 200);
}

#[test]
fn extend_reaches_the_method_of_a_users_algorithm() {
    let (heap, (start, len)) = (Wiped::new(LockedHeap::<Rigid>::empty()), region(64 << 10));
    assert_eq!(unsafe { heap.extend(4) }, Err(RegionError::NoRegion));
    unsafe { heap.init(start, 1024) };
    assert_eq!(unsafe { heap.extend(len - 1024) }, Ok(()));
    assert_eq!(take_secret(&heap, 60 << 10).addr(), start);

    // Such an algorithm may pass the call on to a `Sliced` one too.
    let (mut sliced, (start, len)) = (Sliced::<Tlsf>::EMPTY, region(64 << 10));
    let first = NonNull::new(std::ptr::with_exposed_provenance_mut(start)).unwrap();
    unsafe { sliced.add_region(NonNull::slice_from_raw_parts(first, 1024)) }.unwrap();
    assert_eq!(unsafe { sliced.extend(len - 1024) }, Ok(()));
    assert_eq!(sliced.allocate(bytes(60 << 10)), Some(first));
}

static MISUSES: AtomicUsize = AtomicUsize::new(0);

struct Count;

impl OnMisuse for Count {
    fn on_misuse(_: Misuse) {
        MISUSES.fetch_add(1, Relaxed);
    }
}

type Array = LockedArrayHeap<8192, Tlsf, CriticalSection, Counters>;

/// Grows, shrinks and drops a vector of secrets in a static heap, and searches the heap's array.
macro_rules! leaves_nothing {
    ($kind:ty = $heap:expr, |$this:ident| $array:expr) => {{
        static HEAP: $kind = $heap;
        let $this = &HEAP;
        let start = std::ptr::from_ref::<Array>($array).expose_provenance();
        // The array is the last part of an `ArrayHeap`.
        let found = || copies(start + size_of::<Array>() - 8192, 8192);
        let mut keys = allocator_api2::vec::Vec::new_in(&HEAP);
        let mut others = Vec::new();
        for count in 1..=100 {
            keys.push(SECRET);
            others.extend((count % 8 == 0).then(|| allocator_api2::boxed::Box::new_in(0, &HEAP)));
            assert_eq!(found(), count);
        }
        keys.truncate(7);
        keys.shrink_to_fit();
        assert_eq!(found(), 7);
        drop((keys, others));
        assert!(found() == 0 && HEAP.counters().peak > HEAP.used());
        HEAP.reset_peak();
        assert_eq!(HEAP.counters().peak, HEAP.used());
        &HEAP
    }};
}

#[test]
fn it_works_around_an_array_heap_and_inside_and_around_a_recorder() {
    type Log = Buffer<64>;
    let plain = leaves_nothing!(Wiped<Array> = Wiped::new(Array::new()), |heap| heap.inner());
    plain.inner().reset_peak();
    assert_eq!(plain.inner().counters().peak, 0);
    let around = leaves_nothing!(
        Wiped<Recorder<Array, Log>> = Wiped::new(Recorder::new(Array::new(), Log::new())),
        |heap| heap.inner().inner()
    );
    let inside = leaves_nothing!(
        Recorder<Wiped<Array>, Log> = Recorder::new(Wiped::new(Array::new()), Log::new()),
        |heap| heap.inner().inner()
    );
    let mut lengths = [0; 2];
    around.inner().drain(|record| lengths[0] += record.len());
    inside.drain(|record| lengths[1] += record.len());
    assert!(lengths[0] == lengths[1] && lengths[0] > 30 * RECORD_BYTES);
}

#[test]
fn it_works_inside_and_around_a_checked_heap_and_does_no_harm_on_misuse() {
    _ = leaves_nothing!(
        Checked<Wiped<Array>, Count> = Checked::new(Wiped::new(Array::new())),
        |heap| heap.inner().inner()
    );
    let heap = leaves_nothing!(
        Wiped<Checked<Array, Count>> = Wiped::new(Checked::new(Array::new())),
        |heap| heap.inner().inner()
    );
    assert_eq!(MISUSES.load(Relaxed), 0);
    let (block, mut foreign) = (take_secret(heap, 16), SECRET);
    unsafe {
        heap.dealloc(block, bytes(16));
        heap.dealloc(block, bytes(16));
        heap.dealloc(foreign.as_mut_ptr(), bytes(4));
    }
    assert_eq!((MISUSES.load(Relaxed), heap.inner().verify(), foreign), (2, 0, SECRET));
}
