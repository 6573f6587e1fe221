//! The integrity check in slices.

use steadyheap_common::Pass;

use crate::model::{self, Step};
use crate::{Arena, Family, Tested};

/// The model runs slices between its steps, and fails if one reports damage.
pub fn slices_between_steps_find_no_damage_and_move_no_block<F: Family>(arena: &mut Arena<'_>) {
    let steps = || {
        let mut rng = fastrand::Rng::with_seed(1);
        (0..1_000).map(move |index| match index % 50 {
            49 => Step::Extend { bytes: rng.u16(..64) },
            _ => Step::random(&mut rng),
        })
    };
    let sliced = model::run::<F::Sliced>(arena, (3, 2000), steps());
    assert_eq!(sliced, model::run::<F::Many>(arena, (3, 2000), steps()));
}

/// A pass ends under traffic, and says that it was not quiet. The next one finds the write, unless
/// the heap keeps nothing in free blocks. A hardened heap stops short of that, as no case could follow.
pub fn slices_find_a_write_after_free_while_blocks_come_and_go<F: Family>(arena: &mut Arena<'_>) {
    let heap = arena.heap::<F::Sliced>();
    let [_, victim, _, _, busy, _] = [64, 64, 64, 64, 256, 64].map(|size| heap.take(size));
    heap.exhaust();
    let mut busy = Some(busy);
    let mut pass = |traffic: bool| {
        (0..10_000).find_map(|_| {
            if traffic {
                heap.give_back(busy.take().unwrap());
                busy = Some(heap.take(256));
            }
            Some(heap.check_slice()).filter(|pass| *pass != Ok(Pass::Unfinished))
        })
    };
    assert_eq!(pass(false), Some(Ok(Pass::Finished { quiet: true })));
    let start = victim.start;
    heap.give_back(victim);
    assert_eq!(pass(true), Some(Ok(Pass::Finished { quiet: false })));
    if !F::One::STOPS_AT_DAMAGE {
        // SAFETY: the bytes are in the arena, and the traffic is too large to use their block.
        unsafe { start.write_bytes(0x20, 64) };
        assert_eq!(pass(true).map(|pass| pass.is_err()), Some(F::One::USES_FREE_BLOCKS));
    }
}
