//! Every kind of heap as an `Allocator`, of each trait that the project's features name.
#![cfg_attr(feature = "unstable", feature(allocator_api))]

use std::alloc::{GlobalAlloc, Layout};
use std::mem::MaybeUninit;

use steadyheap_prada::{Cache, Geometry};
use steadyheap_record::{Buffer, Recorder};
use steadyheap_tlsf::{ArrayHeap, Checked, Heap, Misuse, OnMisuse};

struct Stop;

impl OnMisuse for Stop {
    fn on_misuse(misuse: Misuse) {
        panic!("{misuse}");
    }
}

fn heap() -> Heap {
    let heap = Heap::empty();
    heap.init_from_slice(Vec::leak(vec![MaybeUninit::new(0xff); 8192])).unwrap();
    heap
}

/// One that has handed out a block and has then been moved. Its old place is freed.
fn moved() -> &'static ArrayHeap<1024> {
    let used = Box::new(ArrayHeap::<1024>::new());
    // SAFETY: the layout is not empty.
    assert!(!unsafe { used.alloc(Layout::new::<u64>()) }.is_null());
    Box::leak(Box::write(Box::new_uninit(), *used))
}

macro_rules! test {
    ($library:ident) => {{
        use $library::{alloc::Allocator, boxed::Box, vec::Vec};

        /// Resizes a block across alignments and to nothing, and is refused a huge one.
        fn exercise(allocator: impl Allocator) {
            let layouts = [(0, 64), (5, 1), (40, 1), (7, 1), (300, 32), (20, 16), (0, 8)]
                .map(|(size, align)| Layout::from_size_align(size, align).unwrap());
            let mut block = allocator.allocate(layouts[0]).unwrap();
            for pair in layouts.windows(2) {
                let (old, new) = (pair[0], pair[1]);
                let huge = Layout::from_size_align(1 << 20, old.align()).unwrap();
                // SAFETY: the block is live with the layout `old`, and is then initialised.
                let contents = unsafe {
                    block.cast::<u8>().write_bytes(7, old.size());
                    assert!(allocator.grow(block.cast(), old, huge).is_err());
                    block = match new.size() > old.size() {
                        true => allocator.grow_zeroed(block.cast(), old, new),
                        false => allocator.shrink(block.cast(), old, new),
                    }
                    .unwrap();
                    block.as_ref()
                };
                assert_eq!((block.addr().get() % new.align(), contents.len()), (0, new.size()));
                let (kept, added) = contents.split_at(old.size().min(new.size()));
                assert!(kept.iter().all(|&byte| byte == 7) && added.iter().all(|&byte| byte == 0));
            }
            assert_eq!(*Box::new_in(3_u64, allocator), 3);
        }

        static ARRAY: ArrayHeap<8192> = ArrayHeap::new();
        static CHECKED: Checked<ArrayHeap<8192>, Stop> = Checked::new(ArrayHeap::new());
        static RECORDED: Recorder<ArrayHeap<8192>, Buffer<64>> =
            Recorder::new(ArrayHeap::new(), Buffer::new());
        static PLACING: steadyheap_prada::ArrayHeap<32768> = steadyheap_prada::ArrayHeap::new();

        let (local, partition) = (heap(), PLACING.heap().partition(40..60).unwrap());
        exercise(heap());
        exercise(&local);
        exercise(&ARRAY);
        exercise(&CHECKED);
        exercise(&RECORDED);
        exercise(partition);
        assert_eq!([local.used(), ARRAY.used(), RECORDED.inner().used(), PLACING.used()], [0; 4]);

        // The wrappers see the calls.
        RECORDED.drain(|_| ());
        drop(Box::new_in(1_u8, &RECORDED));
        let mut records = 0;
        RECORDED.drain(|_| records += 1);
        assert_eq!(records, 3, "an allocation, a free and the mark");
        let before = CHECKED.inner().used();
        let _checked = Box::new_in(1_u64, &CHECKED);
        assert_eq!(CHECKED.inner().used() - before, 8 + 16);

        let mut growing = Vec::new_in(partition);
        for byte in 0..=255_u8 {
            growing.push(byte);
            assert!(growing.iter().all(|byte| (40..60).contains(&<Cache>::set_of(byte))));
        }

        assert!(Box::try_new_in(1_u8, moved()).is_err());
        println!("{}", stringify!($library));
    }};
}

fn main() {
    #[cfg(feature = "core")]
    test!(std);
    #[cfg(feature = "api2")]
    {
        test!(api2_02);
        test!(api2_04);
    }
    #[cfg(feature = "hashbrown")]
    {
        static HEAP: ArrayHeap<8192> = ArrayHeap::new();
        let mut squares = hashbrown::HashMap::new_in(&HEAP);
        squares.extend((0..100_u32).map(|number| (number, number * number)));
        assert!(squares[&9] == 81 && HEAP.used() >= 800);
        println!("hashbrown");
    }
}
