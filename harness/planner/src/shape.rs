//! Blocks that do not use all of their bytes all of their life, or whose offset is given.

use std::fmt;

use crate::block::{self, Block};

/// From `lower` until just before `upper`, a block leaves its bytes to others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Gap<T = i64> {
    /// When it begins.
    pub lower: T,
    /// When the block has all its bytes again.
    pub upper: T,
    /// The bytes that the block keeps meanwhile: the first, and the one behind the last.
    pub window: Option<(u64, u64)>,
}

impl<T: Copy> Gap<T> {
    /// The same with other times.
    pub(crate) fn map<U>(&self, mut time: impl FnMut(T) -> U) -> Gap<U> {
        Gap { lower: time(self.lower), upper: time(self.upper), window: self.window }
    }
}

/// As a file has it.
impl<T: fmt::Display> fmt::Display for Gap<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [lower, upper] = [&self.lower, &self.upper].map(|time| match time.to_string() {
            difference if difference[1..].contains('-') => format!("({difference})"),
            other => other,
        });
        write!(f, "{lower}-{upper}")?;
        self.window.map_or(Ok(()), |(start, end)| write!(f, "@{start}:{end}"))
    }
}

/// What a file may say of a block besides its life, size and alignment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Terms<T = i64> {
    /// In order, apart from one another, and within its life.
    pub gaps: Box<[Gap<T>]>,
    /// Where it must lie. This is aligned, and not negative.
    pub offset: Option<T>,
    /// Where it might lie well.
    pub hint: Option<T>,
}

/// The bytes of a block from `start` until just before `end`, for a stretch of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Piece<T = i64> {
    pub(crate) lower: T,
    pub(crate) upper: T,
    pub(crate) start: u64,
    pub(crate) end: u64,
}

/// What is left of `whole` by its gaps, in order. A piece has bytes, but may last no time.
pub(crate) fn cut<T: Copy>(whole: Piece<T>, gaps: &[Gap<T>]) -> impl Iterator<Item = Piece<T>> {
    let piece = move |at: usize| {
        let (before, next) = ((at / 2).checked_sub(1).map(|it| &gaps[it]), gaps.get(at / 2));
        match next.filter(|_| at % 2 == 1) {
            Some(&Gap { lower, upper, window }) => {
                window.map(|(start, end)| Piece { lower, upper, start, end })
            }
            None => Some(Piece {
                lower: before.map_or(whole.lower, |gap| gap.upper),
                upper: next.map_or(whole.upper, |gap| gap.lower),
                ..whole
            }),
        }
    };
    (0..2 * gaps.len() + 1).filter_map(piece).filter(|piece| piece.start < piece.end)
}

/// Blocks with their terms.
#[derive(Clone, Copy)]
pub(crate) struct Shapes<'a> {
    pub(crate) blocks: &'a [Block],
    /// For each block, or none at all.
    pub(crate) terms: &'a [Terms],
}

impl<'a> Shapes<'a> {
    pub(crate) fn plain(blocks: &'a [Block]) -> Self {
        Self { blocks, terms: &[] }
    }

    pub(crate) fn has_gaps(self) -> bool {
        self.terms.iter().any(|terms| !terms.gaps.is_empty())
    }

    pub(crate) fn has_fixed(self) -> bool {
        self.terms.iter().any(|terms| terms.offset.is_some())
    }

    pub(crate) fn gaps(self, block: usize) -> &'a [Gap] {
        self.terms.get(block).map_or(&[], |terms| &terms.gaps)
    }

    pub(crate) fn fixed(self, block: usize) -> Option<u64> {
        Some(self.terms.get(block)?.offset? as u64)
    }

    pub(crate) fn hint(self, block: usize) -> Option<u64> {
        u64::try_from(self.terms.get(block)?.hint?).ok()
    }

    /// Whether the planner has to find it an offset.
    pub(crate) fn is_free(self, block: usize) -> bool {
        self.blocks[block].is_real() && self.fixed(block).is_none()
    }

    /// The fixed offsets, and 0 for the other blocks.
    pub(crate) fn given_offsets(self) -> Vec<u64> {
        (0..self.blocks.len()).map(|block| self.fixed(block).unwrap_or(0)).collect()
    }

    /// The memory that a block takes, in order of time.
    pub(crate) fn pieces(self, block: usize) -> impl Iterator<Item = Piece> + 'a {
        let Block { lower, upper, size, .. } = self.blocks[block];
        let gaps = if size == 0 { &[] } else { self.gaps(block) };
        cut(Piece { lower, upper, start: 0, end: size }, gaps).filter(|it| it.lower < it.upper)
    }

    /// The most bytes that these blocks use at once.
    pub(crate) fn peak_of(self, blocks: impl Iterator<Item = usize>) -> u64 {
        let pieces = blocks.flat_map(|block| self.pieces(block));
        block::peak(pieces.map(|it| (it.lower, it.upper, it.end - it.start)))
    }

    /// The most bytes that are in use at once.
    pub(crate) fn peak_live(self) -> u64 {
        self.peak_of(0..self.blocks.len())
    }
}
