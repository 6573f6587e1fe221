//! Quick plans for blocks with gaps, fixed offsets or hints. Each places one block after the other.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

use crate::shape::{Piece, Shapes};

/// Finds the pieces that meet a stretch of time: an interval tree.
pub(crate) struct Timeline<'a> {
    shapes: Shapes<'a>,
    /// Each piece with its block, by `lower`. The node of a range is its middle.
    pieces: Vec<(Piece, usize)>,
    /// For each node, the latest `upper` in its range.
    latest: Vec<i64>,
}

impl<'a> Timeline<'a> {
    /// Of all blocks.
    pub(crate) fn new(shapes: Shapes<'a>) -> Self {
        Self::of(shapes, 0..shapes.blocks.len())
    }

    /// Of the blocks whose offset is fixed.
    pub(crate) fn fixed(shapes: Shapes<'a>) -> Self {
        Self::of(shapes, (0..shapes.terms.len()).filter(|&block| shapes.fixed(block).is_some()))
    }

    fn of(shapes: Shapes<'a>, blocks: impl Iterator<Item = usize>) -> Self {
        let mut pieces: Vec<(Piece, usize)> =
            blocks.flat_map(|block| shapes.pieces(block).map(move |it| (it, block))).collect();
        pieces.sort_unstable_by_key(|(piece, _)| piece.lower);
        let mut timeline = Self { shapes, latest: vec![0; pieces.len()], pieces };
        timeline.fill(0..timeline.pieces.len());
        timeline
    }

    fn fill(&mut self, range: Range<usize>) -> i64 {
        if range.is_empty() {
            return i64::MIN;
        }
        let middle = range.start.midpoint(range.end);
        let below = self.fill(range.start..middle).max(self.fill(middle + 1..range.end));
        self.latest[middle] = below.max(self.pieces[middle].0.upper);
        self.latest[middle]
    }

    fn visit(&self, range: Range<usize>, own: &Piece, each: &mut impl FnMut(&Piece, usize)) {
        let middle = range.start.midpoint(range.end);
        if range.is_empty() || self.latest[middle] <= own.lower {
            return;
        }
        self.visit(range.start..middle, own, each);
        let (piece, block) = &self.pieces[middle];
        if piece.lower < own.upper {
            if own.lower < piece.upper {
                each(piece, *block);
            }
            self.visit(middle + 1..range.end, own, each);
        }
    }

    /// The offsets at which `block` would overlap one of those that `offset_of` gives a place.
    fn taken(&self, block: usize, offset_of: impl Fn(usize) -> Option<u64>) -> Taken {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for own in self.shapes.pieces(block) {
            self.visit(0..self.pieces.len(), &own, &mut |piece, other| {
                ranges.extend(offset_of(other).map(|at| {
                    (at + piece.start + 1).saturating_sub(own.end)
                        ..(at + piece.end).saturating_sub(own.start)
                }));
            });
        }
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let joins = next.start <= kept.end;
            kept.end = if joins { kept.end.max(next.end) } else { kept.end };
            joins
        });
        Taken { ranges, align: self.shapes.blocks[block].align }
    }

    /// The offsets at which `block` would overlap a fixed one.
    pub(crate) fn taken_by_fixed(&self, block: usize) -> Taken {
        self.taken(block, |other| self.shapes.fixed(other).filter(|_| other != block))
    }

    /// Gives each block of `order` the lowest offset that is free, unless its `wish` is.
    pub(crate) fn first_fit(
        &self,
        order: &[usize],
        wish: impl Fn(usize) -> Option<u64>,
        deadline: Instant,
    ) -> Option<Vec<u64>> {
        let mut offsets: Vec<Option<u64>> =
            (0..self.shapes.blocks.len()).map(|block| self.shapes.fixed(block)).collect();
        for &block in order {
            (Instant::now() < deadline).then_some(())?;
            let taken = self.taken(block, |other| offsets[other]);
            let wished = wish(block).filter(|&at| taken.next_free(at) == at);
            offsets[block] = wished.or_else(|| Some(taken.next_free(0)));
        }
        Some(offsets.into_iter().map(Option::unwrap_or_default).collect())
    }

    /// Lays each block of `order` on those before it, and clear of the fixed ones. Unlike first
    /// fit, this stays fast when many blocks live at once.
    pub(crate) fn pile(&self, order: &[usize], deadline: Instant) -> Option<Vec<u64>> {
        let (mut tops, mut offsets) = (Tops::new(self.shapes), self.shapes.given_offsets());
        for &block in order {
            (Instant::now() < deadline).then_some(())?;
            offsets[block] = self.taken_by_fixed(block).next_free(tops.floor(block));
            tops.put(block, offsets[block]);
        }
        Some(offsets)
    }
}

/// The offsets that a block cannot have.
pub(crate) struct Taken {
    /// In order, and apart.
    ranges: Vec<Range<u64>>,
    align: u64,
}

impl Taken {
    /// The lowest aligned offset from `at` on that is not taken.
    pub(crate) fn next_free(&self, at: u64) -> u64 {
        let mut at = at.next_multiple_of(self.align);
        for range in &self.ranges[self.ranges.partition_point(|range| range.end <= at)..] {
            if range.start > at {
                break;
            }
            at = at.max(range.end.next_multiple_of(self.align));
        }
        at
    }
}

/// The top of a pile of blocks, over time.
pub(crate) struct Tops<'a> {
    shapes: Shapes<'a>,
    /// From each time on.
    heights: BTreeMap<i64, u64>,
}

impl<'a> Tops<'a> {
    pub(crate) fn new(shapes: Shapes<'a>) -> Self {
        Self { shapes, heights: BTreeMap::new() }
    }

    fn at(&self, time: i64) -> u64 {
        self.heights.range(..=time).next_back().map_or(0, |(_, &top)| top)
    }

    /// The lowest offset at which `block` lies above the pile.
    pub(crate) fn floor(&self, block: usize) -> u64 {
        let floor = |piece: Piece| {
            let covered = self.heights.range(piece.lower..piece.upper).map(|(_, &top)| top);
            covered.fold(self.at(piece.lower), u64::max).saturating_sub(piece.start)
        };
        self.shapes.pieces(block).map(floor).max().unwrap_or(0)
    }

    /// `offset` is at least the block's floor.
    pub(crate) fn put(&mut self, block: usize, offset: u64) {
        for piece in self.shapes.pieces(block) {
            let after = self.at(piece.upper);
            self.heights.extract_if(piece.lower..piece.upper, |_, _| true).for_each(drop);
            self.heights.extend([(piece.lower, offset + piece.end), (piece.upper, after)]);
        }
    }
}

/// Moves a plan for the free blocks above all fixed ones. `order` has them by their offsets.
pub(crate) fn lifted(shapes: Shapes<'_>, plan: &[u64], order: &[usize]) -> Vec<u64> {
    let mut offsets = shapes.given_offsets();
    let fixed = (0..offsets.len()).filter(|&at| shapes.blocks[at].is_real() && !shapes.is_free(at));
    let mut lift = fixed.map(|at| offsets[at] + shapes.blocks[at].size).max().unwrap_or(0);
    for &block in order {
        // No block moves less than one below it, so none comes to overlap.
        offsets[block] = (plan[block] + lift).next_multiple_of(shapes.blocks[block].align);
        lift = offsets[block] - plan[block];
    }
    offsets
}
