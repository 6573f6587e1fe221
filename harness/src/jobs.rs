//! Runs each allocator on each trace, and keeps a slow one from costing the others their figures.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rayon::prelude::*;
use steadyheap_replay::Subject;

use crate::heap_search::{Fitted, Misfit};
use crate::machine::{Job, Machine, OutOfTime};
use crate::progress::Progress;
use crate::trace::{Reading, Trace};

pub fn load(reading: Reading, sources: &[PathBuf]) -> Result<Vec<Trace>> {
    let progress = Progress::start(sources.len());
    let load = |source: &PathBuf| {
        progress.say(format!("reading {}", source.display()));
        reading.load(source).inspect(|_| progress.step())
    };
    sources.iter().map(load).collect()
}

/// What came of one allocator on one trace.
pub struct Row<'a, T> {
    pub trace: &'a Trace,
    pub subject: &'static Subject,
    /// The error says why there are no figures.
    pub fit: Fitted<T>,
}

impl<T> Row<'_, T> {
    pub fn is_out_of_time(&self) -> bool {
        matches!(self.fit, Err(Misfit::OutOfTime(_)))
    }

    /// Why there are no figures, with the allocator and the trace.
    pub fn complaint(&self) -> Option<String> {
        Some(format!("{} on {}: {}", self.subject.name, self.trace.name, self.fit.as_ref().err()?))
    }
}

/// Does `work` for each pair, trace by trace. On the host, each has `time_limit` from its own start.
pub fn run<'a, T: Send>(
    machine: &dyn Machine,
    (traces, subjects): (&'a [Trace], &[usize]),
    time_limit: Option<Duration>,
    progress: &Progress,
    work: impl Fn(Job<'a>) -> Result<Fitted<T>> + Sync,
) -> Result<Vec<Row<'a, T>>> {
    let pairs: Vec<(&Trace, usize)> = traces
        .iter()
        .flat_map(|trace| subjects.iter().map(move |&subject| (trace, subject)))
        .collect();
    let row = |&(trace, subject): &(&'a Trace, usize)| {
        let job = Job { subject, trace, heap: 0, clock: time_limit.map(|it| (Instant::now(), it)) };
        let fit = work(job)
            .or_else(|error| error.downcast().map(|OutOfTime(cause)| Err(Misfit::OutOfTime(cause))))
            .with_context(|| format!("{} on {}", job.subject().name, trace.name))?;
        progress.step();
        Ok(Row { trace, subject: job.subject(), fit })
    };
    let threads = machine.parallelism().min(pairs.len());
    // Where no threads are to be had, the work only takes longer.
    match (threads > 1).then(|| rayon::ThreadPoolBuilder::new().num_threads(threads).build()) {
        Some(Ok(pool)) => pool.install(|| pairs.par_iter().with_max_len(1).map(row).collect()),
        _ => pairs.iter().map(row).collect(),
    }
}
