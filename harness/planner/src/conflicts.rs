//! Moves blocks so that those which are used together evict one another less.

use std::ops::Range;
use std::time::Instant;

use fastrand::Rng;

use crate::block::{self, Block};
use crate::fitting::{Timeline, Tops};
use crate::pack::Goal;
use crate::shape::Shapes;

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
    shapes: Shapes<'a>,
    fixed: Timeline<'a>,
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
    /// `None` if the deadline comes first.
    fn stack(&self, recipe: &Recipe, deadline: Instant) -> Option<Vec<u64>> {
        let mut counts = vec![vec![0_u64; self.cache.sets as usize]; self.groups.len()];
        let (mut tops, mut offsets) = (Tops::new(self.shapes), self.shapes.given_offsets());
        let fixed = (0..self.shapes.terms.len()).filter(|&at| self.shapes.fixed(at).is_some());
        for (done, index) in fixed.chain(recipe.order.iter().copied()).enumerate() {
            let (block, groups) = (self.shapes.blocks[index], &self.memberships[index]);
            if (done % 256 == 0 || !groups.is_empty()) && Instant::now() >= deadline {
                return None;
            }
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
            if self.shapes.is_free(index) {
                let (floor, taken) = (tops.floor(index), self.fixed.taken_by_fixed(index));
                let lines = (0..recipe.reach[index])
                    .map(|lines| (floor.div_ceil(self.cache.line) + lines) * self.cache.line);
                let places = [floor].into_iter().chain(lines).map(|at| taken.next_free(at));
                offsets[index] = places.min_by_key(added).expect("the floor is a place");
                tops.put(index, offsets[index]);
            }
            for &group in groups {
                touched(offsets[index]).for_each(|(set, more)| counts[group][set] += more);
            }
        }
        Some(offsets)
    }

    fn misses(&self, offsets: &[u64]) -> u64 {
        self.groups.iter().map(|group| self.cache.misses(self.shapes.blocks, offsets, group)).sum()
    }
}

/// Changes `offsets`: fewer misses come first, then less memory, and all within the capacity. The
/// groups hold real blocks, each once.
pub(crate) fn reduce(
    shapes: Shapes<'_>,
    offsets: &mut Vec<u64>,
    cache: Cache,
    groups: &[Vec<usize>],
    goal: Goal,
) -> Misses {
    let blocks = shapes.blocks;
    let mut memberships: Vec<Vec<usize>> = vec![Vec::new(); blocks.len()];
    for (group, members) in groups.iter().enumerate() {
        members.iter().for_each(|&block| memberships[block].push(group));
    }
    let mover = Mover { shapes, fixed: Timeline::fixed(shapes), cache, groups, memberships };
    let overflow = |group: &Vec<usize>| {
        let peak = shapes.peak_of(group.iter().copied());
        peak.div_ceil(cache.line).saturating_sub(cache.sets * cache.ways)
    };
    let least: u64 = groups.iter().map(overflow).sum();
    let cost = |offsets: &[u64]| {
        let bytes = block::height(blocks, offsets);
        (bytes.saturating_sub(goal.capacity.unwrap_or(bytes)), mover.misses(offsets), bytes)
    };
    let (mut best, mut rng) = (cost(offsets), Rng::with_seed(1));
    let (before, ideal) = (best.1, (0, least, best.2));

    let mut order: Vec<usize> = (0..blocks.len()).filter(|&at| shapes.is_free(at)).collect();
    order.sort_by_key(|&at| offsets[at]);
    let reach =
        mover.memberships.iter().map(|it| if it.is_empty() { 0 } else { cache.sets }).collect();
    let (mut recipe, mut members) = (Recipe { order, reach }, groups.concat());
    members.retain(|&member| shapes.is_free(member));
    let (mut trial, mut current, mut idle) = (recipe.clone(), None, 0);
    while best > ideal
        && idle < PATIENCE
        && !members.is_empty()
        && let Some(placed) = mover.stack(&trial, goal.deadline)
    {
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
