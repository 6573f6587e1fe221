//! A complete search for a plan within a capacity.
//!
//! Blocks are stacked from the bottom. Each step takes a section with few choices, and either puts a
//! block on its floor or *bans* that block from that height, so that it must rest on one placed later.
//! A branch ends where the blocks of a section cannot fit above their lowest possible offsets. Parts of
//! time that no unplaced block joins are solved apart. The search restarts with growing budgets, and
//! turns first to the sections where it has failed most.

use std::time::Instant;

use fastrand::Rng;

use crate::problem::Item;

/// How a search ended.
pub(crate) enum Outcome {
    /// An offset for each item.
    Found(Vec<u64>),
    Impossible,
    GaveUp,
}

/// The budget or the time is used up.
struct Stop;

/// Of an item.
#[derive(Clone, Copy, Default)]
struct Bounds {
    /// Where it would come to rest now.
    floor: u64,
    /// Its offset is not below this.
    banned_below: u64,
}

pub(crate) struct Search<'a> {
    items: &'a [Item],
    capacity: u64,
    deadline: Instant,
    bounds: Vec<Bounds>,
    /// Earlier values of `bounds`.
    trail: Vec<(usize, Bounds)>,
    offsets: Vec<u64>,
    /// Higher is tried first.
    appeal: Vec<f64>,
    /// For each section.
    failures: Vec<f64>,
    columns: Vec<Column>,
    order: Vec<(u64, usize)>,
    steps_left: u64,
    restarts: u64,
    rng: Rng,
}

/// The unplaced items of a section.
#[derive(Clone, Copy, Default)]
struct Column {
    bytes: u64,
    lowest: u64,
    /// The items that can be placed at `lowest`.
    choices: u32,
    /// Whether one of them would cover a lower section.
    must_wait: bool,
}

/// The steps of the `index`th run, in units: 1, 1, 2, 1, 1, 2, 4, ...
fn luby(index: u64) -> u64 {
    let power = 1 << (index + 1).ilog2();
    if index + 1 == power { power / 2 } else { luby(index + 1 - power) }
}

impl<'a> Search<'a> {
    /// `items` are in the order in which they begin.
    pub(crate) fn new(
        items: &'a [Item],
        sections: usize,
        capacity: u64,
        deadline: Instant,
    ) -> Self {
        Self {
            items,
            capacity,
            deadline,
            bounds: vec![Bounds::default(); items.len()],
            trail: Vec::new(),
            offsets: vec![0; items.len()],
            appeal: Vec::new(),
            failures: vec![1.0; sections],
            columns: vec![Column::default(); sections],
            order: Vec::new(),
            steps_left: 0,
            restarts: 0,
            rng: Rng::with_seed(1),
        }
    }

    /// Goes on for about so many steps. It can be called again.
    pub(crate) fn run(&mut self, steps: u64) -> Outcome {
        let all: Vec<usize> = (0..self.items.len()).collect();
        let mut spent: u64 = 0;
        while spent < steps && Instant::now() < self.deadline {
            self.restarts += 1;
            self.steps_left = luby(self.restarts) * 4 * all.len() as u64;
            spent += self.steps_left;
            let (by_size, noise) = (self.rng.f64(), self.rng.f64());
            let appeal = |item: &Item| {
                ((item.to - item.from) as f64).ln()
                    + by_size * (item.size as f64).ln()
                    + noise * self.rng.f64()
            };
            self.appeal = self.items.iter().map(appeal).collect();
            self.failures.iter_mut().for_each(|count| *count = 1.0 + (*count - 1.0) * 0.9);
            let found = self.solve_parts(&all);
            self.undo(0);
            match found {
                Ok(true) => return Outcome::Found(self.offsets.clone()),
                Ok(false) => return Outcome::Impossible,
                Err(Stop) => {}
            }
        }
        Outcome::GaveUp
    }

    fn undo(&mut self, mark: usize) {
        for (index, bounds) in self.trail.drain(mark..).rev() {
            self.bounds[index] = bounds;
        }
    }

    fn change(&mut self, index: usize, new: Bounds) {
        self.trail.push((index, std::mem::replace(&mut self.bounds[index], new)));
    }

    fn solve_parts(&mut self, open: &[usize]) -> Result<bool, Stop> {
        let (mut parts, mut start, mut reach) = (Vec::<&[usize]>::new(), 0, 0);
        for (at, &index) in open.iter().enumerate() {
            if at > start && self.items[index].from >= reach {
                parts.push(&open[start..at]);
                start = at;
            }
            reach = reach.max(self.items[index].to);
        }
        parts.extend(open.get(start..).filter(|rest| !rest.is_empty()));
        // A small part fails sooner.
        parts.sort_by_key(|part| part.len());
        for part in parts {
            if !self.solve(part)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// On failure, the caller undoes the changes.
    fn solve(&mut self, open: &[usize]) -> Result<bool, Stop> {
        loop {
            self.steps_left = self.steps_left.checked_sub(1).ok_or(Stop)?;
            if self.steps_left.is_multiple_of(64) && Instant::now() >= self.deadline {
                return Err(Stop);
            }
            let Some(chosen) = self.survey(open).then(|| self.choose(open)).flatten() else {
                return Ok(false);
            };
            let (item, offset, mark) =
                (self.items[chosen], self.bounds[chosen].floor, self.trail.len());
            let rest: Vec<usize> = open.iter().copied().filter(|&index| index != chosen).collect();
            for &index in &rest {
                let (other, old) = (self.items[index], self.bounds[index]);
                if other.from < item.to && item.from < other.to && old.floor < offset + item.size {
                    let floor = (offset + item.size).next_multiple_of(other.align);
                    self.change(index, Bounds { floor, ..old });
                }
            }
            self.offsets[chosen] = offset;
            if self.solve_parts(&rest)? {
                return Ok(true);
            }
            self.undo(mark);
            // Its twins would fail in the same way.
            let shape = |item: &Item| (item.from, item.to, item.size, item.align);
            for &index in open {
                if shape(&self.items[index]) == shape(&item) {
                    self.change(index, Bounds { floor: offset, banned_below: offset + 1 });
                }
            }
        }
    }

    fn is_banned(&self, index: usize) -> bool {
        self.bounds[index].floor < self.bounds[index].banned_below
    }

    /// Fills in the columns. False if the items cannot fit.
    fn survey(&mut self, open: &[usize]) -> bool {
        let free = open.iter().filter(|&&index| !self.is_banned(index));
        let Some(least) = free.map(|&index| self.bounds[index].floor).min() else { return false };
        self.order.clear();
        let mut reach = 0;
        for &index in open {
            let (item, mut lowest) = (self.items[index], self.bounds[index].floor);
            if self.is_banned(index) {
                let top = |&other: &usize| {
                    let (it, floor) = (self.items[other], self.bounds[other].floor);
                    (other != index && it.from < item.to && item.from < it.to)
                        .then(|| floor.max(least) + it.size)
                };
                let Some(support) = open.iter().filter_map(top).min() else { return false };
                lowest = support.max(lowest + 1).next_multiple_of(item.align);
            }
            self.order.push((lowest, index));
            reach = reach.max(item.to);
        }
        self.order.sort_unstable_by_key(|&(lowest, _)| std::cmp::Reverse(lowest));
        self.columns[self.items[open[0]].from..reach].fill(Column::default());
        for &(lowest, index) in &self.order {
            let item = self.items[index];
            for section in item.from..item.to {
                let column = &mut self.columns[section];
                (column.bytes, column.lowest) = (column.bytes + item.size, lowest);
                if lowest + column.bytes > self.capacity {
                    self.failures[section] += 1.0;
                    return false;
                }
            }
        }
        true
    }

    /// The item to try next. There is one at the lowest floor of all.
    fn choose(&mut self, open: &[usize]) -> Option<usize> {
        let mut ready: Vec<usize> = Vec::new();
        for &index in open {
            let (item, floor, is_banned) =
                (self.items[index], self.bounds[index].floor, self.is_banned(index));
            let columns = &mut self.columns[item.from..item.to];
            if is_banned {
                continue;
            }
            let must_wait = columns.iter().any(|column| column.lowest < floor);
            for column in columns.iter_mut().filter(|column| column.lowest == floor) {
                column.choices += 1;
                column.must_wait |= must_wait;
            }
            ready.extend((!must_wait).then_some(index));
        }
        let cost = |&section: &usize| {
            let column = self.columns[section];
            let can_waste = column.lowest + column.bytes < self.capacity;
            let branches = f64::from(column.choices - 1 + u32::from(can_waste));
            (column.must_wait, branches / self.failures[section])
        };
        let sections = ready.iter().flat_map(|&index| self.items[index].from..self.items[index].to);
        let section = sections.min_by(|a, b| {
            let (a, b) = (cost(a), cost(b));
            a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))
        })?;
        let covers =
            |&index: &usize| (self.items[index].from..self.items[index].to).contains(&section);
        ready.into_iter().filter(covers).max_by(|&a, &b| self.appeal[a].total_cmp(&self.appeal[b]))
    }
}
