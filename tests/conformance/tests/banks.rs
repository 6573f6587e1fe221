//! The model of the banks on the host. It holds the critical section for a whole run, and would hold up
//! the cases of `suite.rs`.

use steadyheap_conformance::{Arena, banks};

#[test]
fn random_steps_across_banks_of_all_algorithms_agree_with_the_model() {
    let mut memory = vec![0; banks::ARENA_BYTES + Arena::ALIGN];
    for seed in 0..12 {
        let tally =
            banks::run_seeded(&mut Arena::new(&mut memory, banks::ARENA_BYTES), seed, 3_000);
        let all_served = tally.served.iter().all(|&served| served > 20);
        assert!(all_served && tally.moved > 20 && tally.exhausted > 20, "{tally:?}");
    }
}
