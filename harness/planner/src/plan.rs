//! From a problem to a checked plan.

use std::borrow::Cow;

use anyhow::{Context, Result, bail};
use steadyheap_trace::quoted;

use crate::block::{self, Event};
use crate::conflicts::{self, Cache, Misses};
use crate::pack::{Goal, pack};
use crate::period::{self, Period, Token};
use crate::problem::Problem;
use crate::shape::Shapes;
use crate::table::Call;
use crate::table::{self, Step};
use crate::verify::{Clash, clash, verify, verify_table};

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
    /// For the allocator, which cannot follow a plan with gaps.
    pub steps: Option<Vec<Step>>,
    /// Whether a block that outlives a round keeps its bytes through its gaps.
    pub has_lost_gaps: bool,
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
    let shapes = problem.shapes();
    if let Some(clash) = fixed_clash(shapes) {
        bail!(explain(&clash, |block| problem.id(block)));
    }
    let (mut calls, mut blocks) = (problem.calls(), Cow::from(&problem.blocks));
    let (count, has_table, mut has_lost_gaps) = (calls.len(), !shapes.has_gaps(), false);
    let (draft, period, steps) = if wishes.for_ever {
        let terms = period::terms_in_ticks(shapes, &calls);
        let mut tokens = period::tokens(&blocks, &terms, &calls);
        let period = endless(period::find(&tokens), &tokens)?;
        let (start, len) = period.round(&tokens);
        let rounds = period.end.saturating_sub(start).div_ceil(len).max(2);
        tokens = period.continued(&tokens, start + rounds * len)?;
        if shapes.has_fixed() && fixed_clash(period::unfolded(&tokens, &terms).shapes()).is_some() {
            bail!("it cannot run for ever: fixed offsets clash when the phase repeats further");
        }
        for call in calls.drain(period.end..).filter(|call| call.allocates) {
            blocks.to_mut()[call.block].size = 0;
        }
        let folded = period::fold(&tokens, &terms, (start, len), rounds, period.end);
        has_lost_gaps = folded.has_lost_gaps;
        let draft = place(folded.shapes(), &folded.of_call, &calls, wishes, wishes.goal);
        let all = sized(&tokens[..start + len], &draft.offsets);
        let steps = has_table.then(|| table::for_ever(&all[..start], &all[start..]));
        (Draft { least: 0, ..draft }, Some(period), steps)
    } else if has_table {
        let (draft, period, round) = finite(shapes, &calls, wishes);
        let size = |call: &Event| if call.allocates { blocks[call.block].size } else { 0 };
        let all: Vec<Call> = calls.iter().map(size).zip(draft.offsets.iter().copied()).collect();
        (draft, period, Some(table::once(&all, round)))
    } else {
        (unfolded(shapes, &calls, wishes), None, None)
    };

    let Draft { offsets: of_calls, bytes, least, misses } = draft;
    let mut offsets = shapes.given_offsets();
    calls.iter().zip(of_calls).for_each(|(call, offset)| offsets[call.block] = offset);
    if let Some(steps) = &steps {
        let expected = |call: &Event| {
            (if call.allocates { blocks[call.block].size } else { 0 }, offsets[call.block])
        };
        let expected: Vec<Call> = calls.iter().map(expected).collect();
        verify_table(steps, &expected, bytes).context(OUR_FAULT)?;
    }
    drop(calls);
    verify(&blocks, shapes.terms, &offsets, bytes).context(OUR_FAULT)?;

    let kept = Shapes { blocks: &blocks, ..shapes };
    let peak_live = kept.peak_live();
    let least = least.max(peak_live).max(block::height(&blocks, &kept.given_offsets()));
    let is_kept = blocks.iter().zip(&problem.blocks).map(|(now, before)| now == before);
    let offsets = is_kept.zip(offsets).map(|(is_kept, offset)| is_kept.then_some(offset)).collect();
    Ok(Plan {
        offsets,
        bytes,
        peak_live,
        least,
        steps,
        has_lost_gaps,
        calls: count,
        period,
        misses,
    })
}

/// Two blocks whose fixed offsets make them overlap.
pub(crate) fn fixed_clash(shapes: Shapes<'_>) -> Option<Clash> {
    clash(shapes.blocks, shapes.terms, |block| shapes.fixed(block))
}

pub(crate) fn explain(clash: &Clash, id: impl Fn(usize) -> String) -> String {
    let [first, second] = clash.blocks.map(|block| quoted(&id(block)));
    format!("the fixed offsets of {first} and {second} clash: they overlap at time {}", clash.time)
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

/// The folded plan has the smaller table, and wins unless it takes more memory. With it come its
/// period, and the calls of a round.
fn finite(
    shapes: Shapes<'_>,
    calls: &[Event],
    wishes: &Wishes,
) -> (Draft, Option<Period>, Option<usize>) {
    let tokens = period::tokens(shapes.blocks, shapes.terms, calls);
    let folded = period::find(&tokens).and_then(|period| {
        let (start, len) = period.round(&tokens);
        let rounds = period.end.saturating_sub(start) / len;
        (rounds > 1)
            .then(|| (period::fold(&tokens, shapes.terms, (start, len), rounds, 0), period, len))
    });
    drop(tokens);
    let Some((folded, period, len)) = folded else {
        return (unfolded(shapes, calls, wishes), None, None);
    };
    let draft = place(folded.shapes(), &folded.of_call, calls, wishes, wishes.goal.share(4));
    drop(folded);
    let cost = |draft: &Draft| {
        let excess = draft.bytes.saturating_sub(wishes.goal.capacity.unwrap_or(u64::MAX));
        (excess, draft.misses.map_or(0, |misses| misses.after), draft.bytes)
    };
    let mut least = shapes.peak_live();
    if cost(&draft) != (0, 0, least) {
        let plain = unfolded(shapes, calls, wishes);
        if cost(&plain) < cost(&draft) {
            return (plain, None, None);
        }
        least = plain.least;
    }
    (Draft { least, ..draft }, Some(period), Some(len))
}

fn unfolded(shapes: Shapes<'_>, calls: &[Event], wishes: &Wishes) -> Draft {
    let of_call: Vec<usize> = calls.iter().map(|call| call.block).collect();
    place(shapes, &of_call, calls, wishes, wishes.goal)
}

/// `of_call` tells which of `shapes` each call is about.
fn place(
    shapes: Shapes<'_>,
    of_call: &[usize],
    calls: &[Event],
    wishes: &Wishes,
    goal: Goal,
) -> Draft {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    if !wishes.groups.is_empty() {
        let mut stand_in: foldhash::HashMap<usize, Option<usize>> =
            wishes.groups.iter().flatten().map(|&block| (block, None)).collect();
        for (call, &block) in calls.iter().zip(of_call) {
            stand_in.entry(call.block).and_modify(|it| *it = Some(block));
        }
        for group in &wishes.groups {
            let mut group: Vec<usize> = group.iter().filter_map(|block| stand_in[block]).collect();
            group.sort_unstable();
            group.dedup();
            groups.extend((!group.is_empty()).then_some(group));
        }
    }
    let mut packing = pack(shapes, if groups.is_empty() { goal } else { goal.share(2) });
    let misses = (!groups.is_empty())
        .then(|| conflicts::reduce(shapes, &mut packing.offsets, wishes.cache, &groups, goal));
    Draft {
        offsets: of_call.iter().map(|&block| packing.offsets[block]).collect(),
        bytes: block::height(shapes.blocks, &packing.offsets),
        least: packing.least,
        misses,
    }
}

fn sized(tokens: &[Token], offsets: &[u64]) -> Vec<Call> {
    let size = |token: &Token| if let Token::Alloc { size, .. } = *token { size } else { 0 };
    tokens.iter().map(size).zip(offsets.iter().copied()).collect()
}
