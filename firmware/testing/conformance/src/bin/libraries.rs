//! A short use of each library that is not a heap, for the chips that the examples are not run on.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::alloc::{GlobalAlloc, Layout};
use core::ffi::c_void;
use core::hint::black_box;

use semihosting::{println, process};
use steadyheap_banks::{Banks, Capabilities};
use steadyheap_collector::{Domain, Field, Gc, Progress, Root, Roots, Trace};
use steadyheap_plan::{Plan, Step};
use steadyheap_reclaim::{Reclaim, Reclaimable};
use steadyheap_record::{Buffer, RECORD_BYTES, Recorder};
use steadyheap_scratchpad::{FastRam, Ranking, Shared, ranking};
use steadyheap_tlsf::{ArrayHeap, Tlsf};

#[global_allocator]
static HEAP: ArrayHeap<16384> = ArrayHeap::new();

steadyheap_c::export!(unsafe HEAP);

#[rig::entry]
fn main() -> ! {
    let all: [fn(); 7] = [banks, c, record, reclaim, plan, scratchpad, collector];
    all.into_iter().for_each(|library| library());
    assert_eq!(HEAP.heap().check(), Ok(()));
    println!("the libraries work");
    process::exit(0)
}

fn banks() {
    static NEAR: ArrayHeap<256> = ArrayHeap::new();
    static FAR: ArrayHeap<1024> = ArrayHeap::new();
    steadyheap_banks::banks! {
        struct Ram {
            banks: { NEAR: [Capabilities::FAST], FAR: [Capabilities::DMA] },
            plain: [NEAR, FAR],
        }
    }
    static BANKS: Banks<Ram> = Banks::new();
    let layout = Layout::new::<[u32; 5]>();
    // SAFETY: the layouts are not empty, and each is that of the live block.
    unsafe {
        let block = BANKS.alloc(layout);
        assert_eq!(BANKS.capabilities_of(block), Some(Capabilities::FAST));
        let block = BANKS.realloc(block, layout, 400);
        assert_eq!((NEAR.used(), FAR.used()), (0, 400));
        BANKS.dealloc(block, Layout::new::<[u32; 100]>());
    }
    assert_eq!(BANKS.used(), 0);
}

fn c() {
    unsafe extern "C" {
        fn calloc(count: usize, size: usize) -> *mut c_void;
        fn free(block: *mut c_void);
    }
    // The compiler knows these names, and would drop the calls.
    let calloc: unsafe extern "C" fn(usize, usize) -> *mut c_void = black_box(calloc);
    let free: unsafe extern "C" fn(*mut c_void) = black_box(free);
    // SAFETY: the block has 40 bytes, and is freed once.
    unsafe {
        let block = calloc(5, 8).cast::<[u64; 5]>();
        assert!(HEAP.used() > 40 && block.is_aligned() && block.read() == [0; 5]);
        free(block.cast());
    }
    assert_eq!(HEAP.used(), 0);
}

fn record() {
    static RECORDER: Recorder<ArrayHeap<256>, Buffer<8>> =
        Recorder::new(ArrayHeap::new(), Buffer::new());
    let layout = Layout::new::<[u32; 5]>();
    let bytes_of_a_pair = || {
        // SAFETY: the layout is not empty, and the block is freed once.
        unsafe { RECORDER.dealloc(RECORDER.alloc(layout), layout) };
        let mut bytes = 0;
        RECORDER.drain(|part| bytes += part.len());
        bytes
    };
    let (with_the_header, later) = (bytes_of_a_pair(), bytes_of_a_pair());
    assert!(with_the_header > later);
    // A mark follows the two records.
    assert_eq!((later, RECORDER.lost()), (3 * RECORD_BYTES, 0));
}

fn reclaim() {
    static SMALL: Reclaim<ArrayHeap<1024>, Tlsf<10>> = Reclaim::new(ArrayHeap::new());
    static TABLE: Reclaimable<[u32; 2048]> = Reclaimable::dead();
    SMALL.enlist("table", &TABLE).unwrap();
    TABLE.take().unwrap()[7] = 42;
    let layout = Layout::new::<[u8; 4000]>();
    // SAFETY: the layout is not empty, and the block is freed once.
    unsafe {
        let block = SMALL.alloc(layout);
        assert!(!block.is_null() && TABLE.take().is_err());
        block.write_bytes(0xff, layout.size());
        SMALL.dealloc(block, layout);
    }
    assert_eq!(TABLE.take().unwrap()[7], 42);
}

fn plan() {
    struct OneBuffer;
    // SAFETY: the block lies within the memory, and is freed before it is allocated again.
    unsafe impl Plan for OneBuffer {
        type Memory = [u32; 4];
        const STEPS: &'static [Step] =
            &[Step::alloc(16, 0, 0), Step::free(0, 0), Step::repeat(0, 1, 0)];
    }
    steadyheap_plan::heap! { static PLANNED: OneBuffer; }
    let layout = Layout::new::<[u32; 4]>();
    // SAFETY: the layouts are not empty, and the block is freed once.
    unsafe {
        PLANNED.dealloc(PLANNED.alloc(layout), layout);
        assert!(PLANNED.departure().is_none());
        assert!(PLANNED.alloc(Layout::new::<u16>()).is_null() && PLANNED.departure().is_some());
    }
}

fn scratchpad() {
    static GAINS: Shared<[u16; 64]> = Shared::new([3; 64]);
    static RANKING: Ranking = ranking![GAINS];
    let fast = Box::leak(Box::new_uninit_slice(200));
    let range = fast.as_ptr_range();
    RANKING.place(&mut FastRam::new(fast)).unwrap();
    assert!(*GAINS == [3; 64] && range.contains(&GAINS.as_ptr().cast()));
}

#[derive(Trace, Default)]
struct Node<'gc> {
    next: Field<'gc, Option<Gc<'gc, Node<'gc>>>>,
}

struct Graph;

impl Roots for Graph {
    type Root<'gc> = Node<'gc>;
}

/// Each new ring makes garbage of the one before.
fn collector() {
    static GRAPH: Domain<Graph, Tlsf> = Domain::empty();
    GRAPH.init(Box::leak(Box::new_uninit_slice(1024))).unwrap();
    GRAPH.set_root(|m| Root::new(m, Node::default())).unwrap();
    let used_after_a_new_ring = |_| {
        let grown = GRAPH.mutate(|m, root| {
            let ring = m.alloc(Node::default())?;
            ring.next.set(m, Some(ring));
            root.next.set(m, Some(ring));
            Ok(())
        });
        grown.unwrap();
        (0..2).for_each(|_| while GRAPH.step(4) == Progress::Working {});
        GRAPH.used()
    };
    let root_alone = GRAPH.used();
    let used: Vec<usize> = (0..200).map(used_after_a_new_ring).collect();
    assert!(used[0] > root_alone && used == [used[0]; 200]);
}
