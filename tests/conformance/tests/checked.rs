//! The checked mode, on every heap.
#![allow(clippy::undocumented_unsafe_blocks, reason = "it misuses heaps as the mode allows")]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::RefCell;
use std::mem::MaybeUninit;

use steadyheap_common::{Cache, Checked, Geometry, Misuse, MisuseKind::*, OnMisuse};
use steadyheap_conformance::{Family, Locked, Tested, for_each_family};

thread_local!(static REPORTS: RefCell<Vec<Misuse>> = RefCell::default());

struct Keep;

impl OnMisuse for Keep {
    fn on_misuse(misuse: Misuse) {
        REPORTS.with_borrow_mut(|reports| reports.push(misuse));
    }
}

type Heap<A> = Checked<Locked<A>, Keep, 8, 3>;

fn heap<A: Tested>() -> &'static Heap<A> {
    let heap = Box::leak(Box::new(Heap::<A>::new(Locked::empty())));
    heap.inner().init_from_slice(Vec::leak(vec![MaybeUninit::uninit(); 64 << 10])).unwrap();
    heap
}

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, 8).unwrap()
}

macro_rules! assert_reports {
    ($($kind:ident at $address:expr),*) => {
        let found: Vec<_> = REPORTS.take().iter().map(|it| (it.kind, it.address)).collect();
        assert_eq!(found, [$(($kind, $address.addr())),*]);
    };
}

fn each_misuse_is_reported_and_the_heap_goes_on<A: Tested>() {
    let (heap, forty) = (heap::<A>(), layout(40));
    unsafe {
        let [a, b, c, d] = [(); 4].map(|()| heap.alloc(forty));
        b.write_bytes(7, 40);
        heap.dealloc(a, forty);
        assert_eq!(heap.verify(), 0);
        assert_reports!();

        heap.dealloc(a, forty);
        assert!(heap.realloc(a, forty, 80).is_null());
        assert_reports!(DoubleFree at a, DoubleFree at a);

        let (local, null, top) =
            (&raw mut *Box::leak(Box::new(0)), std::ptr::null_mut(), usize::MAX as *mut u8);
        for pointer in [b.add(39), b.add(40), local, null, top] {
            heap.dealloc(pointer, forty);
        }
        assert_reports!(InteriorPointer at b.add(39), ForeignPointer at b.add(40), ForeignPointer at local, ForeignPointer at null, ForeignPointer at top);

        b.add(55).write(0);
        a.add(3).write(0);
        assert_eq!((heap.verify(), heap.verify()), (2, 0));
        assert_eq!(
            REPORTS.take().iter().map(|it| it.address - it.block.unwrap()).sum::<usize>(),
            58
        );

        let moved = heap.realloc(b, layout(4000), 100);
        assert_eq!(moved.cast::<[u8; 40]>().read(), [7; 40]);
        c.add(40).write_bytes(0, 16);
        heap.dealloc(c, Layout::from_size_align(40, 4).unwrap());
        assert_reports!(WrongLayout at b, WrongLayout at c, Overrun at c.add(40));

        a.write(1);
        heap.dealloc(d, forty);
        assert_reports!(WriteAfterFree at a);

        // A request that fails empties the quarantine, and leaves its block live.
        assert!(heap.realloc(moved, layout(100), 1 << 20).is_null());
        heap.dealloc(moved, layout(100));
        assert!(
            heap.alloc(layout(1 << 20)).is_null()
                && heap.alloc(layout(isize::MAX as usize - 7)).is_null()
        );
    }
    assert_reports!();
    assert_eq!((heap.inner().used(), heap.inner().check()), (0, Ok(())));
}

macro_rules! family {
    ($name:ident, $family:ty) => {
        #[test]
        fn $name() {
            each_misuse_is_reported_and_the_heap_goes_on::<<$family as Family>::One>();
        }
    };
}

for_each_family!(family);

#[test]
fn a_full_table_empties_the_quarantine_and_then_fails() {
    let heap = heap::<steadyheap_tlsf::Tlsf>();
    unsafe {
        (0..20).for_each(|_| heap.dealloc(heap.alloc(layout(8)), layout(8)));
        assert!((0..8).all(|_| !heap.alloc(layout(8)).is_null()));
        assert!(heap.alloc(layout(8)).is_null());
    }
    assert_eq!(REPORTS.take()[0].to_string(), "too many live blocks: raise BLOCKS");
    assert_eq!(heap.inner().used(), 8 * 24);
}

#[test]
fn a_request_is_repeated_once_and_only_after_the_quarantine_has_made_room() {
    let heap = heap::<steadyheap_tlsf::Tlsf>();
    // The inner heap counts a failure each time that it has run its hook in vain.
    let failures = || heap.inner().counters().failures;
    unsafe {
        let block = heap.alloc(layout(8));
        assert!(heap.alloc_zeroed(layout(1 << 20)).is_null() && failures() == 1);
        assert!(heap.realloc(block, layout(8), 1 << 20).is_null() && failures() == 2);

        let fill_quarantine =
            || (0..3).for_each(|_| heap.dealloc(heap.alloc(layout(15_000)), layout(15_000)));
        fill_quarantine();
        assert!(heap.alloc(layout(1 << 20)).is_null() && failures() == 4);
        fill_quarantine();
        assert!(!heap.realloc(block, layout(8), 60_000).is_null() && failures() == 5);
    }
    assert_reports!();
}

#[test]
fn a_placed_block_is_checked_too() {
    let heap = heap::<steadyheap_prada::Prada>();
    unsafe {
        let block = heap.alloc_with(layout(8), |heap, outer| heap.alloc_in_set(outer, 77).ok());
        let block = block.unwrap().as_ptr();
        assert_eq!(<Cache>::set_of(block), 77);
        block.add(9).write(0);
        heap.dealloc(block, layout(8));
        let expected = format!("an overrun at {:#x}, block {:#x}", block.addr() + 9, block.addr());
        assert_eq!(REPORTS.take()[0].to_string(), expected);
    }
}

#[test]
fn threads_that_use_it_rightly_get_no_report() {
    let heap = heap::<steadyheap_tlsf::Tlsf>();
    let work = || {
        for size in (1..200).cycle().take(5000) {
            unsafe {
                let block = heap.realloc(heap.alloc(layout(size)), layout(size), size + 9);
                block.write_bytes(1, size + 9);
                heap.verify();
                heap.dealloc(block, layout(size + 9));
            }
        }
        assert!(REPORTS.take().is_empty());
    };
    std::thread::scope(|scope| {
        scope.spawn(work);
        work();
    });
}

#[test]
fn one_that_has_moved_leaves_its_old_place_alone() {
    type Owning = Checked<steadyheap_tlsf::ArrayHeap<1024>, Keep, 8, 3>;
    let mut old = Box::new(Owning::new(Default::default()));
    let block = unsafe { old.alloc(layout(32)) };
    unsafe { old.dealloc(block, layout(32)) };
    let moved = Box::leak(Box::new(std::mem::replace(&mut *old, Owning::new(Default::default()))));
    assert_eq!(moved.verify(), 0);
}

#[test]
fn a_handler_that_allocates_is_told_once_of_a_full_table() {
    static HEAP: Checked<steadyheap_tlsf::ArrayHeap<1024>, Greedy, 2, 1> =
        Checked::new(steadyheap_tlsf::ArrayHeap::new());
    struct Greedy;
    impl OnMisuse for Greedy {
        fn on_misuse(misuse: Misuse) {
            Keep::on_misuse(misuse);
            assert!(unsafe { HEAP.alloc(layout(8)) }.is_null());
        }
    }
    assert_eq!(
        [(); 4].map(|()| unsafe { HEAP.alloc(layout(8)) }.is_null()),
        [false, false, true, true]
    );
    assert_reports!(TooManyBlocks at std::ptr::null::<u8>(), TooManyBlocks at std::ptr::null::<u8>());
}
