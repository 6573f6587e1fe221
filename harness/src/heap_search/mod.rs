//! The search for the heap that a trace needs on an allocator, for `compare`, `cache` and `size`.

mod steps;

use std::fmt;

use anyhow::{Result, bail};
use steadyheap_replay::{AllocError, Cache, Outcome, Placement};

use crate::CheckFailed;
use crate::machine::{Job, Machine};
use crate::memory::OutOfMemory;
use crate::output::grouped;
use crate::progress::Progress;

/// Figures, or why there are none.
pub type Fitted<T> = Result<T, Misfit>;

/// Each with its cause.
pub enum Misfit {
    DoesNotFit(String),
    OutOfTime(String),
}

impl Misfit {
    /// What a table shows in place of the figures.
    pub fn label(&self) -> &'static str {
        match self {
            Self::DoesNotFit(_) => "does not fit",
            Self::OutOfTime(_) => "out of time",
        }
    }
}

impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::DoesNotFit(cause) | Self::OutOfTime(cause)) = self;
        f.write_str(cause)
    }
}

/// The size that is `given`, or else the smallest that is found to work, to within a `resolution`th.
/// The heap of `job` is ignored.
pub fn heap_for(
    machine: &dyn Machine,
    job: Job<'_>,
    given: Option<usize>,
    resolution: usize,
    progress: &Progress,
) -> Result<Fitted<usize>> {
    if let Some(cause) = impossible_placement(job) {
        return Ok(Err(Misfit::DoesNotFit(cause)));
    }
    let extent = |heap: usize| -> Result<Option<usize>> {
        announce(Job { heap, ..job }, progress);
        let done = verdict(machine.replay(Job { heap, ..job })?.outcome, heap)?;
        Ok(done.ok().map(|done| done.extent))
    };
    let peak_live = job.trace.peak_live as usize;
    let limit = machine.max_heap().min(job.subject().max_heap);
    let heap = match given {
        Some(heap) => Ok(Some(heap)),
        None if job.subject().grows_upward => steps::highest_end(peak_live, limit, extent),
        None => {
            steps::smallest_heap(peak_live, limit, resolution, |heap| Ok(extent(heap)?.is_some()))
        }
    };
    // The search may outgrow this machine's memory as it may outgrow the largest heap.
    let heap = match heap {
        Err(error) if error.is::<OutOfMemory>() => {
            return Ok(Err(Misfit::DoesNotFit(error.to_string())));
        }
        heap => heap?,
    };
    heap.inspect(|&heap| announce(Job { heap, ..job }, progress));
    let too_small = || format!("the largest heap here, {limit} bytes, is too small");
    Ok(heap.ok_or_else(|| Misfit::DoesNotFit(too_small())))
}

pub fn announce(job: Job<'_>, progress: &Progress) {
    let (allocator, trace) = (job.subject().name, &job.trace.name);
    progress.say(format!("running {allocator} on {trace}, in {} bytes", grouped(job.heap as u64)));
}

/// A replay that served every request.
pub struct Done {
    pub placement: u32,
    extent: usize,
}

/// A broken promise is an error.
pub fn verdict(outcome: Outcome, heap: usize) -> Result<Fitted<Done>> {
    match outcome {
        Outcome::Done { placement, extent } => Ok(Ok(Done { placement, extent: extent as usize })),
        Outcome::Exhausted { at } => Ok(Err(Misfit::DoesNotFit(format!(
            "operation {} fails in a heap of {heap} bytes",
            at + 1
        )))),
        Outcome::Broken { at, fault } => {
            bail!(CheckFailed(format!(
                "{fault}, at operation {} in a heap of {heap} bytes",
                at + 1
            )))
        }
    }
}

/// Names the first request whose set no heap of the subject could give.
fn impossible_placement(job: Job<'_>) -> Option<String> {
    job.subject().placing?;
    job.trace.ops.iter().enumerate().find_map(|(index, op)| {
        let (set, align) = (op.set?, 1_usize << op.align_log2);
        let layout = std::alloc::Layout::from_size_align(op.size as usize, align).ok()?;
        let cause = match Placement::<Cache>::in_set(layout, set.into()).err()? {
            AllocError::NoSuchSet => "the cache has 128 sets".to_owned(),
            _ => format!("no multiple of {align} lies in it"),
        };
        Some(format!("operation {} asks for set {set}, but {cause}", index + 1))
    })
}
