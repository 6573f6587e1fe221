//! Tells which process printed a piece that has no prefix, where several write to one file.
//!
//! Such a piece belongs to a process whose line is open: it has printed a call, and no line end. If
//! there are several, a result stays unclaimed until one of them begins a new line, which shows
//! that it has ended the old one.

use std::collections::VecDeque;

use super::tokens::Returned;
use crate::functions::Call;

/// Of open lines, and of unclaimed results. Past it, the oldest is forgotten.
const MOST: usize = 64;

struct Open {
    process: u64,
    call: Option<Call>,
    /// The number of the first unclaimed result that may end it.
    since: u64,
}

#[derive(Default)]
pub(super) struct OpenLines {
    /// The latest is last.
    lines: VecDeque<Open>,
    /// Results, each with its number.
    unclaimed: VecDeque<(u64, Returned)>,
    next_number: u64,
}

impl OpenLines {
    pub(super) fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    pub(super) fn latest(&self) -> Option<u64> {
        self.lines.back().map(|open| open.process)
    }

    /// The process that has printed `call` without a prefix.
    pub(super) fn caller_of(&self, call: Call) -> Option<u64> {
        let leads_to_it = |open: &&Open| open.call.is_some_and(|first| hands_over(first, call));
        self.lines.iter().rfind(leads_to_it).map(|open| open.process).or(self.latest())
    }

    /// Notes that `process` has printed a call, and perhaps a line end.
    pub(super) fn go_on(&mut self, process: u64, call: Option<Call>, ends_line: bool) {
        self.lines.retain(|open| open.process != process);
        if !ends_line {
            push(&mut self.lines, Open { process, call, since: self.next_number });
        }
    }

    /// The process whose line `result` ends, if only one is open.
    pub(super) fn end_with(&mut self, result: Returned) -> Option<u64> {
        if self.lines.len() == 1 && self.unclaimed_since(self.lines[0].since).next().is_none() {
            return self.lines.pop_back().map(|open| open.process);
        }
        push(&mut self.unclaimed, (self.next_number, result));
        self.next_number += 1;
        None
    }

    /// Ends the line of `process`, and returns the results that may have ended it.
    pub(super) fn close(&mut self, process: u64) -> Vec<Returned> {
        let at = self.lines.iter().position(|open| open.process == process);
        let Some(open) = at.and_then(|at| self.lines.remove(at)) else { return Vec::new() };
        let results: Vec<Returned> = self.unclaimed_since(open.since).collect();
        if results.len() == 1 {
            self.unclaimed.pop_back();
        }
        results
    }

    fn unclaimed_since(&self, since: u64) -> impl Iterator<Item = Returned> {
        let later = self.unclaimed.iter().rev().take_while(move |(number, _)| *number >= since);
        later.map(|&(_, result)| result)
    }
}

/// Whether valgrind's older `realloc` goes on from `first` to `next`.
pub(super) fn hands_over(first: Call, next: Call) -> bool {
    match (first, next) {
        (Call::Realloc { old: 0, size }, Call::Alloc { size: passed, .. }) => size == passed,
        (Call::Realloc { old, size: 0 }, Call::Free(block)) => old == block && old != 0,
        _ => false,
    }
}

fn push<T>(items: &mut VecDeque<T>, item: T) {
    if items.len() == MOST {
        items.pop_front();
    }
    items.push_back(item);
}
