//! After a long run, a heap has its first capacity again. `STEADYHEAP_SOAK` sets the operations.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use steadyheap_common::Hardened;
use steadyheap_conformance::{Family, Locked, NoFault, Tested, for_each_family};

fn soak<A: Tested>() {
    let operations: u64 =
        std::env::var("STEADYHEAP_SOAK").map_or(200_000, |it| it.parse().unwrap());
    let heap = Locked::<A>::empty();
    heap.init_from_slice(Vec::leak(vec![MaybeUninit::uninit(); 256 << 10])).unwrap();
    A::catch_up(&heap);
    let (first, mut rng) = (heap.stats(), fastrand::Rng::with_seed(9));
    let mut live: Vec<Option<(NonNull<u8>, Layout)>> = vec![None; 1024];
    let mut largest_bits = 8;
    for operation in 0..operations {
        // Phases of small and of large blocks; the large ones exhaust the heap.
        if operation % 20_000 == 0 {
            largest_bits = 4 + (operation / 20_000 % 10) as u32;
            assert_eq!(heap.check(), Ok(()));
        }
        let (slot, bits) = (rng.usize(..live.len()), rng.u32(2..=largest_bits));
        let (size, stamp) = (rng.usize(1..=1 << bits), slot as u8);
        // SAFETY: each block is live with its layout, and has its stamp at both ends.
        unsafe {
            live[slot] = match live[slot] {
                Some((block, layout)) => {
                    assert_eq!([block.read(), block.add(layout.size() - 1).read()], [stamp; 2]);
                    if rng.u8(..4) == 0 {
                        let resized = Layout::from_size_align(size, layout.align()).unwrap();
                        let moved = heap.reallocate(block, layout, size);
                        Some(moved.map_or((block, layout), |moved| (moved, resized)))
                    } else {
                        heap.deallocate(block, layout);
                        None
                    }
                }
                None => {
                    let align = if rng.u8(..8) == 0 { 1 << rng.u32(..8) } else { 4 };
                    let layout = Layout::from_size_align(size, align).unwrap();
                    let block = if rng.bool() {
                        heap.allocate(layout)
                    } else {
                        A::place(&heap, layout, rng.u32(..) & !2)
                    };
                    block.ok().map(|block| (block, layout))
                }
            };
            if let Some((block, layout)) = live[slot] {
                block.write(stamp);
                block.add(layout.size() - 1).write(stamp);
            }
        }
    }
    for (block, layout) in live.into_iter().flatten() {
        // SAFETY: as above.
        unsafe { heap.deallocate(block, layout) };
    }
    A::catch_up(&heap);
    assert!(heap.counters().failures > 0);
    assert_eq!((heap.stats(), heap.check()), (first, Ok(())));
}

macro_rules! family {
    ($name:ident, $family:ty) => {
        #[test]
        fn $name() {
            soak::<<$family as Family>::One>();
        }
    };
}

for_each_family!(family);

#[test]
fn hardened() {
    soak::<steadyheap_tlsf::Tlsf<26, 1, Hardened<NoFault>>>();
    soak::<steadyheap_halffit::HalfFit<25, 1, Hardened<NoFault>>>();
}
