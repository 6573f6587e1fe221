//! Quick plans for any number of blocks.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use crate::block::Item;

/// Finds the most urgent unplaced item within a stretch of time: a k-d tree on both ends.
struct Tree<'a> {
    items: &'a [Item],
    urgency: &'a [f64],
    /// The node of a range is its middle.
    order: &'a [usize],
    nodes: Vec<Node>,
    is_placed: Vec<bool>,
}

/// Of the unplaced items below a node.
#[derive(Clone, Copy)]
struct Node {
    latest_from: usize,
    earliest_to: usize,
    most: f64,
}

const EMPTY: Node = Node { latest_from: 0, earliest_to: usize::MAX, most: f64::NEG_INFINITY };

/// The order of the items in the tree.
pub(crate) fn arrange(items: &[Item]) -> Vec<usize> {
    fn split(order: &mut [usize], items: &[Item], by_from: bool) {
        if order.len() > 1 {
            let key = |&index: &usize| if by_from { items[index].from } else { items[index].to };
            let (low, _, high) = order.select_nth_unstable_by_key(order.len() / 2, key);
            split(low, items, !by_from);
            split(high, items, !by_from);
        }
    }
    let mut order: Vec<usize> = (0..items.len()).collect();
    split(&mut order, items, true);
    order
}

impl Tree<'_> {
    fn node(&self, start: usize, end: usize) -> Node {
        if start < end { self.nodes[start.midpoint(end)] } else { EMPTY }
    }

    /// Renews the nodes above `changed`, or else all.
    fn renew(&mut self, start: usize, end: usize, changed: Option<usize>) {
        if start == end || changed.is_some_and(|at| !(start..end).contains(&at)) {
            return;
        }
        let middle = start.midpoint(end);
        self.renew(start, middle, changed);
        self.renew(middle + 1, end, changed);
        let (item, most) = (self.items[self.order[middle]], self.urgency[self.order[middle]]);
        let own = if self.is_placed[middle] {
            EMPTY
        } else {
            Node { latest_from: item.from, earliest_to: item.to, most }
        };
        self.nodes[middle] = [self.node(start, middle), self.node(middle + 1, end)]
            .into_iter()
            .fold(own, |a, b| Node {
                latest_from: a.latest_from.max(b.latest_from),
                earliest_to: a.earliest_to.min(b.earliest_to),
                most: a.most.max(b.most),
            });
    }

    fn find(
        &self,
        (start, end): (usize, usize),
        (from, to): (usize, usize),
        best: &mut (f64, Option<usize>),
    ) {
        let node = self.node(start, end);
        if node.most <= best.0 || node.latest_from < from || node.earliest_to > to {
            return;
        }
        let middle = start.midpoint(end);
        let (item, urgency) = (self.items[self.order[middle]], self.urgency[self.order[middle]]);
        if !self.is_placed[middle] && from <= item.from && item.to <= to && urgency > best.0 {
            *best = (urgency, Some(middle));
        }
        let mut halves = [(start, middle), (middle + 1, end)];
        if self.node(start, middle).most < self.node(middle + 1, end).most {
            halves.reverse();
        }
        halves.into_iter().for_each(|half| self.find(half, (from, to), best));
    }
}

/// The top of what is placed, as stretches of equal height.
#[derive(Default)]
struct Skyline {
    /// By first section: the end and the height.
    stretches: BTreeMap<usize, (usize, u64)>,
    by_height: BTreeSet<(u64, usize)>,
}

impl Skyline {
    fn remove(&mut self, from: usize) -> Option<(usize, u64)> {
        self.stretches
            .remove(&from)
            .inspect(|&(_, height)| _ = self.by_height.remove(&(height, from)))
    }

    fn before(&self, section: usize) -> Option<(usize, usize, u64)> {
        self.stretches.range(..section).next_back().map(|(&from, &(to, height))| (from, to, height))
    }

    fn insert(&mut self, mut from: usize, mut to: usize, height: u64) {
        if from == to {
            return;
        }
        if let Some((start, ..)) = self.before(from).filter(|it| (it.1, it.2) == (from, height)) {
            self.remove(start);
            from = start;
        }
        if let Some(&(end, _)) = self.stretches.get(&to).filter(|it| it.1 == height) {
            self.remove(to);
            to = end;
        }
        self.stretches.insert(from, (to, height));
        self.by_height.insert((height, from));
    }
}

/// Fills the lowest stretch with the most urgent item that fits it, or else gives the stretch up.
/// `None` if the deadline comes first.
pub(crate) fn stack(
    items: &[Item],
    sections: usize,
    order: &[usize],
    urgency: &[f64],
    deadline: Instant,
) -> Option<Vec<u64>> {
    let count = items.len();
    let mut tree =
        Tree { items, urgency, order, nodes: vec![EMPTY; count], is_placed: vec![false; count] };
    tree.renew(0, count, None);
    let (mut skyline, mut offsets) = (Skyline::default(), vec![0; count]);
    skyline.insert(0, sections, 0);
    let mut steps: u64 = 0;
    while let Some(&(height, from)) = skyline.by_height.first()
        && let Some((to, _)) = skyline.remove(from)
    {
        steps += 1;
        if steps.is_multiple_of(256) && Instant::now() >= deadline {
            return None;
        }
        let mut best = (f64::NEG_INFINITY, None);
        tree.find((0, count), (from, to), &mut best);
        if let Some(at) = best.1 {
            let (item, offset) =
                (items[order[at]], height.next_multiple_of(items[order[at]].align));
            (tree.is_placed[at], offsets[order[at]]) = (true, offset);
            tree.renew(0, count, Some(at));
            skyline.insert(item.from, item.to, offset + item.size);
            skyline.insert(from, item.from, height);
            skyline.insert(item.to, to, height);
        } else {
            let sides =
                [skyline.before(from).map(|it| it.2), skyline.stretches.get(&to).map(|it| it.1)];
            if let Some(lower) = sides.into_iter().flatten().min() {
                skyline.insert(from, to, lower);
            }
        }
    }
    Some(offsets)
}

/// Gives each item the smallest hole as it begins, as a heap would. With one size, that is optimal.
pub(crate) fn in_turn(items: &[Item]) -> Vec<u64> {
    const TOP: u64 = u64::MAX / 2;
    let (mut holes, mut by_size) = (BTreeMap::from([(0, TOP)]), BTreeSet::from([(TOP, 0_u64)]));
    let (mut live, mut offsets) = (BTreeSet::<(usize, u64, u64)>::new(), Vec::<u64>::new());
    for item in items {
        while let Some(&(to, mut start, mut end)) = live.first()
            && to <= item.from
        {
            live.pop_first();
            if let Some((&before, _)) = holes.range(..start).next_back().filter(|it| *it.1 == start)
            {
                by_size.remove(&(start - before, before));
                start = before;
            }
            if let Some(after) = holes.remove(&end) {
                by_size.remove(&(after - end, end));
                end = after;
            }
            holes.insert(start, end);
            by_size.insert((end - start, start));
        }
        let fits = |&&(len, start): &&(u64, u64)| {
            start.next_multiple_of(item.align) + item.size <= start + len
        };
        let tight = by_size.range((item.size, 0)..).take(8).find(fits);
        let &(len, start) = tight.or(by_size.last()).expect("the last hole has no end");
        let offset = start.next_multiple_of(item.align);
        by_size.remove(&(len, start));
        holes.remove(&start);
        for (from, to) in [(start, offset), (offset + item.size, start + len)] {
            if from < to {
                holes.insert(from, to);
                by_size.insert((to - from, from));
            }
        }
        live.insert((item.to, offset, offset + item.size));
        offsets.push(offset);
    }
    offsets
}
