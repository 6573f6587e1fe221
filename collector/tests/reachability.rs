//! Nothing reachable is freed, and all garbage is gone within two cycles.

mod model;

use quickcheck::{Gen, QuickCheck};
use steadyheap_collector::{Corruption, Guard, Hardened, OnFault, Plain, RawHeap};
use steadyheap_tlsf::Tlsf;

struct Panic;

// SAFETY: the test ends.
unsafe impl OnFault for Panic {
    fn on_fault(fault: Corruption) -> ! {
        panic!("{fault}")
    }
}

fn holds<A: RawHeap, G: Guard>() {
    let property = |bytes: u16, ops: Vec<(u8, u8, u8, u8)>| {
        model::agrees::<A, G>(
            1024 + usize::from(bytes) / 4,
            &ops.into_iter().map(Into::into).collect::<Vec<_>>(),
        );
    };
    QuickCheck::new()
        .rng(Gen::from_size_and_seed(800, 1))
        .tests(150)
        .quickcheck(property as fn(_, _));
}

#[test]
fn on_tlsf() {
    holds::<Tlsf, Plain>();
}

#[test]
fn on_halffit() {
    holds::<steadyheap_halffit::HalfFit, Plain>();
}

#[test]
fn hardened() {
    holds::<Tlsf<26, 1, Hardened<Panic>>, Hardened<Panic>>();
}
