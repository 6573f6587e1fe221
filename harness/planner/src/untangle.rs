//! A complete search for blocks with windows, where one can lie below another at one time and
//! above it at the next, so that stacking misses plans.
//!
//! Every block starts as low as it can. Each step takes two pieces that overlap, and tries either one
//! below the other, raising blocks just as far as all choices so far demand.

use std::collections::VecDeque;
use std::time::Instant;

use crate::search::{Outcome, Stop};
use crate::shape::{Piece, Shapes};

/// It recurses once for each choice.
const MAX_CHOICES: usize = 20_000;

struct Untangler<'a> {
    shapes: Shapes<'a>,
    /// Each with its block, by `lower`.
    pieces: Vec<(Piece, usize)>,
    offsets: Vec<u64>,
    /// Earlier values of `offsets`.
    trail: Vec<(usize, u64)>,
    /// For each block: another, and by how much that one's offset must at least exceed its own.
    above: Vec<Vec<(usize, i64)>>,
    capacity: u64,
    steps_left: u64,
    deadline: Instant,
}

/// Looks for a plan within `capacity`, which holds each block by itself.
pub(crate) fn search(shapes: Shapes<'_>, capacity: u64, steps: u64, deadline: Instant) -> Outcome {
    let blocks = 0..shapes.blocks.len();
    let mut pieces: Vec<(Piece, usize)> =
        blocks.flat_map(|block| shapes.pieces(block).map(move |it| (it, block))).collect();
    pieces.sort_by_key(|(piece, _)| piece.lower);
    let mut untangler = Untangler {
        shapes,
        pieces,
        offsets: shapes.given_offsets(),
        trail: Vec::new(),
        above: vec![Vec::new(); shapes.blocks.len()],
        capacity,
        steps_left: steps,
        deadline,
    };
    match untangler.solve(0) {
        Ok(true) => Outcome::Found(untangler.offsets),
        Ok(false) => Outcome::Impossible,
        Err(Stop) => Outcome::GaveUp,
    }
}

impl Untangler<'_> {
    fn solve(&mut self, choices: usize) -> Result<bool, Stop> {
        if choices == MAX_CHOICES || Instant::now() >= self.deadline {
            return Err(Stop);
        }
        let Some([first, second]) = self.overlap() else { return Ok(true) };
        for [(low, below), (high, above)] in [[first, second], [second, first]] {
            let (mark, by) = (self.trail.len(), low.end as i64 - high.start as i64);
            self.above[below].push((above, by));
            if self.raise(below, above, by)? && self.solve(choices + 1)? {
                return Ok(true);
            }
            self.above[below].pop();
            self.trail.drain(mark..).rev().for_each(|(block, at)| self.offsets[block] = at);
        }
        Ok(false)
    }

    fn overlap(&self) -> Option<[(Piece, usize); 2]> {
        let bytes = |&(piece, block): &(Piece, usize)| {
            (self.offsets[block] + piece.start, self.offsets[block] + piece.end)
        };
        self.pieces.iter().enumerate().find_map(|(at, first)| {
            let mut later =
                self.pieces[at + 1..].iter().take_while(|it| it.0.lower < first.0.upper);
            let (start, end) = bytes(first);
            Some([*first, *later.find(|it| bytes(it).0 < end && start < bytes(it).1)?])
        })
    }

    /// Follows a new choice through the earlier ones. False if they cannot all hold.
    fn raise(&mut self, below: usize, above: usize, by: i64) -> Result<bool, Stop> {
        // A block, the least offset for it, and the sum of the distances that lead there from `below`.
        let mut queue =
            VecDeque::from([(above, self.offsets[below].saturating_add_signed(by), by)]);
        while let Some((index, least, distance)) = queue.pop_front() {
            if least <= self.offsets[index] {
                continue;
            }
            self.steps_left = self.steps_left.checked_sub(1).ok_or(Stop)?;
            let block = self.shapes.blocks[index];
            let offset = least.next_multiple_of(block.align);
            let is_above_itself = index == below && distance > 0;
            if is_above_itself || !self.shapes.is_free(index) || offset + block.size > self.capacity
            {
                return Ok(false);
            }
            // Alignments can push two blocks up in turn for long, and each push is remembered.
            if self.trail.len() == 100 * MAX_CHOICES {
                return Err(Stop);
            }
            self.trail.push((index, std::mem::replace(&mut self.offsets[index], offset)));
            queue.extend(self.above[index].iter().map(|&(next, by)| {
                (next, offset.saturating_add_signed(by), distance.saturating_add(by))
            }));
        }
        Ok(true)
    }
}
