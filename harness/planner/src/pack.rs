//! The least memory that can be found in time: quick plans first, and then the complete search.

use std::thread;
use std::time::Instant;

use fastrand::Rng;

use crate::block::{self, Block, Item};
use crate::body::Body;
use crate::fitting::{self, Timeline};
use crate::search::{Outcome, Search};
use crate::shape::{Shapes, Terms};
use crate::{skyline, untangle};

/// The complete search takes problems of up to this many blocks.
const SEARCH_BLOCKS: usize = 2000;
/// Gaps may cut those into this many pieces.
const SEARCH_PIECES: usize = 20_000;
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

impl Goal {
    /// The same, with one of `parts` equal parts of the time that is left.
    pub(crate) fn share(self, parts: u32) -> Self {
        let now = Instant::now();
        Self { deadline: now + self.deadline.saturating_duration_since(now) / parts, ..self }
    }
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

/// The searches for a plan within one capacity.
struct Aim<'a> {
    capacity: u64,
    search: Search<'a>,
    /// For the same blocks without their gaps, as long as that may succeed.
    gapless: Option<Search<'a>>,
}

struct Packer<'a> {
    shapes: Shapes<'a>,
    /// Whether no block has a gap or a fixed offset.
    is_plain: bool,
    /// Whole lives, with sizes in whole granules.
    items: Vec<Item>,
    sections: usize,
    granule: u64,
    /// Whether the problem is small enough for the complete search.
    can_search: bool,
    goal: Goal,
    best: Packing,
}

/// Always returns a plan, though it may exceed the capacity. Fixed blocks are not held against one
/// another.
pub(crate) fn pack(shapes: Shapes<'_>, goal: Goal) -> Packing {
    let mut packer = Packer::quick(shapes, goal);
    if packer.can_search && !packer.is_done() {
        // It recurses once for each block.
        let worker = thread::Builder::new().stack_size(64 << 20);
        thread::scope(|scope| drop(worker.spawn_scoped(scope, || packer.search())));
    }
    packer.best
}

impl<'a> Packer<'a> {
    /// Makes the quick plans. The first takes no notice of the deadline.
    fn quick(shapes: Shapes<'a>, goal: Goal) -> Self {
        let (blocks, is_plain) = (shapes.blocks, !shapes.has_gaps() && !shapes.has_fixed());
        let granule = if is_plain { block::granule(blocks) } else { 1 };
        let slack = blocks.iter().map(|it| it.size.next_multiple_of(granule) - it.size).max();
        let least = shapes.peak_live().max(match slack {
            Some(slack @ 1..) => block::rounded_peak(blocks).saturating_sub(slack),
            _ => block::height(blocks, &shapes.given_offsets()),
        });
        let (mut items, sections) = block::items(blocks);
        items.iter_mut().for_each(|item| item.size = item.size.next_multiple_of(granule));
        let mut pieces = items.iter().flat_map(|item| shapes.pieces(item.block));
        let can_search = items.len() <= SEARCH_BLOCKS && pieces.nth(SEARCH_PIECES).is_none();
        drop(pieces);
        let best = Packing { offsets: Vec::new(), bytes: u64::MAX, least };
        let mut packer =
            Self { shapes, is_plain, items, sections, granule, can_search, goal, best };
        packer.follow_hints();
        if is_plain {
            packer.offer(packer.by_block(&skyline::in_turn(&packer.items)));
        } else {
            packer.start_from_plain();
        }
        packer.stack();
        packer
    }

    /// From an offset for each item to one for each block.
    fn by_block(&self, placed: &[u64]) -> Vec<u64> {
        let mut offsets = self.shapes.given_offsets();
        self.items.iter().zip(placed).for_each(|(item, &offset)| offsets[item.block] = offset);
        offsets
    }

    /// Takes an offset for each block, and tells whether that is the best so far.
    fn offer(&mut self, offsets: Vec<u64>) -> bool {
        let bytes = block::height(self.shapes.blocks, &offsets);
        let is_better = bytes < self.best.bytes;
        if is_better {
            (self.best.offsets, self.best.bytes) = (offsets, bytes);
        }
        is_better
    }

    /// The blocks that need an offset, those of the more urgent items first.
    fn by_urgency(&self, urgency: impl Fn(usize) -> f64) -> Vec<usize> {
        let mut order: Vec<usize> =
            (0..self.items.len()).filter(|&at| self.shapes.is_free(self.items[at].block)).collect();
        order.sort_by(|&a, &b| urgency(b).total_cmp(&urgency(a)));
        order.into_iter().map(|at| self.items[at].block).collect()
    }

    fn follow_hints(&mut self) {
        let (shapes, deadline) = (self.shapes, self.goal.share(4).deadline);
        if shapes.terms.iter().any(|terms| terms.hint.is_some()) {
            let hint = |at: usize| shapes.hint(self.items[at].block).unwrap_or(u64::MAX);
            let order = self.by_urgency(|at| -(hint(at) as f64));
            let plan = Timeline::new(shapes).first_fit(&order, |it| shapes.hint(it), deadline);
            plan.map(|offsets| self.offer(offsets));
        }
    }

    /// Plans the free blocks as if they had no gaps, and lets them sink from above the fixed ones.
    fn start_from_plain(&mut self) {
        let (shapes, deadline) = (self.shapes, self.goal.deadline);
        let whole = |(at, &it): (usize, &Block)| Block {
            size: if shapes.is_free(at) { it.size } else { 0 },
            ..it
        };
        let blocks: Vec<Block> = shapes.blocks.iter().enumerate().map(whole).collect();
        let goal = Goal { capacity: None, ..self.goal.share(4) };
        let plain = Packer::quick(Shapes::plain(&blocks), goal).best.offsets;
        drop(blocks);
        let mut lowest_first: Vec<usize> =
            (0..plain.len()).filter(|&it| shapes.is_free(it)).collect();
        lowest_first.sort_unstable_by_key(|&block| (plain[block], block));
        self.offer(fitting::lifted(shapes, &plain, &lowest_first));
        if self.is_over() {
            return;
        }
        let fixed = Timeline::fixed(shapes);
        fixed.pile(&lowest_first, deadline).map(|offsets| self.offer(offsets));
        if !self.is_over() {
            let longest_first =
                self.by_urgency(|at| (self.items[at].to - self.items[at].from) as f64);
            fixed.pile(&longest_first, deadline).map(|offsets| self.offer(offsets));
        }
        if !self.is_over() {
            let plan = Timeline::new(shapes).first_fit(&lowest_first, |_| None, deadline);
            plan.map(|offsets| self.offer(offsets));
        }
    }

    /// Whether no better plan exists, or there is no time for one.
    fn is_over(&self) -> bool {
        self.best.bytes <= self.best.least || Instant::now() >= self.goal.deadline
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
        if self.is_over() {
            return;
        }
        let (deadline, mut rng) = (self.goal.deadline, Rng::with_seed(1));
        let timeline = (!self.is_plain).then(|| Timeline::new(self.shapes));
        let order = if self.is_plain { skyline::arrange(&self.items) } else { Vec::new() };
        let (mut urgency, mut placed, mut idle) = (Vec::<f64>::new(), Vec::<u64>::new(), 0);
        for round in 0.. {
            let is_close = round > 5 && self.best.bytes - self.best.least < self.granule;
            // Only a plan that misses its capacity, and that no search follows, is worth all the time.
            let can_stop = self.can_search || self.goal.capacity.is_none() || self.is_done();
            if self.is_over() || can_stop && (idle >= PATIENCE || is_close) {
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
            let offsets: Option<Vec<u64>> = match &timeline {
                None => skyline::stack(&self.items, self.sections, &order, &trial, deadline),
                Some(timeline) => timeline
                    .first_fit(&self.by_urgency(|at| trial[at]), |_| None, deadline)
                    .map(|offsets| self.items.iter().map(|item| offsets[item.block]).collect()),
            };
            let Some(offsets) = offsets else { return };
            idle = if self.offer(self.by_block(&offsets)) { 0 } else { idle + 1 };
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
        let (shapes, deadline) = (self.shapes, self.goal.deadline);
        let (bodies, sections) = Body::all(shapes);
        // Gaps leave room for many vain tries, so a plan that needs none is found sooner without them.
        let whole = |terms: &Terms| Terms { offset: terms.offset, ..Terms::default() };
        let terms: Vec<Terms> = shapes.terms.iter().map(whole).collect();
        let gapless = shapes.has_gaps().then(|| Body::all(Shapes { terms: &terms, ..shapes }));
        let new = |capacity: u64| {
            let search = |bodies| Search::new(bodies, shapes.given_offsets(), capacity, deadline);
            let gapless = gapless.as_ref().map(|(bodies, sections)| search((bodies, *sections)));
            Aim { capacity, search: search((&bodies, sections)), gapless }
        };
        let mut aim = new(self.goal.capacity.unwrap_or(self.best.least));
        let mut steps = 16 * self.items.len() as u64;
        while !self.is_done() {
            if aim.capacity < self.best.least {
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
    fn attempt(&mut self, aim: &mut Aim<'_>, steps: u64) -> bool {
        let Aim { capacity, search, gapless } = aim;
        match gapless.as_mut().map(|it| it.run(steps)) {
            Some(Outcome::Found(offsets)) => return self.offer(offsets),
            Some(Outcome::Impossible) => *gapless = None,
            Some(Outcome::GaveUp) | None => {}
        }
        let mut gaps = self.items.iter().flat_map(|item| self.shapes.gaps(item.block));
        let can_tangle = gaps.any(|gap| gap.window.is_some_and(|(start, _)| start > 0));
        let outcome = match search.run(steps) {
            Outcome::Impossible | Outcome::GaveUp if can_tangle => {
                untangle::search(self.shapes, *capacity, steps, self.goal.deadline)
            }
            outcome => outcome,
        };
        match outcome {
            Outcome::Found(offsets) => _ = self.offer(offsets),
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
    use crate::shape::Gap;
    use crate::verify::verify;

    /// A bit for each byte that a block at the offset 0 uses, at each time.
    fn masks(shapes: Shapes<'_>, index: usize) -> [u64; 12] {
        let block = shapes.blocks[index];
        std::array::from_fn(|time| {
            let has = |lower: i64, upper: i64| (lower..upper).contains(&(time as i64));
            let (start, end) = match shapes.gaps(index).iter().find(|it| has(it.lower, it.upper)) {
                Some(gap) => gap.window.unwrap_or_default(),
                None => (0, if has(block.lower, block.upper) { block.size } else { 0 }),
            };
            (1 << end) - (1 << start)
        })
    }

    /// Tries every offset for every block from `index` on.
    fn fits(shapes: Shapes<'_>, index: usize, used: [u64; 12], bytes: u64) -> bool {
        let Some(block) = shapes.blocks.get(index) else { return true };
        let own = masks(shapes, index);
        (0..(bytes + 1).saturating_sub(block.size)).step_by(block.align as usize).any(|at| {
            shapes.fixed(index).is_none_or(|fixed| fixed == at)
                && own.iter().zip(used).all(|(own, used)| own << at & used == 0)
                && fits(
                    shapes,
                    index + 1,
                    std::array::from_fn(|it| used[it] | own[it] << at),
                    bytes,
                )
        })
    }

    /// Returns whether the optimum is above the peak.
    fn assert_optimal(shapes: Shapes<'_>) -> bool {
        let shown = (shapes.blocks, shapes.terms);
        let deadline = Instant::now() + Duration::from_secs(600);
        let best = pack(shapes, Goal { capacity: None, deadline });
        verify(shapes.blocks, shapes.terms, &best.offsets, best.bytes).unwrap();
        assert_eq!(best.least, best.bytes, "{shown:?}");
        let live = |time: usize| -> u32 {
            (0..shapes.blocks.len()).map(|it| masks(shapes, it)[time].count_ones()).sum()
        };
        assert_eq!((0..12).map(live).max().map(u64::from), Some(shapes.peak_live()));
        let is_above = best.bytes > shapes.peak_live();
        assert!(!is_above || !fits(shapes, 0, [0; 12], best.bytes - 1), "{shown:?}");
        let within = |capacity| pack(shapes, Goal { capacity: Some(capacity), deadline });
        assert_eq!(within(best.bytes).bytes, best.bytes);
        assert_eq!(within(best.bytes - 1).least, best.bytes);
        let hurried = pack(shapes, Goal { capacity: None, deadline: Instant::now() });
        verify(shapes.blocks, shapes.terms, &hurried.offsets, hurried.bytes).unwrap();
        is_above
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
            above_peak += u32::from(assert_optimal(Shapes::plain(&blocks)));
        }
        assert!(above_peak > 100, "{above_peak}");
    }

    #[test]
    fn so_do_those_with_gaps_windows_fixed_offsets_and_hints() {
        let (mut rng, mut above_peak) = (Rng::with_seed(4), 0);
        for round in 0..2000 {
            let (mut blocks, mut terms) = (Vec::<Block>::new(), Vec::<Terms>::new());
            for index in 0..6 {
                let (lower, align) = (rng.i64(0..5), [1, 1, 2, 3, 4][rng.usize(..=round % 5)]);
                let (upper, size) = (lower + rng.i64(1..8), rng.u64(1..6));
                let mut times: Vec<i64> =
                    (0..2 * rng.u8(..3)).map(|_| rng.i64(lower..=upper)).collect();
                times.sort_unstable();
                let gap = |times: &[i64]| {
                    let start = if round % 3 == 2 { rng.u64(..size) } else { 0 };
                    let window =
                        (round % 3 > 0 && rng.u8(..4) > 0).then(|| (start, rng.u64(start..=size)));
                    Gap { lower: times[0], upper: times[1], window }
                };
                let gaps = times.chunks(2).map(gap).collect();
                let offset = (index < round % 4).then(|| align as i64 * rng.i64(0..5));
                blocks.push(Block { lower, upper, size, align });
                terms.push(Terms { gaps, offset, hint: (round % 7 == 0).then(|| rng.i64(0..12)) });
            }
            let shapes = Shapes { blocks: &blocks, terms: &terms };
            if fits(Shapes { blocks: &blocks[..round % 4], ..shapes }, 0, [0; 12], 30) {
                above_peak += u32::from(assert_optimal(shapes));
            }
        }
        assert!(above_peak > 300, "{above_peak}");
    }

    /// The first block is below the second at one time, and above it at the next.
    #[test]
    fn a_block_can_lie_between_two_windows_of_another() {
        let block = |size: u64| Block { lower: 0, upper: 2, size, align: 1 };
        let gap = |lower: i64, start: u64| Gap {
            lower,
            upper: lower + 1,
            window: Some((start, start + 1)),
        };
        let terms =
            [Terms { gaps: [gap(0, 0), gap(1, 4)].into(), ..Terms::default() }, Terms::default()];
        let shapes = Shapes { blocks: &[block(5), block(3)], terms: &terms };
        let deadline = Instant::now() + Duration::from_secs(600);
        assert_eq!(pack(shapes, Goal { capacity: None, deadline }).offsets, [0, 1]);
    }
}
