//! Finds the phase in which a program repeats itself, and folds it onto one round.
//!
//! Here, time counts calls.

use std::borrow::Cow;

use anyhow::{Result, ensure};

use crate::block::{Block, Event, NEVER};
use crate::shape::{Gap, Shapes, Terms};

/// No more calls than this are made up to continue a short trace.
const MAX_CALLS: usize = 20_000_000;

/// From one call to the next, so that all ends of gaps can have times of their own in between.
const TICKS: i64 = 1 << 24;

/// A call, told only by what came before it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Token {
    Alloc {
        size: u64,
        align: u64,
        /// The first block with the same gaps and fixed offset.
        like: u32,
    },
    /// Of the block that was allocated so many calls ago.
    Free { age: usize },
}

/// The terms of each block, with the times of gaps in ticks since its allocation. At one time,
/// frees come before the ends of gaps, and allocations after them.
pub(crate) fn terms_in_ticks<'a>(shapes: Shapes<'a>, calls: &[Event]) -> Cow<'a, [Terms]> {
    if !shapes.has_gaps() {
        return shapes.terms.into();
    }
    let gaps = shapes.terms.iter().flat_map(|terms| &terms.gaps);
    let mut times: Vec<i64> = gaps.flat_map(|gap| [gap.lower, gap.upper]).collect();
    times.sort_unstable();
    times.dedup();
    let tick = |time: i64| {
        let done = calls.partition_point(|call| (call.time, call.allocates) < (time, true));
        let is_before = |&other: &i64| {
            calls[..done].last().is_some_and(|last| (other, true) <= (last.time, last.allocates))
        };
        let rank = times.partition_point(|&other| other <= time) - times.partition_point(is_before);
        (done as i64 - 1) * TICKS + rank as i64
    };
    let (mut terms, mut born) = (shapes.terms.to_vec(), vec![0_i64; shapes.blocks.len()]);
    for (now, call) in (0..).step_by(TICKS as usize).zip(calls) {
        if call.allocates {
            born[call.block] = now;
            continue;
        }
        for gap in &mut terms[call.block].gaps {
            *gap = gap.map(|time| tick(time).clamp(born[call.block], now) - born[call.block]);
        }
    }
    terms.into()
}

/// `terms` are in ticks.
pub(crate) fn tokens(blocks: &[Block], terms: &[Terms], calls: &[Event]) -> Vec<Token> {
    let key = |&block: &u32| (terms[block as usize].offset, &terms[block as usize].gaps);
    let (mut order, mut likes): (Vec<u32>, _) =
        ((0..terms.len() as u32).collect(), vec![0_u32; terms.len()]);
    order.sort_by_key(key);
    for alike in order.chunk_by(|a, b| key(a) == key(b)) {
        alike.iter().for_each(|&block| likes[block as usize] = alike[0]);
    }
    let mut born = vec![0_usize; blocks.len()];
    let token = |(at, call): (usize, &Event)| match (call.allocates, blocks[call.block]) {
        (true, Block { size, align, .. }) => {
            born[call.block] = at;
            Token::Alloc { size, align, like: likes.get(call.block).copied().unwrap_or(0) }
        }
        (false, _) => Token::Free { age: at - born[call.block] },
    };
    calls.iter().enumerate().map(token).collect()
}

/// The calls from `start` until just before `end` repeat every `len`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    /// The first of them.
    pub start: usize,
    /// The calls in a period.
    pub len: usize,
    /// The first that differs, or the number of calls.
    pub end: usize,
}

/// For each shift, how far `tokens` agree with themselves: the Z function.
fn agreements(tokens: &[Token]) -> Vec<usize> {
    let (mut lengths, mut left, mut right) = (vec![0_usize; tokens.len()], 0, 0);
    for shift in 1..tokens.len() {
        let known = if shift < right { lengths[shift - left].min(right - shift) } else { 0 };
        let more = tokens[shift + known..].iter().zip(&tokens[known..]).take_while(|(a, b)| a == b);
        lengths[shift] = known + more.count();
        if shift + lengths[shift] > right {
            (left, right) = (shift, shift + lengths[shift]);
        }
    }
    lengths
}

/// The longest phase that comes at least twice, and could go on for ever.
pub(crate) fn find(tokens: &[Token]) -> Option<Period> {
    let mut best: Option<Period> = None;
    for anchor in (0..15).map(|sixteenths| tokens.len() * sixteenths / 16) {
        let (rest, mut growth) = (&tokens[anchor..], 0_i64);
        let lengths = agreements(rest);
        let repeating = (1..rest.len()).filter(|&len| {
            growth += if matches!(rest[len - 1], Token::Alloc { .. }) { 1 } else { -1 };
            growth == 0 && lengths[len] >= len
        });
        let Some(len) = repeating.min_by_key(|&len| rest.len() - len - lengths[len]) else {
            continue;
        };
        let earlier = (0..anchor).rev().take_while(|&at| tokens[at] == tokens[at + len]).count();
        let found = Period { start: anchor - earlier, len, end: anchor + len + lengths[len] };
        if best.is_none_or(|best| found.end - found.start > best.end - best.start)
            && found.is_steady(tokens)
        {
            best = Some(found);
        }
    }
    best
}

impl Period {
    /// Each free of a period, with its place there and its age.
    fn frees(self, tokens: &[Token]) -> impl Iterator<Item = (usize, usize)> {
        let free = |(at, token): (usize, &Token)| match *token {
            Token::Free { age } => Some((at, age)),
            Token::Alloc { .. } => None,
        };
        tokens[self.start..][..self.len].iter().enumerate().filter_map(free)
    }

    /// Whether each allocation of a period has one free in it, and the phase lasts until those are
    /// past all earlier blocks.
    pub(crate) fn is_steady(self, tokens: &[Token]) -> bool {
        let mut is_open: Vec<bool> = tokens[self.start..][..self.len]
            .iter()
            .map(|it| matches!(it, Token::Alloc { .. }))
            .collect();
        self.frees(tokens).all(|(at, age)| {
            let born = (at + self.len - age % self.len) % self.len;
            age <= self.end - self.start && std::mem::take(&mut is_open[born])
        }) && !is_open.contains(&true)
    }

    /// The round after which offsets can repeat: it is as long as the longest life, and starts where
    /// the fewest bytes of the phase are live. Returns its first call and its length.
    pub(crate) fn round(self, tokens: &[Token]) -> (usize, usize) {
        let mut change = vec![0_i128; self.len];
        for (at, age) in self.frees(tokens) {
            let born = (at + self.len - age % self.len) % self.len;
            if let Token::Alloc { size, .. } = tokens[self.start + born] {
                (change[born], change[at]) = (size.into(), -i128::from(size));
            }
        }
        let live = change
            .iter()
            .scan(0, |live: &mut i128, change| Some(std::mem::replace(live, *live + change)));
        let cut = live.enumerate().min_by_key(|&(_, live)| live).map_or(0, |(at, _)| at);
        // From there on, every free is of a block of the phase.
        let late = |(at, age): (usize, usize)| {
            let first = at + if at < cut { self.len } else { 0 };
            age.saturating_sub(first).div_ceil(self.len)
        };
        let skipped = self.frees(tokens).map(late).max().unwrap_or(0);
        let longest = self.frees(tokens).map(|(_, age)| age).max().unwrap_or(1);
        (self.start + cut + skipped * self.len, longest.next_multiple_of(self.len))
    }

    /// `tokens`, with the phase going on until `end`.
    pub(crate) fn continued(self, tokens: &[Token], end: usize) -> Result<Vec<Token>> {
        ensure!(end <= self.end + MAX_CALLS, "a round is too long to plan");
        let phase = tokens[self.start..][..self.len].iter().cycle();
        Ok(tokens[..self.start].iter().chain(phase).take(end).copied().collect())
    }
}

/// A problem in which blocks that recur are one.
pub(crate) struct Folded {
    pub(crate) blocks: Vec<Block>,
    /// For each call, the block that it is about.
    pub(crate) of_call: Vec<usize>,
    /// For each block, or none at all.
    terms: Vec<Terms>,
    /// Whether some block keeps its bytes through its gaps.
    pub(crate) has_lost_gaps: bool,
}

impl Folded {
    pub(crate) fn shapes(&self) -> Shapes<'_> {
        Shapes { blocks: &self.blocks, terms: &self.terms }
    }
}

/// The blocks that `tokens` allocate, each by itself.
pub(crate) fn unfolded(tokens: &[Token], terms: &[Terms]) -> Folded {
    fold(tokens, terms, (tokens.len(), 0), 1, 0)
}

/// The `len` calls from `start` come `rounds` times. A block that lives into the next round keeps its
/// place all through, whatever its gaps. So does one that lives past the first `recorded` calls,
/// since those behind are made up. `terms` are in ticks.
pub(crate) fn fold(
    tokens: &[Token],
    terms: &[Terms],
    (start, len): (usize, usize),
    rounds: usize,
    recorded: usize,
) -> Folded {
    let end = start + rounds * len;
    let time = |at: usize| match at {
        _ if at < start => at,
        _ if at < end => start + (at - start) % len,
        _ => at - (rounds - 1) * len,
    };
    let mut freed: Vec<Option<usize>> = vec![None; tokens.len()];
    for (at, token) in tokens.iter().enumerate() {
        if let Token::Free { age } = token {
            freed[at - age] = Some(at);
        }
    }
    let ticks = |at: usize| time(at) as i64 * TICKS;
    let (mut blocks, mut of_call) =
        (Vec::<Block>::new(), Vec::<usize>::with_capacity(tokens.len()));
    let (mut own_terms, mut has_lost_gaps) = (Vec::<Terms>::new(), false);
    for (at, &token) in tokens.iter().enumerate() {
        let block = match token {
            Token::Free { age } => of_call[at - age],
            Token::Alloc { size, align, like } => {
                let outlives = freed[at].is_none_or(|freed| freed >= start + len);
                let has_twin = (start..end).contains(&at) && (at >= start + len || outlives);
                let block = if has_twin { of_call[at - len] } else { blocks.len() };
                let (lower, upper) = (ticks(at), freed[at].map_or(NEVER, ticks));
                if !has_twin {
                    blocks.push(Block { lower, upper: 0, size, align });
                    let place = |gap: &Gap| gap.map(|since| (lower + since).min(upper));
                    own_terms.extend(terms.get(like as usize).map(|it| Terms {
                        gaps: it.gaps.iter().map(place).collect(),
                        offset: it.offset,
                        hint: None,
                    }));
                }
                blocks[block].upper = blocks[block].upper.max(upper);
                let last = freed[at].unwrap_or(tokens.len());
                let is_whole = blocks[block].lower == lower
                    && time(last) + at == time(at) + last
                    && !(at + 1..=last).contains(&recorded);
                if let Some(terms) = own_terms.get_mut(block).filter(|_| !is_whole) {
                    has_lost_gaps |= !std::mem::take(&mut terms.gaps).is_empty();
                }
                block
            }
        };
        of_call.push(block);
    }
    Folded { blocks, of_call, terms: own_terms, has_lost_gaps }
}
