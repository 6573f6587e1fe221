//! The check in slices on heaps with hundreds of free blocks, under random traffic.
#![cfg(target_pointer_width = "64")]
#![allow(clippy::undocumented_unsafe_blocks, reason = "it damages heaps on purpose")]

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use fastrand::Rng;
use steadyheap_cama::{Cache, Cama, Confined};
use steadyheap_common::{
    CheckInSlices, Checked, Corruption, CriticalSection, Hardened, LockedArrayHeap, Misuse,
    OnMisuse, Pass, Sliced,
};
use steadyheap_conformance::{Family, Locked, NoFault, Tested, for_each_family};
use steadyheap_prada::Prada;
use steadyheap_tlsf::Tlsf;

const BYTES: usize = 512 << 10;

/// At the start of a way, as confined tables need.
#[repr(align(4096))]
struct Aligned<T>(T);

struct Traffic<A: 'static> {
    heap: &'static Locked<A>,
    live: Vec<Option<(NonNull<u8>, Layout)>>,
    rng: Rng,
}

impl<A: Tested + CheckInSlices> Traffic<A> {
    fn new(seed: u64, slots: usize) -> Self {
        let heap = &Box::leak(Box::new(Aligned(Locked::<A>::empty()))).0;
        heap.init_from_slice(Vec::leak(vec![MaybeUninit::new(0xa5); BYTES])).unwrap();
        Self { heap, live: vec![None; slots], rng: Rng::with_seed(seed) }
    }

    /// Allocates, frees or resizes. A block's bytes are overwritten only half of the time, so that
    /// many look like the free block that they were.
    fn step(&mut self) {
        let (heap, rng) = (self.heap, &mut self.rng);
        let (slot, most) = (rng.usize(..self.live.len()), 8 << rng.u32(..6));
        let (size, align) = (rng.usize(1..=most), if rng.u8(..8) == 0 { 64 } else { 4 });
        self.live[slot] = match self.live[slot] {
            None => {
                let layout = Layout::from_size_align(size, align).unwrap();
                heap.allocate(layout).ok().map(|block| (block, layout))
            }
            Some((block, old)) if rng.u8(..3) == 0 => {
                let new = Layout::from_size_align(size, old.align()).unwrap();
                Some(
                    unsafe { heap.reallocate(block, old, size) }
                        .map_or((block, old), |it| (it, new)),
                )
            }
            Some((block, layout)) => {
                unsafe { heap.deallocate(block, layout) };
                None
            }
        };
        if let Some((block, layout)) = self.live[slot].filter(|_| rng.bool()) {
            unsafe { block.write_bytes(rng.u8(..), layout.size()) };
        }
    }

    /// Ends a pass, with `between` before each slice, and returns whether it was quiet.
    fn pass(&mut self, between: impl Fn(&mut Self)) -> Result<bool, Corruption> {
        for _ in 0..50_000 {
            between(self);
            if let Pass::Finished { quiet } = self.heap.check_slice()? {
                return Ok(quiet);
            }
        }
        panic!("the pass does not end");
    }
}

/// With few blocks, calls often hit the one at which the pass stands.
fn no_false_alarm<A: Tested + CheckInSlices>(idle: fn(&Locked<A>)) {
    for (slots, steps) in [(12, 3), (60, 40), (600, 2), (600, 40)] {
        let mut traffic = Traffic::<A>::new(slots as u64, slots);
        for _ in 0..80 / steps {
            let busy = traffic.pass(|traffic| {
                (0..steps).for_each(|_| traffic.step());
                idle(traffic.heap);
            });
            assert_eq!((busy, traffic.pass(|_| ())), (Ok(false), Ok(true)));
        }
    }
}

/// A pass that stands still while the heap fills and empties.
fn no_false_alarm_after_a_pause<A: Tested + CheckInSlices>() {
    let mut traffic = Traffic::<A>::new(5, 400);
    for round in 0..60 {
        (0..400).for_each(|_| traffic.step());
        (0..round).for_each(|_| assert_eq!(traffic.heap.check_slice().err(), None));
        for (block, layout) in traffic.live.iter_mut().filter_map(Option::take) {
            unsafe { traffic.heap.deallocate(block, layout) };
        }
        A::catch_up(traffic.heap);
        assert_eq!(traffic.pass(|_| ()).err(), None);
    }
}

/// The victims are too large for the traffic to prefer, and lie between blocks that stay.
fn lasting_damage_is_found<A: Tested + CheckInSlices>() {
    let large = Layout::from_size_align(1000, 4).unwrap();
    for victim in 0..20 {
        let mut traffic = Traffic::<A>::new(victim as u64, 16);
        let heap = traffic.heap;
        let take = |size| heap.allocate(Layout::from_size_align(size, 4).unwrap()).unwrap();
        let room: Vec<_> = (0..80).map(|_| take(500)).collect();
        let row: Vec<_> = (0..44).map(|_| take(large.size())).collect();
        let freed: Vec<_> = row.iter().skip(2).step_by(2).take(20).collect();
        freed.iter().for_each(|&&block| unsafe { heap.deallocate(block, large) });
        for &block in room.iter().step_by(2) {
            unsafe { heap.deallocate(block, Layout::from_size_align(500, 4).unwrap()) };
        }
        A::catch_up(heap);
        unsafe { freed[victim].write_bytes(0x20, 8) };
        let found = traffic.pass(|traffic| (0..3).for_each(|_| traffic.step()));
        assert_eq!(found.is_err(), A::USES_FREE_BLOCKS, "victim {victim}");
    }
}

macro_rules! family {
    ($name:ident, $family:ty) => {
        #[test]
        fn $name() {
            type Heap = Sliced<<$family as Family>::One>;
            no_false_alarm::<Heap>(|_| ());
            no_false_alarm_after_a_pause::<Heap>();
            lasting_damage_is_found::<Heap>();
        }
    };
}

for_each_family!(family);

#[test]
fn idle_work_between_the_slices_raises_no_alarm() {
    no_false_alarm::<Sliced<Prada>>(|heap| _ = heap.maintain());
    no_false_alarm::<Sliced<Prada<Cache<16, 16, 0>, 1, 4>>>(|heap| _ = heap.maintain());
    no_false_alarm::<Sliced<Prada<Cache<16, 16, 0>, 4, 64>>>(|heap| _ = heap.maintain());
    no_false_alarm::<Sliced<Tlsf<26, 1, Hardened<NoFault>>>>(|heap| _ = heap.scrub());
}

#[test]
fn confined_tables_raise_no_alarm() {
    no_false_alarm::<Sliced<Cama<Cache, Confined, 65>>>(|_| ());
}

/// Freeing one block and taking another leaves every count as it was.
#[test]
fn a_pass_is_quiet_exactly_if_no_call_has_changed_the_heap() {
    let mut traffic = Traffic::<Sliced<Tlsf>>::new(0, 1);
    let (heap, layout) = (traffic.heap, Layout::new::<u64>());
    let refused = Layout::from_size_align(BYTES, 4).unwrap();
    assert_eq!(traffic.pass(|_| assert!(heap.allocate(refused).is_err())), Ok(true));
    let there_and_back =
        |_: &mut _| unsafe { heap.deallocate(heap.allocate(layout).unwrap(), layout) };
    assert_eq!(traffic.pass(there_and_back), Ok(false));
}

#[test]
fn an_array_heap_is_checked_through_a_wrapper() {
    struct Panic;

    impl OnMisuse for Panic {
        fn on_misuse(misuse: Misuse) {
            panic!("{misuse}")
        }
    }

    static HEAP: Checked<LockedArrayHeap<4096, Sliced<Tlsf>, CriticalSection>, Panic> =
        Checked::new(LockedArrayHeap::new());
    assert_eq!(HEAP.inner().check_slice(), Ok(Pass::Unfinished));
    assert!((0..200).any(|_| HEAP.check_slice() == Ok(Pass::Finished { quiet: true })));
}
