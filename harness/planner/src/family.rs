//! The blocks of one row of a file, and what can be proven of them for every length `n`.

use std::fmt::{self, Display};

use anyhow::{Context, Result};
use steadyheap_trace::quoted;

use crate::affine::Affine;
use crate::block::Block;
use crate::eliminate::{self, D, I, Inequality, J, sum, term};
use crate::shape::{self, Gap, Piece, Terms};

/// Of a fixed offset, so that all other blocks fit above it in 63 bits.
pub(crate) const MAX_OFFSET: i64 = 1 << 56;

/// The index `j` is above the index `i`.
const IS_LATER: Inequality = [-1, 1, 0, 0, -1];

/// The blocks `i = 0` to `count - 1` of one row of a file.
#[derive(Clone, Debug)]
pub struct Family {
    /// Its name.
    pub id: Box<str>,
    /// When block `i` is allocated.
    pub lower: Affine,
    /// When it is freed.
    pub upper: Affine,
    /// Of each block.
    pub size: u64,
    /// Of each block.
    pub align: u64,
    /// Without `i`, and not negative for any `n` from 1.
    pub count: Affine,
    pub(crate) terms: Option<Box<Terms<Affine>>>,
}

impl Family {
    /// Those of block `i`.
    pub fn gaps(&self) -> &[Gap<Affine>] {
        self.terms.as_ref().map_or(&[], |terms| &terms.gaps)
    }

    /// That of block `i`, if it is fixed.
    pub(crate) fn offset(&self) -> Option<Affine> {
        self.terms.as_ref()?.offset
    }

    /// The ends of a block's life and of its gaps.
    pub(crate) fn times(&self) -> impl Iterator<Item = Affine> {
        let gaps = self.gaps().iter().flat_map(|gap| [gap.lower, gap.upper]);
        [self.lower, self.upper].into_iter().chain(gaps)
    }

    pub(crate) fn id_of(&self, i: i64) -> impl Display {
        fmt::from_fn(move |f| match self.count == 1.into() {
            true => f.write_str(&self.id),
            false => write!(f, "{}[{i}]", self.id),
        })
    }

    pub(crate) fn blocks(&self, n: i64) -> impl Iterator<Item = Block> {
        let &Self { lower, upper, size, align, .. } = self;
        (0..self.count.at(n, 0)).map(move |i| Block {
            lower: lower.at(n, i),
            upper: upper.at(n, i),
            size,
            align,
        })
    }

    pub(crate) fn terms_of(&self, n: i64, i: i64) -> Result<Terms> {
        let Some(terms) = &self.terms else { return Ok(Terms::default()) };
        let place =
            |it: Affine| i64::try_from(it.wide_at(n, i)).ok().filter(|&it| it <= MAX_OFFSET);
        let beyond = || format!("the offset of {} is beyond 2^56", quoted(&self.id));
        Ok(Terms {
            gaps: terms.gaps.iter().map(|gap| gap.map(|time| time.at(n, i))).collect(),
            offset: terms.offset.map(|it| place(it).with_context(beyond)).transpose()?,
            hint: terms.hint.and_then(place),
        })
    }

    fn has(&self, index: usize) -> [Inequality; 2] {
        let i = Affine { per_i: 1, ..Affine::default() };
        [term(i, index), term(self.count - i - 1.into(), index)]
    }

    /// Whether `value` may be below 0 for one of its blocks.
    pub(crate) fn may_be_negative(&self, value: Affine) -> bool {
        if (value.per_n, value.per_i) == (0, 0) {
            return value.constant < 0;
        }
        eliminate::is_possible([&self.has(I)[..], &[term(value * -1 - 1.into(), I)]].concat())
    }

    /// The memory that block `i` takes.
    fn pieces(&self) -> Vec<Piece<Affine>> {
        let whole = Piece { lower: self.lower, upper: self.upper, start: 0, end: self.size };
        shape::cut(whole, self.gaps())
            .filter(|it| self.may_be_negative(it.lower - it.upper))
            .collect()
    }

    /// The pieces of its block `i` and of block `j` of `other` that may meet in time, and the
    /// conditions for that.
    fn meetings(&self, other: &Self) -> Vec<([Piece<Affine>; 2], Vec<Inequality>)> {
        let before = |a: &Piece<Affine>, at: usize, b: &Piece<Affine>, other: usize| {
            sum(term(b.upper - 1.into(), other), term(a.lower * -1, at))
        };
        let (others, mut meetings) = (other.pieces(), Vec::new());
        for a in self.pieces() {
            for &b in &others {
                let rows =
                    [self.has(I), other.has(J), [before(&a, I, &b, J), before(&b, J, &a, I)]];
                meetings
                    .extend(eliminate::is_possible(rows.concat()).then(|| ([a, b], rows.concat())));
            }
        }
        meetings
    }

    /// Upwards and downwards, or in place if no two of its blocks meet; or the one that is given.
    pub(crate) fn strides(&self) -> Vec<i64> {
        if let Some(offset) = self.offset() {
            return vec![offset.per_i];
        }
        let step = self.size.next_multiple_of(self.align) as i64;
        let mut meetings = self.meetings(self).into_iter();
        let has_pair =
            meetings.any(|(_, rows)| eliminate::is_possible([rows, vec![IS_LATER]].concat()));
        if has_pair { vec![step, -step] } else { vec![0, step, -step] }
    }

    /// How far the base of `above` must lie above its own, if they ever meet.
    pub(crate) fn clearance(
        &self,
        stride: i64,
        above: &Self,
        above_stride: i64,
    ) -> Result<Option<Affine>> {
        let mut most: Option<Affine> = None;
        for ([low, high], mut rows) in self.meetings(above) {
            let height = i128::from(low.end) - i128::from(high.start);
            let mut reach: Inequality = [stride.into(), (-above_stride).into(), 0, 0, height];
            reach[D] = -1;
            rows.push(reach);
            let least = eliminate::upper_bound(rows)
                .context("the numbers are too large to plan for every n")?;
            most = Some(most.map_or(least, |most| most.envelope(least)));
        }
        Ok(most)
    }

    /// Whether one of its blocks at `seat` may share a byte with another block, of `other` at
    /// `other_seat`.
    pub(crate) fn may_overlap(&self, seat: Affine, other: &Self, other_seat: Affine) -> bool {
        self.meetings(other).into_iter().any(|([a, b], mut rows)| {
            let below = |(start, at): (Affine, usize), (end, other): (Affine, usize)| {
                sum(term(end - 1.into(), other), term(start * -1, at))
            };
            let [a_start, a_end] = [a.start, a.end].map(|it| (seat + (it as i64).into(), I));
            let [b_start, b_end] = [b.start, b.end].map(|it| (other_seat + (it as i64).into(), J));
            rows.extend([below(a_start, b_end), below(b_start, a_end)]);
            rows.extend(std::ptr::eq(self, other).then_some(IS_LATER));
            eliminate::is_possible(rows)
        })
    }
}
