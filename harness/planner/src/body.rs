//! Blocks as the complete search sees them.

use std::ops::Range;

use crate::block::{self, Block};
use crate::fitting::{Taken, Timeline};
use crate::shape::{Piece, Shapes};

/// A block that takes memory, with its time in sections.
pub(crate) struct Body {
    pub(crate) block: usize,
    /// The section in which its first piece begins.
    pub(crate) from: usize,
    /// The section behind its last piece.
    pub(crate) to: usize,
    pub(crate) size: u64,
    align: u64,
    pub(crate) fixed: Option<u64>,
    /// In order.
    pub(crate) pieces: Vec<Piece<usize>>,
    taken: Taken,
}

impl Body {
    /// The bodies in the order in which they begin, and the number of sections.
    pub(crate) fn all(shapes: Shapes<'_>) -> (Vec<Self>, usize) {
        let of = |block: usize| shapes.pieces(block).map(move |piece| (piece, block));
        let pieces: Vec<(Piece, usize)> = (0..shapes.blocks.len()).flat_map(of).collect();
        let life =
            |(it, _): &(Piece, _)| Block { lower: it.lower, upper: it.upper, size: 1, align: 1 };
        let (items, sections) = block::items(&pieces.iter().map(life).collect::<Vec<Block>>());
        let (obstacles, mut bodies) = (Timeline::fixed(shapes), Vec::<Self>::new());
        let mut places: Vec<Option<usize>> = vec![None; shapes.blocks.len()];
        for item in items {
            let (Piece { start, end, .. }, block) = pieces[item.block];
            let place = *places[block].get_or_insert(bodies.len());
            if place == bodies.len() {
                let Block { size, align, .. } = shapes.blocks[block];
                let (fixed, taken) = (shapes.fixed(block), obstacles.taken_by_fixed(block));
                let (from, pieces) = (item.from, Vec::new());
                bodies.push(Self { block, from, to: 0, size, align, fixed, pieces, taken });
            }
            bodies[place].to = item.to;
            bodies[place].pieces.push(Piece { lower: item.from, upper: item.to, start, end });
        }
        (bodies, sections)
    }

    /// The sections of each piece.
    pub(crate) fn stretches(&self) -> impl Iterator<Item = Range<usize>> {
        self.pieces.iter().map(|piece| piece.lower..piece.upper)
    }

    /// Its lowest offset from `at` on that is aligned, and clear of the fixed blocks.
    pub(crate) fn settle(&self, at: u64) -> u64 {
        self.taken.next_free(at)
    }

    /// The lowest offset that puts `other` above this body at `offset`, if they ever meet.
    #[inline]
    pub(crate) fn support(&self, offset: u64, other: &Self) -> Option<u64> {
        if other.to <= self.from || self.to <= other.from {
            return None;
        }
        let (mut own, mut others, mut most) = (&self.pieces[..], &other.pieces[..], None);
        while let ([low, own_rest @ ..], [high, others_rest @ ..]) = (own, others) {
            if low.lower < high.upper && high.lower < low.upper {
                most = most.max(Some((offset + low.end).saturating_sub(high.start)));
            }
            if low.upper < high.upper { own = own_rest } else { others = others_rest }
        }
        most
    }

    /// Whether the two could swap places in any plan.
    pub(crate) fn is_twin(&self, other: &Self) -> bool {
        let shape = |it: &Self| (it.from, it.to, it.size, it.align, it.fixed);
        shape(self) == shape(other) && self.pieces == other.pieces
    }
}
