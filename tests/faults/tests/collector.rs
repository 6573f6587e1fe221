//! Flips each bit of a domain in turn, but for the program's own numbers, at points of a random program.
//!
//! `STEADYHEAP_POINTS=N` takes N points, and not three.
#![cfg(unix)]
#![allow(clippy::undocumented_unsafe_blocks, reason = "it damages domains on purpose, in a child")]

#[path = "../../../collector/tests/model/mod.rs"]
mod model;

use std::cell::Cell;

use model::{DROPPED, Graph, Model, Op};
use steadyheap_collector::{Corruption, Domain, Guard, Hardened, OnFault, Plain, RawHeap};
use steadyheap_faults::{Island, Outcome, Tally, campaign, detected};
use steadyheap_tlsf::Tlsf;

const BYTES: usize = 3072;
/// The operations between two points, and after a flip. Then two cycles run.
const STRIDE: usize = 37;

thread_local!(static IS_HARDENED: Cell<bool> = const { Cell::new(false) });

struct Unwind;

unsafe impl OnFault for Unwind {
    fn on_fault(_: Corruption) -> ! {
        // In a plain domain, a damaged header can lead into the code of a hardened type.
        assert!(IS_HARDENED.get(), "a wild jump");
        detected()
    }
}

/// Takes every `spacing`th bit.
fn flips<A: RawHeap, G: Guard>(spacing: usize) -> Tally {
    IS_HARDENED.set(G::HARDENED);
    let points = std::env::var("STEADYHEAP_POINTS").map_or(3, |points| points.parse().unwrap());
    let mut rng = fastrand::Rng::with_seed(4);
    let mut ops: Vec<Op> = (0..STRIDE * (points + 1)).map(|_| rng.u32(..).to_le_bytes()).collect();
    // At the first point, the mark stack is full and has spilled.
    ops[..STRIDE].fill([0, 0, 0, 0]);
    ops[0] = [9, 0, 0, 0];
    ops[1] = [2, 15, 0, 0];

    let mut islands = [Island::new(size_of::<Domain<Graph<G>, A, G>>()), Island::new(BYTES)];
    let [control, region] = islands.each_ref().map(Island::bytes);
    unsafe { control.cast().write(Domain::<Graph<G>, A, G>::empty()) };
    let domain = || unsafe { control.cast::<Domain<Graph<G>, A, G>>().as_ref() };
    domain().init(unsafe { &mut *(region.as_ptr() as *mut _) }).unwrap();
    let (mut model, mut tally) = (Model::new(domain()), Tally::default());
    for point in 1..=points {
        ops[STRIDE * (point - 1)..STRIDE * point]
            .iter()
            .for_each(|&op| model.apply(domain(), op).unwrap());
        islands.iter_mut().for_each(Island::save);
        let is_id = |bit: &usize| model.is_id(region.addr().get() + bit / 8);
        let own = (0..8 * control.len()).map(|bit| (0, bit));
        let bits: Vec<_> = own
            .chain((0..8 * BYTES).filter(|bit| !is_id(bit)).map(|bit| (1, bit)))
            .step_by(spacing)
            .collect();
        tally += campaign(bits.len(), |index| {
            islands.iter_mut().for_each(Island::restore);
            DROPPED.take();
            islands[bits[index].0].flip(bits[index].1);
            let mut model = model.clone();
            let ran = ops[STRIDE * point..][..STRIDE]
                .iter()
                .try_for_each(|&op| model.apply(domain(), op));
            match ran.and_then(|()| model.settle(domain())) {
                _ if !islands.iter().all(Island::is_whole) => Outcome::Wild,
                Ok(()) => Outcome::Harmless,
                Err(_) => Outcome::Overlap,
            }
        });
    }
    tally
}

#[test]
fn no_flip_in_a_hardened_domain_is_silent() {
    let tally = flips::<Tlsf<12, 1, Hardened<Unwind>>, Hardened<Unwind>>(1);
    println!("hardened collector: {tally}");
    assert!(tally.silent() == 0 && tally.count(Outcome::Detected) > 10_000);
}

#[test]
fn many_in_a_plain_one_are() {
    let tally = flips::<Tlsf<12>, Plain>(29);
    println!("plain collector: {tally}");
    assert!(tally.silent() > 100 && tally.count(Outcome::Detected) == 0);
}
