//! The least memory that can be found in time: quick plans first, and then the complete search.

use std::thread;
use std::time::Instant;

use fastrand::Rng;

use crate::problem::{self, Block, Item};
use crate::search::{Outcome, Search};
use crate::skyline;

/// The complete search takes problems of up to this many blocks.
const SEARCH_BLOCKS: usize = 2000;
/// Quick plans end after so many without a gain.
const PATIENCE: u32 = 60;

/// When to stop.
#[derive(Clone, Copy)]
pub struct Goal {
    /// The complete search stops at the first plan within this.
    pub capacity: Option<u64>,
    /// Stop with the best so far.
    pub deadline: Instant,
}

/// The best plan that was found.
pub(crate) struct Packing {
    /// For each block.
    pub offsets: Vec<u64>,
    /// The end of the highest.
    pub bytes: u64,
    /// No plan takes less. It is at least the peak of live bytes.
    pub least: u64,
}

struct Packer<'a> {
    blocks: &'a [Block],
    items: Vec<Item>,
    sections: usize,
    granule: u64,
    goal: Goal,
    best: Packing,
}

/// Always returns a plan, though it may exceed the capacity.
pub(crate) fn pack(blocks: &[Block], goal: Goal) -> Packing {
    let (mut items, sections) = problem::items(blocks);
    let granule = problem::granule(blocks);
    items.iter_mut().for_each(|item| item.size = item.size.next_multiple_of(granule));
    let slack = blocks.iter().map(|block| block.size.next_multiple_of(granule) - block.size).max();
    let least = problem::rounded_peak(blocks)
        .saturating_sub(slack.unwrap_or(0))
        .max(problem::peak_live(blocks));
    let best = Packing { offsets: Vec::new(), bytes: u64::MAX, least };
    let mut packer = Packer { blocks, items, sections, granule, goal, best };
    packer.offer(&skyline::in_turn(&packer.items));
    packer.stack();
    if packer.items.len() <= SEARCH_BLOCKS && !packer.is_done() {
        // It recurses once for each block.
        let worker = thread::Builder::new().stack_size(64 << 20);
        thread::scope(|scope| drop(worker.spawn_scoped(scope, || packer.search())));
    }
    packer.best
}

impl Packer<'_> {
    /// Takes an offset for each item, and tells whether that is the best so far.
    fn offer(&mut self, placed: &[u64]) -> bool {
        let mut offsets = vec![0; self.blocks.len()];
        self.items.iter().zip(placed).for_each(|(item, &offset)| offsets[item.block] = offset);
        let bytes = problem::height(self.blocks, &offsets);
        let is_better = bytes < self.best.bytes;
        if is_better {
            (self.best.offsets, self.best.bytes) = (offsets, bytes);
        }
        is_better
    }

    fn is_done(&self) -> bool {
        let Packing { bytes, least, .. } = self.best;
        let is_settled = match self.goal.capacity {
            Some(capacity) => bytes <= capacity || least > capacity,
            None => bytes <= least,
        };
        is_settled || Instant::now() >= self.goal.deadline
    }

    /// Stacks by several rules. Then items that stick out, and those around them, become more urgent.
    fn stack(&mut self) {
        let is_done = |packer: &Self| {
            packer.best.bytes <= packer.best.least || Instant::now() >= packer.goal.deadline
        };
        if is_done(self) {
            return;
        }
        let (order, mut rng) = (skyline::arrange(&self.items), Rng::with_seed(1));
        let (mut urgency, mut placed, mut idle) = (Vec::<f64>::new(), Vec::<u64>::new(), 0);
        for round in 0.. {
            let is_close = round > 5 && self.best.bytes - self.best.least < self.granule;
            // Only a plan that misses its capacity, and that no search follows, is worth all the time.
            let can_stop =
                self.items.len() <= SEARCH_BLOCKS || self.goal.capacity.is_none() || self.is_done();
            if is_done(self) || can_stop && (idle >= PATIENCE || is_close) {
                return;
            }
            let by_rule = [0.0, 0.1, 0.3, 1.0, 3.0].get(round).map(|by_size: &f64| {
                let rule = |item: &Item| {
                    ((item.to - item.from) as f64).ln() + by_size * (item.size as f64).ln()
                };
                self.items.iter().map(rule).collect::<Vec<f64>>()
            });
            let trial = by_rule.unwrap_or_else(|| {
                let (least, boost) = (self.best.least, 2.0 * rng.f64());
                let line = least + ((self.best.bytes - least) as f64 * rng.f64()) as u64;
                let each = self.items.iter().zip(&placed).zip(&urgency);
                each.map(|((item, offset), urgency)| {
                    urgency + if offset + item.size > line { boost * rng.f64() } else { 0.0 }
                })
                .collect()
            });
            let offsets = skyline::stack(&self.items, self.sections, &order, &trial);
            idle = if self.offer(&offsets) { 0 } else { idle + 1 };
            let top = |offsets: &[u64]| {
                self.items.iter().zip(offsets).map(|(item, at)| at + item.size).max()
            };
            if placed.is_empty() || top(&offsets) <= top(&placed) {
                (urgency, placed) = (trial, offsets);
            }
        }
    }

    /// Without a capacity, it works on the least in turn with ever smaller gains.
    fn search(&mut self) {
        let mut exact = self.items.clone();
        exact.iter_mut().for_each(|item| item.size = self.blocks[item.block].size);
        let (sections, deadline) = (self.sections, self.goal.deadline);
        let new = |capacity: u64| (capacity, Search::new(&exact, sections, capacity, deadline));
        let mut aim = new(self.goal.capacity.unwrap_or(self.best.least));
        let mut steps = 16 * exact.len() as u64;
        while !self.is_done() {
            if aim.0 < self.best.least {
                aim = new(self.best.least);
            }
            self.attempt(&mut aim, 2 * steps);
            for share in [2, 8] {
                while !self.is_done() && self.goal.capacity.is_none() {
                    let gain = (self.best.bytes - self.best.least).div_ceil(share);
                    if !self.attempt(&mut new(self.best.bytes - gain), steps) {
                        break;
                    }
                }
            }
            steps = steps.saturating_add(steps / 2);
        }
    }

    /// Whether it has come to an answer.
    fn attempt(&mut self, (capacity, search): &mut (u64, Search<'_>), steps: u64) -> bool {
        match search.run(steps) {
            Outcome::Found(offsets) => _ = self.offer(&offsets),
            Outcome::Impossible => self.best.least = self.best.least.max(*capacity + 1),
            Outcome::GaveUp => return false,
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::verify::verify;

    /// Tries every offset for every block.
    fn fits(blocks: &[Block], offsets: &mut Vec<u64>, bytes: u64) -> bool {
        let Some(block) = blocks.get(offsets.len()) else { return true };
        (0..(bytes + 1).saturating_sub(block.size)).step_by(block.align as usize).any(|at| {
            let is_apart = |(other, &start): (&Block, &u64)| {
                !block.meets(other) || at + block.size <= start || start + other.size <= at
            };
            if !blocks.iter().zip(&*offsets).all(is_apart) {
                return false;
            }
            offsets.push(at);
            let fits = fits(blocks, offsets, bytes);
            offsets.pop();
            fits
        })
    }

    #[test]
    fn small_problems_get_their_optimum_and_true_refusals() {
        let (mut rng, mut above_peak) = (Rng::with_seed(3), 0);
        for round in 0..1500 {
            let block = |_| {
                let (lower, align) = (rng.i64(0..7), [1, 1, 2, 3, 4][rng.usize(..=round % 5)]);
                Block { lower, upper: lower + rng.i64(1..5), size: rng.u64(1..6), align }
            };
            let blocks: Vec<_> = (0..7).map(block).collect();
            let deadline = Instant::now() + Duration::from_secs(600);
            let best = pack(&blocks, Goal { capacity: None, deadline });
            verify(&blocks, &best.offsets, best.bytes).unwrap();
            assert_eq!(best.least, best.bytes, "{blocks:?}");
            if best.bytes > problem::peak_live(&blocks) {
                above_peak += 1;
                assert!(!fits(&blocks, &mut Vec::new(), best.bytes - 1), "{blocks:?}");
            }
            let within = |capacity| pack(&blocks, Goal { capacity: Some(capacity), deadline });
            assert_eq!(within(best.bytes).bytes, best.bytes);
            assert_eq!(within(best.bytes - 1).least, best.bytes);
        }
        assert!(above_peak > 100, "{above_peak}");
    }
}
