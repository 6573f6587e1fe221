//! From a problem to a checked plan.

use std::time::Instant;

use anyhow::{Context, Result, bail};

use crate::conflicts::{self, Cache, Misses};
use crate::pack::{Goal, pack};
use crate::period::{self, Folded, Period, Token};
use crate::problem::{self, Block, Event, Problem};
use crate::table::{self, Step};
use crate::verify::{Call, verify, verify_table};

pub(crate) const OUR_FAULT: &str = "the plan fails its check, which is a fault of the planner";

/// What a plan is to achieve.
pub struct Wishes {
    /// The capacity and the deadline.
    pub goal: Goal,
    /// Whether the repeating phase never ends.
    pub for_ever: bool,
    /// The cache.
    pub cache: Cache,
    /// The indices of blocks that are used together.
    pub groups: Vec<Vec<usize>>,
}

/// A plan that has passed its check. It may exceed the capacity.
pub struct Plan {
    /// For each block. One that comes after a phase that never ends has none.
    pub offsets: Vec<Option<u64>>,
    /// The end of the highest.
    pub bytes: u64,
    /// The most bytes that are live at once.
    pub peak_live: u64,
    /// No plan takes less.
    pub least: u64,
    /// For the allocator.
    pub steps: Vec<Step>,
    /// The number of calls in the problem.
    pub calls: usize,
    /// The phase that has one round's offsets in all its rounds.
    pub period: Option<Period>,
    /// If there are groups.
    pub misses: Option<Misses>,
}

/// An offset for each call.
struct Draft {
    offsets: Vec<u64>,
    bytes: u64,
    least: u64,
    misses: Option<Misses>,
}

/// Plans, and checks the result.
pub fn plan(problem: &Problem, wishes: &Wishes) -> Result<Plan> {
    let mut calls = problem.calls();
    let (count, tokens) = (calls.len(), period::tokens(&problem.blocks, &calls));
    let (found, mut blocks) = (period::find(&tokens), problem.blocks.clone());
    let (draft, period, steps) = if wishes.for_ever {
        let period = endless(found, &tokens)?;
        let (start, len) = period.round(&tokens);
        let rounds = period.end.saturating_sub(start).div_ceil(len).max(2);
        let tokens = period.continued(&tokens, start + rounds * len)?;
        calls
            .split_off(period.end)
            .iter()
            .filter(|call| call.allocates)
            .for_each(|call| blocks[call.block].size = 0);
        let folded = period::fold(&tokens, (start, len), rounds);
        let mut draft = place(&folded, &calls, wishes, wishes.goal);
        draft.least = problem::peak_live(&blocks);
        let all = sized(&tokens, &draft.offsets);
        let steps = table::for_ever(&all[..start], &all[start..][..len]);
        (draft, Some(period), steps)
    } else {
        let (draft, period) = finite(problem, &calls, (&tokens, found), wishes);
        let steps =
            table::once(&sized(&tokens, &draft.offsets), period.map(|it| it.round(&tokens).1));
        (draft, period, steps)
    };

    let mut offsets = vec![0_u64; blocks.len()];
    calls.iter().zip(&draft.offsets).for_each(|(call, &offset)| offsets[call.block] = offset);
    let expected = |call: &Event| {
        (if call.allocates { blocks[call.block].size } else { 0 }, offsets[call.block])
    };
    let expected: Vec<Call> = calls.iter().map(expected).collect();
    verify(&blocks, &offsets, draft.bytes).context(OUR_FAULT)?;
    verify_table(&steps, &expected, draft.bytes).context(OUR_FAULT)?;

    let is_kept = blocks.iter().zip(&problem.blocks).map(|(now, before)| now == before);
    let offsets = is_kept.zip(offsets).map(|(is_kept, offset)| is_kept.then_some(offset)).collect();
    let Draft { bytes, least, misses, .. } = draft;
    Ok(Plan {
        offsets,
        bytes,
        peak_live: problem::peak_live(&blocks),
        least,
        steps,
        calls: count,
        period,
        misses,
    })
}

/// A phase that makes up half of the calls, or else all of them as one period.
fn endless(found: Option<Period>, tokens: &[Token]) -> Result<Period> {
    let whole = Period { start: 0, len: tokens.len(), end: tokens.len() };
    match found.filter(|period| 2 * (period.end - period.start) >= tokens.len()) {
        Some(period) => Ok(period),
        None if !tokens.is_empty() && whole.is_steady(tokens) => Ok(whole),
        None => bail!(
            "it cannot run for ever: no phase that frees as much as it allocates repeats through half of its \
             calls, and it ends with blocks live. Record more rounds, or look for a leak"
        ),
    }
}

/// The folded plan has the smaller table, and wins unless it takes more memory.
fn finite(
    problem: &Problem,
    calls: &[Event],
    (tokens, found): (&[Token], Option<Period>),
    wishes: &Wishes,
) -> (Draft, Option<Period>) {
    let folded = found.and_then(|period| {
        let (start, len) = period.round(tokens);
        let rounds = period.end.saturating_sub(start) / len;
        let now = Instant::now();
        let deadline = now + wishes.goal.deadline.saturating_duration_since(now) / 4;
        let goal = Goal { deadline, ..wishes.goal };
        (rounds > 1)
            .then(|| place(&period::fold(tokens, (start, len), rounds), calls, wishes, goal))
    });
    let of_call = calls.iter().map(|call| call.block).collect();
    let plain =
        || place(&Folded { blocks: problem.blocks.clone(), of_call }, calls, wishes, wishes.goal);
    let cost = |draft: &Draft| {
        let excess = draft.bytes.saturating_sub(wishes.goal.capacity.unwrap_or(u64::MAX));
        (excess, draft.misses.map_or(0, |misses| misses.after), draft.bytes)
    };
    let peak = problem::peak_live(&problem.blocks);
    match folded {
        Some(folded) if cost(&folded) == (0, 0, peak) => (Draft { least: peak, ..folded }, found),
        Some(folded) => match plain() {
            plain if cost(&plain) < cost(&folded) => (plain, None),
            plain => (Draft { least: plain.least, ..folded }, found),
        },
        None => (plain(), None),
    }
}

fn place(folded: &Folded, calls: &[Event], wishes: &Wishes, goal: Goal) -> Draft {
    let blocks: &[Block] = &folded.blocks;
    let mut groups: Vec<Vec<usize>> = Vec::new();
    if !wishes.groups.is_empty() {
        let stand_in: foldhash::HashMap<usize, usize> =
            calls.iter().zip(&folded.of_call).map(|(call, &it)| (call.block, it)).collect();
        for group in &wishes.groups {
            let mut group: Vec<usize> =
                group.iter().filter_map(|block| stand_in.get(block).copied()).collect();
            group.sort_unstable();
            group.dedup();
            groups.extend((!group.is_empty()).then_some(group));
        }
    }
    let now = Instant::now();
    let halfway = now + goal.deadline.saturating_duration_since(now) / 2;
    let mut packing = pack(
        blocks,
        Goal { deadline: if groups.is_empty() { goal.deadline } else { halfway }, ..goal },
    );
    let misses = (!groups.is_empty())
        .then(|| conflicts::reduce(blocks, &mut packing.offsets, wishes.cache, &groups, goal));
    Draft {
        offsets: folded.of_call.iter().map(|&block| packing.offsets[block]).collect(),
        bytes: problem::height(blocks, &packing.offsets),
        least: packing.least,
        misses,
    }
}

fn sized(tokens: &[Token], offsets: &[u64]) -> Vec<Call> {
    let size = |token: &Token| if let Token::Alloc { size, .. } = *token { size } else { 0 };
    tokens.iter().map(size).zip(offsets.iter().copied()).collect()
}
