//! Pairs the calls of one process with their results. The log does not name threads.

use foldhash::HashMap;

use super::open_lines::hands_over;
use super::tokens::{Begun, Returned};
use crate::functions::{Call, Function};
use crate::invalid::Invalid;
use crate::logs::Calls;
use crate::memory;
use crate::skips::{Skip, counted};

/// Of calls that wait for a result: more than the threads that valgrind runs by default.
const MOST_WAITING: usize = 512;
/// This many interrupted calls get a warning.
const OFTEN: u64 = 4;

struct Waiting {
    /// `None` for a call that is unreadable.
    function: Option<Function>,
    call: Call,
    line: usize,
    may_be_refused: bool,
    may_be_silent: bool,
}

impl Waiting {
    /// How well `result` suits it: 0 if it cannot be its result, and 2 if nothing speaks against it.
    fn fit(&self, result: Returned) -> u8 {
        match self.call {
            _ if self.function.is_none() => 2,
            Call::Query => 2 * u8::from(!result.is_pointer),
            _ if !result.is_pointer => u8::from(result.value == 0),
            Call::Alloc { align, .. } if !result.value.is_multiple_of(align) => 1,
            _ => 2,
        }
    }
}

#[derive(Default)]
pub(super) struct Threads {
    /// The latest is last.
    waiting: Vec<Waiting>,
    /// Whether the latest of them is the last thing that the process has printed.
    is_fresh: bool,
    /// How many allocations had other calls before their result.
    interrupted: u64,
    /// Whether one of those results would have suited another call as well.
    had_rivals: bool,
    /// Results that `reallocarray` and `reallocf` are going to print once more.
    echoes: Vec<u64>,
    /// How often `realloc(0, n)` has returned by itself, less how often it has called `malloc`.
    /// Each version does only one of these, but a switch of threads can look like the other.
    direct_reallocs: i64,
    /// Whether this version has printed the result of a call that others leave without one.
    answers_all: bool,
    /// For each address that a block of uncertain address may have, the address that it was given.
    aliases: HashMap<u64, u64>,
}

impl Threads {
    pub(super) fn call(
        &mut self,
        Begun { function, call, may_be_refused, may_be_silent }: Begun,
        calls: &mut Calls,
    ) -> Result<(), Invalid> {
        self.drop_refused(calls);
        let may_be_handed_over = match function {
            Function::Malloc => self.direct_reallocs <= 0,
            _ => function == Function::Free,
        };
        let outer = (self.waiting.iter())
            .rposition(|outer| may_be_handed_over && hands_over(outer.call, call));
        self.is_fresh = false;
        if let Call::Free(block) = call {
            // That `realloc` is going to print a 0.
            if let Some(outer) = outer {
                self.waiting[outer].call = Call::Query;
                self.waiting[outer].function = Some(function);
            }
            let block = self.resolve(block, calls);
            return calls.add(Call::Free(block), 0);
        }
        if let Some(outer) = outer {
            self.direct_reallocs -= 1;
            self.waiting.remove(outer);
        }
        if function != Function::Mallinfo {
            let (function, line) = (Some(function), calls.line);
            let may_be_silent = may_be_silent && !self.answers_all;
            self.wait(Waiting { function, call, line, may_be_refused, may_be_silent }, calls);
        }
        Ok(())
    }

    /// Counts a call or a result that is unreadable, and keeps it from spoiling another pair.
    pub(super) fn unreadable(&mut self, is_call: bool, ends_line: bool, calls: &mut Calls) {
        calls.skip(Skip::Unreadable);
        if std::mem::take(&mut self.is_fresh) && !is_call {
            self.waiting.pop();
        }
        if is_call && !ends_line {
            let (call, line) = (Call::Query, calls.line);
            let (may_be_refused, may_be_silent) = (true, false);
            self.wait(Waiting { function: None, call, line, may_be_refused, may_be_silent }, calls);
        }
    }

    pub(super) fn result(&mut self, result: Returned, calls: &mut Calls) -> Result<(), Invalid> {
        let echo = self.echoes.iter().position(|&echo| echo == result.value);
        if let Some(echo) = echo.filter(|_| result.is_pointer && !self.is_fresh) {
            self.echoes.swap_remove(echo);
            return Ok(());
        }
        let hands_over = self.direct_reallocs < 0;
        let fit = |it: &Waiting| match it.call {
            Call::Realloc { old: 0, .. } if hands_over => it.fit(result).min(1),
            _ if it.may_be_silent => it.fit(result).min(1),
            _ => it.fit(result),
        };
        let Some(waiting) = self.take(fit, calls) else {
            return Ok(());
        };
        if waiting.call == Call::Query {
            return Ok(());
        }
        let Some(block) = calls.last_result(result.value) else { return Ok(()) };
        let repeats = matches!(waiting.function, Some(Function::Reallocarray | Function::Reallocf));
        if repeats && result.is_pointer && self.echoes.len() < MOST_WAITING {
            self.echoes.push(result.value);
        }
        self.aliases.remove(&block);
        self.complete(waiting.call, block, calls)
    }

    /// The latest call has returned one of `results`, and other processes' calls the rest.
    pub(super) fn one_of(
        &mut self,
        results: &[Returned],
        calls: &mut Calls,
    ) -> Result<(), Invalid> {
        let Some(waiting) = self.take(|_| 2, calls) else { return Ok(()) };
        if waiting.call == Call::Query {
            return Ok(());
        }
        let mut blocks: Vec<u64> = (results.iter().filter(|&&it| waiting.fit(it) == 2))
            .map(|result| result.value)
            .filter(|&block| !calls.blocks.is_live(block))
            .collect();
        blocks.dedup();
        if let [block] = blocks[..] {
            return self.complete(waiting.call, block, calls);
        }
        calls.skip_at(Skip::WhichProcess, waiting.line);
        let stand_in = calls.blocks.unused_address();
        for block in blocks.into_iter().filter(|&block| block != 0) {
            if !calls.blocks.is_live(self.aliases.get(&block).copied().unwrap_or(0)) {
                memory::insert(&mut self.aliases, block, stand_in)?;
            }
        }
        self.complete(waiting.call, stand_in, calls)
    }

    pub(super) fn finish(&mut self, calls: &mut Calls) {
        self.drop_refused(calls);
        self.waiting.drain(..).for_each(|waiting| abandon(&waiting, calls));
    }

    /// A thread may also go on between another's call and its result, and the log does not show
    /// that. It becomes likely where calls are interrupted often.
    pub(super) fn warning(&self) -> Option<String> {
        (self.had_rivals || self.interrupted >= OFTEN).then(|| {
            format!(
                "other threads interrupted {}, and valgrind names no thread, so a few blocks may \
                 have each other's sizes",
                counted(self.interrupted, "call", "calls")
            )
        })
    }

    fn wait(&mut self, waiting: Waiting, calls: &mut Calls) {
        if self.waiting.len() == MOST_WAITING {
            abandon(&self.waiting.remove(0), calls);
        }
        self.waiting.push(waiting);
        self.is_fresh = true;
    }

    /// Ends the latest call, if it is of a kind that gets no result, and something else follows it.
    fn drop_refused(&mut self, calls: &mut Calls) {
        let refused = self.waiting.pop_if(|latest| self.is_fresh && latest.may_be_refused);
        if refused.is_some_and(|refused| refused.call.allocates()) {
            calls.skip(Skip::Failed);
        }
    }

    /// Takes one of the calls that `fit` a result best: the one right before the result, or else
    /// the one that has waited longest, since threads mostly go on in the order that they stopped.
    fn take(&mut self, fit: impl Fn(&Waiting) -> u8, calls: &mut Calls) -> Option<Waiting> {
        let is_fresh = std::mem::take(&mut self.is_fresh);
        let fits = self.waiting.iter().map(&fit).enumerate().filter(|&(_, fit)| fit > 0);
        let rank = |&(at, fit): &(usize, u8)| (fit, is_fresh && at + 1 == self.waiting.len(), !at);
        let Some((at, best)) = fits.max_by_key(rank) else {
            calls.skip(Skip::NoCall);
            return None;
        };
        let taken = self.waiting.remove(at);
        self.answers_all |= taken.may_be_silent;
        // Another version would have printed this result for the call right before it.
        self.had_rivals |= is_fresh && self.waiting[at..].last().is_some_and(|it| it.may_be_silent);
        if taken.call.allocates() && !(is_fresh && at == self.waiting.len()) {
            let is_rival = |other: &Waiting| fit(other) == best && other.call != taken.call;
            self.had_rivals |= self.waiting.iter().any(is_rival);
            self.interrupted += 1;
        }
        Some(taken)
    }

    fn complete(&mut self, mut call: Call, block: u64, calls: &mut Calls) -> Result<(), Invalid> {
        if let Call::Realloc { old, .. } = &mut call {
            self.direct_reallocs += i64::from(*old == 0);
            *old = self.resolve(*old, calls);
        }
        calls.make_way(block, self.waiting.iter_mut().map(|waiting| &mut waiting.call))?;
        calls.add(call, block)
    }

    /// The address under which the block at `address` is known.
    fn resolve(&mut self, address: u64, calls: &Calls) -> u64 {
        let is_known = self.aliases.is_empty() || calls.blocks.is_live(address);
        if is_known { address } else { self.aliases.remove(&address).unwrap_or(address) }
    }
}

fn abandon(waiting: &Waiting, calls: &mut Calls) {
    if waiting.may_be_silent {
        calls.skip_at(Skip::Silent, waiting.line);
    } else if waiting.call != Call::Query {
        calls.unanswered(waiting.line);
    }
}
