//! A complete search for a plan within a capacity.
//!
//! Blocks are stacked from the bottom. Each step takes a section with few choices, and either puts a
//! block on its floor or *bans* that block from that height, so that it must rest on one placed later.
//! A branch ends where the blocks of a section cannot fit above their lowest possible offsets. Parts of
//! time that no unplaced block joins are solved apart. The search restarts with growing budgets, and
//! turns first to the sections where it has failed most.
//!
//! A block with a fixed offset is never raised or banned, and the others settle clear of it. If a
//! window does not start where its block does, the search may miss plans: `untangle` finds those.

use std::time::Instant;

use fastrand::Rng;

use crate::body::Body;

/// How a search ended.
pub(crate) enum Outcome {
    /// An offset for each block.
    Found(Vec<u64>),
    Impossible,
    GaveUp,
}

/// The budget or the time is used up.
pub(crate) struct Stop;

/// Of an item.
#[derive(Clone, Copy)]
struct Bounds {
    /// Where it would come to rest now.
    floor: u64,
    /// Its offset is not below this.
    banned_below: u64,
}

pub(crate) struct Search<'a> {
    items: &'a [Body],
    capacity: u64,
    deadline: Instant,
    bounds: Vec<Bounds>,
    /// Earlier values of `bounds`.
    trail: Vec<(usize, Bounds)>,
    /// For each block.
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
    /// `items` are in the order in which they begin. `given` has an offset for each block, which
    /// stays if it is not among them.
    pub(crate) fn new(
        (items, sections): (&'a [Body], usize),
        given: Vec<u64>,
        capacity: u64,
        deadline: Instant,
    ) -> Self {
        let bounds = |item: &Body| Bounds {
            floor: item.fixed.unwrap_or_else(|| item.settle(0)),
            banned_below: 0,
        };
        Self {
            items,
            capacity,
            deadline,
            bounds: items.iter().map(bounds).collect(),
            trail: Vec::new(),
            offsets: given,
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
            self.steps_left = luby(self.restarts) * 4 * all.len().max(1) as u64;
            spent += self.steps_left;
            let (by_size, noise) = (self.rng.f64(), self.rng.f64());
            let appeal = |item: &Body| {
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
            if self.steps_left.is_multiple_of(8) && Instant::now() >= self.deadline {
                return Err(Stop);
            }
            let Some(chosen) = self.survey(open).then(|| self.choose(open)).flatten() else {
                return Ok(false);
            };
            let items = self.items;
            let (item, offset, mark) =
                (&items[chosen], self.bounds[chosen].floor, self.trail.len());
            let rest: Vec<usize> = open.iter().copied().filter(|&index| index != chosen).collect();
            for &index in &rest {
                let (other, old) = (&items[index], self.bounds[index]);
                if let Some(top) = item.support(offset, other)
                    && old.floor < top
                    && other.fixed.is_none()
                {
                    self.change(index, Bounds { floor: other.settle(top), ..old });
                }
            }
            self.offsets[item.block] = offset;
            if self.solve_parts(&rest)? {
                return Ok(true);
            }
            if item.fixed.is_some() {
                return Ok(false);
            }
            self.undo(mark);
            // Its twins would fail in the same way.
            for &index in open.iter().filter(|&&index| items[index].is_twin(item)) {
                self.change(index, Bounds { floor: offset, banned_below: offset + 1 });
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
            let (item, mut lowest) = (&self.items[index], self.bounds[index].floor);
            if self.is_banned(index) {
                let top = |&other: &usize| {
                    let floor = self.bounds[other].floor.max(least);
                    self.items[other].support(floor, item).filter(|_| other != index)
                };
                let Some(support) = open.iter().filter_map(top).min() else { return false };
                lowest = item.settle(support.max(lowest + 1));
            }
            self.order.push((lowest, index));
            reach = reach.max(item.to);
        }
        self.order.sort_unstable_by_key(|&(lowest, _)| std::cmp::Reverse(lowest));
        self.columns[self.items[open[0]].from..reach].fill(Column::default());
        for &(lowest, index) in &self.order {
            let item = &self.items[index];
            for piece in &item.pieces {
                for section in piece.lower..piece.upper {
                    let column = &mut self.columns[section];
                    (column.bytes, column.lowest) =
                        (column.bytes + piece.end - piece.start, lowest);
                    if lowest + column.bytes > self.capacity {
                        self.failures[section] += 1.0;
                        return false;
                    }
                }
            }
            // Its windows may be smaller than it all its life.
            if lowest + item.size > self.capacity {
                return false;
            }
        }
        true
    }

    /// The item to try next. There is one at the lowest floor of all.
    fn choose(&mut self, open: &[usize]) -> Option<usize> {
        let mut ready: Vec<usize> = Vec::new();
        for &index in open {
            if self.is_banned(index) {
                continue;
            }
            let (item, floor) = (&self.items[index], self.bounds[index].floor);
            let is_lower = |column: &Column| column.lowest < floor;
            let must_wait = item.stretches().any(|it| self.columns[it].iter().any(is_lower));
            for stretch in item.stretches() {
                for column in self.columns[stretch].iter_mut().filter(|it| it.lowest == floor) {
                    column.choices += 1;
                    column.must_wait |= must_wait;
                }
            }
            ready.extend((!must_wait).then_some(index));
        }
        let cost = |&section: &usize| {
            let column = self.columns[section];
            let can_waste = column.lowest + column.bytes < self.capacity;
            let branches = f64::from(column.choices - 1 + u32::from(can_waste));
            (column.must_wait, branches / self.failures[section])
        };
        let sections = ready.iter().flat_map(|&index| self.items[index].stretches()).flatten();
        let section = sections.min_by(|a, b| {
            let (a, b) = (cost(a), cost(b));
            a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))
        })?;
        let covers = |&index: &usize| self.items[index].stretches().any(|it| it.contains(&section));
        ready.into_iter().filter(covers).max_by(|&a, &b| self.appeal[a].total_cmp(&self.appeal[b]))
    }
}
