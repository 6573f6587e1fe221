//! Ranks candidates for fast RAM, and finds the bonus sets that make rank order nearly optimal.

use steadyheap_scratchpad::layout::{self, Footprint, PHASES};

/// A new cut-off comes where the best choice is this much better than that of the last one.
const TOLERANCE: f64 = 0.01;

/// An object that may go to fast RAM.
#[derive(Clone, Copy, Debug)]
pub struct Object {
    /// As `steadyheap_scratchpad` has it.
    pub kind: u32,
    /// In bytes, and not 0.
    pub size: usize,
    /// A power of two.
    pub align: usize,
    /// In the profile.
    pub accesses: u64,
}

/// For fast RAM of at least `cut_off` bytes: a bit for each rank that is served first.
pub struct Bonus {
    /// In bytes.
    pub cut_off: usize,
    /// The lowest ranks first.
    pub set: Vec<u32>,
}

impl Object {
    fn room(&self) -> usize {
        layout::room(self.size, self.align)
    }

    /// Orders by accesses a byte, the most first.
    pub fn cmp_rank(&self, other: &Self) -> std::cmp::Ordering {
        let weigh = |a: &Self, b: &Self| u128::from(a.accesses) * b.size as u128;
        weigh(other, self).cmp(&weigh(self, other))
    }
}

/// A choice that no smaller one beats.
#[derive(Clone)]
struct Choice {
    bytes: usize,
    accesses: u64,
    set: Vec<u32>,
}

/// By size, each better than the one before. The first is empty.
type Frontier = Vec<Choice>;

/// Drops what is beaten, or is better by less than `slack`.
fn pruned(mut choices: Vec<Choice>, slack: f64) -> Frontier {
    choices.sort_by_key(|choice| (choice.bytes, std::cmp::Reverse(choice.accesses)));
    choices.dedup_by(|later, kept| later.accesses as f64 <= kept.accesses as f64 * (1.0 + slack));
    choices
}

/// The knapsack over `frontier` and the objects that `wanted` picks.
fn extended(
    mut frontier: Frontier,
    ranked: &[Object],
    wanted: impl Fn(usize) -> bool,
    slack: f64,
) -> Frontier {
    for (rank, object) in ranked.iter().enumerate().filter(|(_, it)| wanted(it.kind as usize)) {
        let mut with = frontier.clone();
        for choice in &mut with {
            (choice.bytes, choice.accesses) =
                (choice.bytes + object.room(), choice.accesses + object.accesses);
            choice.set[rank / 32] |= 1 << (rank % 32);
        }
        frontier = pruned([frontier, with].concat(), slack);
    }
    frontier
}

/// The best choice for every size, to within a tenth of the tolerance.
fn frontier(ranked: &[Object]) -> Frontier {
    let slack = TOLERANCE / 10.0 / (ranked.len() + PHASES) as f64;
    let empty = vec![Choice { bytes: 0, accesses: 0, set: vec![0; ranked.len().div_ceil(32)] }];
    let mut scoped = empty.clone();
    for phase in 0..PHASES {
        let own = extended(empty.clone(), ranked, |kind| kind == phase, slack);
        let both = |&Choice { bytes, .. }: &Choice| {
            let [a, b] = [&scoped, &own]
                .map(|it| &it[it.partition_point(|choice| choice.bytes <= bytes) - 1]);
            let set = a.set.iter().zip(&b.set).map(|(a, b)| a | b).collect();
            Choice { bytes, accesses: a.accesses + b.accesses, set }
        };
        scoped = pruned(scoped.iter().chain(&own).map(both).collect(), slack);
    }
    extended(scoped, ranked, |kind| kind >= PHASES, slack)
}

/// The accesses to what the firmware places in `capacity` bytes, given `bonus`.
pub fn served(ranked: &[Object], bonus: &[Bonus], capacity: usize) -> u64 {
    let set =
        bonus.iter().rfind(|bonus| bonus.cut_off <= capacity).map_or(&[][..], |bonus| &bonus.set);
    let mut footprint = Footprint::default();
    let offered = layout::offers(ranked.len(), set).map(|rank| ranked[rank]);
    offered
        .filter(|it| footprint.add(it.kind, it.room(), capacity).is_some())
        .map(|it| it.accesses)
        .sum()
}

/// With these, each size serves at least 98% of the accesses that the best choice of rooms would.
pub fn bonus_sets(ranked: &[Object]) -> Vec<Bonus> {
    let (mut sets, mut assured) = (Vec::<Bonus>::new(), 0_u64);
    // A set always fits from its cut-off on. What rank order adds to it can shrink as the size grows.
    for Choice { bytes, accesses, set } in frontier(ranked) {
        if assured as f64 * (1.0 + TOLERANCE) < accesses as f64 {
            sets.push(Bonus { cut_off: bytes, set });
            assured = accesses;
        }
    }
    sets
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_is_served_nearly_as_well_as_by_the_best_subset() {
        let (mut rng, mut worst_without) = (fastrand::Rng::with_seed(1), 1.0_f64);
        for _ in 0..60 {
            let object = |_| Object {
                kind: [0, 0, 1, 2, layout::kind::STATIC, layout::kind::STACK][rng.usize(..6)],
                size: 8 * rng.usize(1..60),
                align: 4,
                accesses: rng.u64(..1000) << rng.u32(..6),
            };
            let mut objects: Vec<_> = (0..10).map(object).collect();
            objects.sort_by(Object::cmp_rank);
            let subset = |bits: u32| {
                let members =
                    || (0..10).filter(move |at| bits >> at & 1 == 1).map(|at| objects[at]);
                let live = |phase| {
                    members()
                        .filter(|it| it.kind == phase || it.kind > 2)
                        .map(|it| it.size)
                        .sum::<usize>()
                };
                ((0..3).map(live).max().unwrap(), members().map(|it| it.accesses).sum::<u64>())
            };
            let (subsets, bonus): (Vec<_>, _) =
                ((0..1024).map(subset).collect(), bonus_sets(&objects));
            for capacity in (0..3000).step_by(12) {
                let best =
                    subsets.iter().filter(|it| it.0 <= capacity).map(|it| it.1).max().unwrap();
                let with = served(&objects, &bonus, capacity);
                assert!(
                    with <= best && with as f64 >= 0.98 * best as f64,
                    "{objects:?} {capacity}"
                );
                worst_without =
                    worst_without.min(served(&objects, &[], capacity) as f64 / best as f64);
            }
        }
        assert!(worst_without < 0.7);
    }
}
