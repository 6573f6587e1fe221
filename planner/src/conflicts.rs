//! Moves blocks so that those which are used together evict one another less.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

use fastrand::Rng;

use crate::pack::Goal;
use crate::problem::{self, Block};

/// The search ends after so many orders without a gain.
const PATIENCE: u32 = 3000;

/// A set-associative cache. A plan's memory starts on a line.
#[derive(Clone, Copy)]
pub struct Cache {
    /// Its sets.
    pub sets: u64,
    /// The bytes of a line.
    pub line: u64,
    /// The lines of a set.
    pub ways: u64,
}

/// The lines of a group that exceed the ways of their set, summed over sets and groups.
#[derive(Clone, Copy, Debug)]
pub struct Misses {
    /// In the plan with the least memory.
    pub before: u64,
    /// In this plan.
    pub after: u64,
    /// In any plan, at least: those of groups that are larger than the cache.
    pub least: u64,
}

impl Cache {
    fn lines(self, offset: u64, size: u64) -> Range<u64> {
        offset / self.line..(offset + size).div_ceil(self.line)
    }

    /// Each set that `lines` touch, and how often.
    fn spread(self, lines: Range<u64>) -> impl Iterator<Item = (usize, u64)> {
        let touched = lines.start..lines.end.min(lines.start + self.sets);
        touched
            .map(move |line| ((line % self.sets) as usize, (lines.end - line).div_ceil(self.sets)))
    }

    fn misses(self, blocks: &[Block], offsets: &[u64], group: &[usize]) -> u64 {
        let mut all: Vec<Range<u64>> =
            group.iter().map(|&at| self.lines(offsets[at], blocks[at].size)).collect();
        all.sort_by_key(|lines| lines.start);
        let (mut counts, mut seen) = (vec![0_u64; self.sets as usize], 0);
        for lines in all {
            self.spread(lines.start.max(seen)..lines.end)
                .for_each(|(set, count)| counts[set] += count);
            seen = seen.max(lines.end);
        }
        counts.iter().map(|count| count.saturating_sub(self.ways)).sum()
    }
}

struct Mover<'a> {
    blocks: &'a [Block],
    cache: Cache,
    groups: &'a [Vec<usize>],
    /// For each block, the groups that it is in.
    memberships: Vec<Vec<usize>>,
}

/// The order in which blocks are stacked, and how each of a group picks its place.
#[derive(Clone)]
struct Recipe {
    order: Vec<usize>,
    /// By block: the most lines that it may leave empty below it.
    reach: Vec<u64>,
}

impl Mover<'_> {
    fn stack(&self, recipe: &Recipe) -> Vec<u64> {
        let mut counts = vec![vec![0_u64; self.cache.sets as usize]; self.groups.len()];
        // From each time on, the top of what is placed.
        let mut tops: BTreeMap<i64, u64> = BTreeMap::from([(i64::MIN, 0)]);
        let mut offsets = vec![0; self.blocks.len()];
        for &index in &recipe.order {
            let (block, groups) = (self.blocks[index], &self.memberships[index]);
            let top_at = |time: i64| tops.range(..=time).next_back().map_or(0, |(_, &top)| top);
            let (first, after) = (top_at(block.lower), top_at(block.upper));
            let covered = tops.extract_if(block.lower..block.upper, |_, _| true);
            let floor = covered.map(|(_, top)| top).fold(first, u64::max);
            let touched = |offset: u64| self.cache.spread(self.cache.lines(offset, block.size));
            let added = |&offset: &u64| -> u64 {
                let excess =
                    |held: u64, more: u64| (held + more).saturating_sub(self.cache.ways).min(more);
                let of = |group: &usize| {
                    touched(offset)
                        .map(|(set, more)| excess(counts[*group][set], more))
                        .sum::<u64>()
                };
                groups.iter().map(of).sum()
            };
            let lines = (0..recipe.reach[index])
                .map(|lines| (floor.div_ceil(self.cache.line) + lines) * self.cache.line);
            let places =
                [floor].into_iter().chain(lines).map(|at| at.next_multiple_of(block.align));
            let offset = places.min_by_key(added).unwrap_or(floor);
            for &group in groups {
                touched(offset).for_each(|(set, more)| counts[group][set] += more);
            }
            offsets[index] = offset;
            tops.extend([(block.lower, offset + block.size), (block.upper, after)]);
        }
        offsets
    }

    fn misses(&self, offsets: &[u64]) -> u64 {
        self.groups.iter().map(|group| self.cache.misses(self.blocks, offsets, group)).sum()
    }
}

/// Changes `offsets`: fewer misses come first, then less memory, and all within the capacity. The
/// groups hold real blocks, each once.
pub(crate) fn reduce(
    blocks: &[Block],
    offsets: &mut Vec<u64>,
    cache: Cache,
    groups: &[Vec<usize>],
    goal: Goal,
) -> Misses {
    let mut memberships: Vec<Vec<usize>> = vec![Vec::new(); blocks.len()];
    for (group, members) in groups.iter().enumerate() {
        members.iter().for_each(|&block| memberships[block].push(group));
    }
    let mover = Mover { blocks, cache, groups, memberships };
    let overflow = |group: &Vec<usize>| {
        let together: Vec<Block> = group.iter().map(|&at| blocks[at]).collect();
        problem::peak_live(&together).div_ceil(cache.line).saturating_sub(cache.sets * cache.ways)
    };
    let least: u64 = groups.iter().map(overflow).sum();
    let cost = |offsets: &[u64]| {
        let bytes = problem::height(blocks, offsets);
        (bytes.saturating_sub(goal.capacity.unwrap_or(bytes)), mover.misses(offsets), bytes)
    };
    let (mut best, mut rng) = (cost(offsets), Rng::with_seed(1));
    let (before, ideal) = (best.1, (0, least, best.2));

    let mut order: Vec<usize> = (0..blocks.len()).filter(|&at| blocks[at].is_real()).collect();
    order.sort_by_key(|&at| offsets[at]);
    let reach =
        mover.memberships.iter().map(|it| if it.is_empty() { 0 } else { cache.sets }).collect();
    let (mut recipe, members) = (Recipe { order, reach }, groups.concat());
    let (mut trial, mut current, mut idle) = (recipe.clone(), None, 0);
    while best > ideal && idle < PATIENCE && Instant::now() < goal.deadline {
        let placed = mover.stack(&trial);
        let found = cost(&placed);
        if current.is_none_or(|current| found <= current) {
            (recipe, current) = (trial, Some(found));
        }
        idle += 1;
        if found < best {
            (*offsets, best, idle) = (placed, found, 0);
        }
        trial = recipe.clone();
        for _ in 0..rng.usize(1..4) {
            let (member, len) = (members[rng.usize(..members.len())], trial.order.len());
            if rng.u8(..4) == 0 {
                trial.reach[member] = [0, rng.u64(..=cache.sets), cache.sets][rng.usize(..3)];
            } else {
                let moved = if rng.bool() { member } else { trial.order[rng.usize(..len)] };
                trial.order.retain(|&at| at != moved);
                trial.order.insert(rng.usize(..len), moved);
            }
        }
    }
    Misses { before, after: best.1, least }
}
