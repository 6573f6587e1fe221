//! The calls of a plan in order, with each repeating run as a chunk.

/// A call, as a table has it: the size, or 0 for a free, and the offset.
pub(crate) type Call = (u64, u64);

/// Chunks of up to this many calls are found anywhere.
const LONGEST: usize = 64;

/// An entry of `steadyheap_plan`'s table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// An allocation, or a free.
    Call {
        /// 0 for a free.
        size: u64,
        /// In the first round.
        offset: i64,
        /// What each round adds to the offset.
        stride: i64,
    },
    /// The end of a chunk.
    Repeat {
        /// The chunk's first step.
        from: usize,
        /// How often it runs.
        rounds: i64,
        /// The step after that.
        then: usize,
    },
    /// The end of the plan.
    End,
}

fn stride(calls: &[Call], at: usize, len: usize) -> i64 {
    calls[at + len].1 as i64 - calls[at].1 as i64
}

/// How often the first `len` calls come, each with a stride of its own.
fn rounds(calls: &[Call], len: usize) -> usize {
    let recurs = |&at: &usize| {
        calls[at].0 == calls[at + len].0 && stride(calls, at, len) == stride(calls, at % len, len)
    };
    1 + (0..calls.len().saturating_sub(len)).take_while(recurs).count() / len
}

/// At each place, takes the chunk that saves most. One of `period` calls is tried too.
fn append(steps: &mut Vec<Step>, mut calls: &[Call], period: Option<usize>) {
    // So that a long period which comes only once is not tried at every step.
    let mut next_try = calls.len();
    while let Some(&(size, offset)) = calls.first() {
        let long = period.filter(|_| calls.len() <= next_try);
        next_try = long.map_or(next_try, |len| calls.len().saturating_sub(len / 16));
        let comes_twice = |&len: &usize| {
            calls.len() >= 2 * len && (0..len).all(|at| calls[at].0 == calls[at + len].0)
        };
        let chunks =
            (1..=LONGEST).chain(long).filter(comes_twice).map(|len| (len, rounds(calls, len)));
        let saving = |(len, rounds): (usize, usize)| len * (rounds - 1);
        let best = chunks.rev().max_by_key(|&chunk| saving(chunk));
        let Some((len, rounds)) = best.filter(|&chunk| saving(chunk) > 1) else {
            steps.push(Step::Call { size, offset: offset as i64, stride: 0 });
            calls = &calls[1..];
            continue;
        };
        let from = steps.len();
        steps.extend(calls[..len].iter().enumerate().map(|(at, &(size, offset))| Step::Call {
            size,
            offset: offset as i64,
            stride: stride(calls, at, len),
        }));
        steps.push(Step::Repeat { from, rounds: rounds as i64, then: steps.len() + 1 });
        calls = &calls[len * rounds..];
    }
}

/// A table that makes `calls` once.
pub(crate) fn once(calls: &[Call], period: Option<usize>) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    append(&mut steps, calls, period);
    steps.push(Step::End);
    steps
}

/// A table that makes the calls of `start`, and then those of `round` for ever.
pub(crate) fn for_ever(start: &[Call], round: &[Call]) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    append(&mut steps, start, None);
    let from = steps.len();
    append(&mut steps, round, None);
    match steps.last_mut() {
        Some(Step::Repeat { then, .. }) => *then = from,
        _ => steps.push(Step::Repeat { from, rounds: 1, then: from }),
    }
    steps
}
