//! A program whose only change for a wrapper is the line of its static.

use std::alloc::{GlobalAlloc, Layout};

use steadyheap_record::{Buffer, Recorder};
use steadyheap_tlsf::{ArrayHeap, Checked, Heap, Misuse, OnMisuse, init};

struct Stop;

impl OnMisuse for Stop {
    fn on_misuse(misuse: Misuse) {
        panic!("{misuse}");
    }
}

type Recorded<A> = Recorder<A, Buffer<8>>;

/// Prints the bytes that a block of 104 takes.
macro_rules! program {
    ($type:ty = $value:expr $(, $init:path)?) => {{
        static HEAP: $type = $value;
        // SAFETY: this runs once.
        $(unsafe { $init!(HEAP, 1024); })?
        let (used, free) = (HEAP.used(), HEAP.free());
        // SAFETY: the layout is not empty.
        assert!(!unsafe { HEAP.alloc(Layout::new::<[u32; 26]>()) }.is_null());
        assert_eq!(HEAP.used() - used, free - HEAP.free());
        println!("{}", HEAP.used() - used);
    }};
}

fn main() {
    program!(Heap = Heap::empty(), init);
    program!(Recorded<Heap> = Recorder::new(Heap::empty(), Buffer::new()), init);
    program!(Checked<Heap, Stop> = Checked::new(Heap::empty()), init);
    program!(
        Recorded<Checked<Heap, Stop>> = Recorder::new(Checked::new(Heap::empty()), Buffer::new()),
        init
    );
    program!(
        Checked<Recorded<Heap>, Stop> = Checked::new(Recorder::new(Heap::empty(), Buffer::new())),
        init
    );
    program!(
        Recorded<Checked<ArrayHeap<1024>, Stop>> =
            Recorder::new(Checked::new(ArrayHeap::new()), Buffer::new())
    );

    // Any other allocator is set up through `inner`.
    static PEER: Recorded<embedded_alloc::LlffHeap> =
        Recorder::new(embedded_alloc::LlffHeap::empty(), Buffer::new());
    // SAFETY: this runs once, and the layout is not empty.
    unsafe {
        init!(PEER.inner(), 1024);
        assert!(!PEER.alloc(Layout::new::<[u32; 26]>()).is_null());
    }
    println!("{}", PEER.inner().used());
}
