//! The processes of a log, for the messages that say how to choose one.

use foldhash::HashMap;

use crate::invalid::Invalid;
use crate::memory;
use crate::skips::counted;

/// How many a message names.
const MOST_LISTED: usize = 8;

/// How often each process has allocated.
#[derive(Default)]
pub(crate) struct Processes(HashMap<u64, u64>);

impl Processes {
    /// Counts a call of `process`, and returns its allocations so far.
    pub(crate) fn count(&mut self, process: u64, allocates: bool) -> Result<u64, Invalid> {
        memory::make_room(&mut self.0)?;
        let allocations = self.0.entry(process).or_default();
        *allocations += u64::from(allocates);
        Ok(*allocations)
    }

    /// Names the busiest of those that `is_listed`. `None` if there is none.
    pub(crate) fn list(&self, is_listed: impl Fn(u64) -> bool) -> Option<String> {
        let (mut busiest, mut others) = (Vec::<(u64, u64)>::new(), 0_u64);
        for (&process, &allocations) in self.0.iter().filter(|&(&process, _)| is_listed(process)) {
            busiest.push((process, allocations));
            busiest.sort_unstable_by_key(|&(process, allocations)| (!allocations, process));
            others += busiest.drain(busiest.len().min(MOST_LISTED)..).count() as u64;
        }
        let named = busiest.iter().map(|&(process, allocations)| {
            format!("{process} ({})", counted(allocations, "allocation", "allocations"))
        });
        let words: Vec<String> =
            named.chain((others > 0).then(|| format!("and {others} more"))).collect();
        (!words.is_empty()).then(|| words.join(", "))
    }

    /// Whether `is_counted` holds for more than one.
    pub(crate) fn has_several(&self, is_counted: impl Fn(u64) -> bool) -> bool {
        self.0.keys().filter(|&&process| is_counted(process)).nth(1).is_some()
    }

    /// Says which processes the log has, if `chosen` is not among them.
    pub(crate) fn lacks(&self, chosen: u64) -> Option<String> {
        (!self.0.contains_key(&chosen)).then(|| match self.list(|_| true) {
            Some(list) => format!("process {chosen} makes no call: --process takes one of {list}"),
            None => NO_PROCESSES.to_owned(),
        })
    }

    /// Says how to choose one of those that `is_skipped`.
    pub(crate) fn skipped(&self, is_skipped: impl Fn(u64) -> bool) -> Option<String> {
        let list = self.list(is_skipped)?;
        Some(format!("skipped the calls of other processes: choose one with --process from {list}"))
    }
}

pub(crate) const NO_PROCESSES: &str = "--process has no effect, since the file names no process";

pub(crate) fn forked(process: u64) -> String {
    format!("process {process} was forked, and its trace lacks the blocks that it inherited")
}

pub(crate) const REPLACED: &str =
    "the process started another program with exec: the programs are replayed in turn";
