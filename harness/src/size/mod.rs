//! `steadyheap size`.

mod demand;
mod failure;
mod report;
mod tables;

use std::path::PathBuf;
use std::slice;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use steadyheap_replay::{SUBJECTS, Subject};

use crate::heap_search::{self, Fitted, Misfit};
use crate::machine::{Host, Job, Machine};
use crate::output::{self, Format};
use crate::progress::Progress;
use crate::trace::Reading;
use crate::{CheckFailed, help, jobs, units};
use demand::Demand;
use failure::Failure;
use tables::Tables;

/// At how many addresses a recommended size is tried.
const STARTS: usize = 8;

fn is_ours(subject: &Subject) -> bool {
    subject.ours && !subject.on_request
}

const EXAMPLES: &[(&str, &str)] = &[
    ("Size each of our heaps for a built-in workload", "size expat"),
    (
        "Check that your recording fits a TLSF heap of 16 KiB",
        "size my.rec --allocator tlsf --heap 16K",
    ),
];

#[derive(clap::Args)]
#[command(after_help = help::footer(&help::workloads(), EXAMPLES))]
pub struct Args {
    /// A trace, recording or log, `-` for standard input, or a built-in workload
    trace: PathBuf,

    /// The allocators, separated by commas [default: all of ours]
    #[arg(long = "allocator", value_name = "A,B", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(
        SUBJECTS.iter().filter(|subject| is_ours(subject)).map(|subject| subject.name)
    ))]
    allocators: Vec<String>,

    /// Also try a heap of this size, and show the first request that fails in it
    #[arg(long, value_name = "BYTES", value_parser = units::bytes::<usize>)]
    heap: Option<usize>,

    /// What the recommended size adds for runs that the trace does not show
    #[arg(long, value_name = "PERCENT", default_value_t = 25)]
    #[arg(value_parser = clap::value_parser!(u16).range(..=1000))]
    margin: u16,

    /// The requests will come through steadyheap-c's malloc: add its header and alignment
    #[arg(long)]
    malloc: bool,

    /// Give up on an allocator that takes longer [default: no limit]
    #[arg(long, value_name = "SECONDS", value_parser = units::some_seconds)]
    time_limit: Option<Duration>,

    #[command(flatten)]
    reading: Reading,

    /// How to print the figures
    #[arg(long, default_value = "table")]
    format: Format,
}

struct Row {
    subject: &'static Subject,
    needed: Fitted<usize>,
    recommended: Option<usize>,
    never_fails: Option<usize>,
    /// In the heap of `--heap`.
    failure: Option<Failure>,
}

impl Row {
    /// Those for the recommended size.
    fn tables(&self) -> Option<Tables> {
        Tables::of(self.subject, self.recommended?)
    }

    /// The RAM that the recommended heap takes besides its array. Without a recommendation, that of
    /// the default heap.
    fn control(&self) -> usize {
        self.tables().map_or(self.subject.control_bytes, |tables| tables.control)
    }

    fn is_out_of_time(&self) -> bool {
        matches!(self.needed, Err(Misfit::OutOfTime(_)))
    }
}

pub fn run(args: &Args) -> Result<()> {
    let max_heap = Host.max_heap();
    ensure!(args.heap.is_none_or(|heap| heap <= max_heap), "--heap is at most {max_heap}");
    let mut trace = jobs::load(args.reading, slice::from_ref(&args.trace))?.remove(0);
    if args.malloc {
        trace = demand::through_malloc(&trace).context("with malloc's headers")?;
    }
    let demand = Demand::of(&trace);
    let subjects = jobs::select(&args.allocators, is_ours);
    let progress = Progress::start(subjects.len());
    let work = |job| -> Result<Fitted<_>> {
        let needed = heap_search::heap_for(&Host, job, None, 16_384, &progress)?;
        let recommended =
            needed.as_ref().ok().map(|&heap| recommend(Job { heap, ..job }, args.margin));
        let recommended = recommended.transpose()?.flatten();
        let given = args.heap.map(|heap| Job { heap, ..job });
        let failure =
            given.inspect(|&job| heap_search::announce(job, &progress)).map(Failure::find);
        Ok(Ok((needed, recommended, failure.transpose()?.flatten())))
    };
    let row = |jobs::Row { subject, fit, .. }: jobs::Row<'_, _>| {
        let (needed, recommended, failure) = fit.unwrap_or_else(|late| (Err(late), None, None));
        Row { subject, needed, recommended, never_fails: demand.never_fails(subject), failure }
    };
    let pairs = (slice::from_ref(&trace), &subjects[..]);
    let rows: Vec<Row> =
        jobs::run(&Host, pairs, args.time_limit, &progress, work)?.into_iter().map(row).collect();
    drop(progress);
    output::print(&report::Sizes { args, trace: &trace, demand, rows: &rows }.render()?)?;

    for row in &rows {
        if let Err(misfit) = &row.needed {
            note!("warning: {}: {misfit}", row.subject.name);
        }
    }
    let failed: Vec<&str> =
        rows.iter().filter(|row| row.failure.is_some()).map(|row| row.subject.name).collect();
    let heap = args.heap.unwrap_or(0);
    ensure!(
        failed.is_empty(),
        CheckFailed(format!("the trace does not fit {heap} bytes on {}", failed.join(", ")))
    );
    ensure!(
        args.heap.is_none() || !rows.iter().any(Row::is_out_of_time),
        CheckFailed(format!("there was no time to try {heap} bytes on every allocator"))
    );
    Ok(())
}

/// The heap of `job` plus the margin, rounded, and raised until it works wherever it starts.
fn recommend(job: Job<'_>, margin: u16) -> Result<Option<usize>> {
    let round = |bytes: usize| bytes.next_multiple_of((bytes.next_power_of_two() / 64).max(64));
    let mut heap = round(job.heap + (job.heap as u64 * u64::from(margin)).div_ceil(100) as usize);
    'sizes: while heap <= Host.max_heap().min(job.subject().max_heap) {
        // An array is aligned to 8. Just past a large power of two is a bad place for a buddy heap.
        let mut random = fastrand::Rng::with_seed(1);
        let others = std::iter::repeat_with(|| 8 * random.usize(..heap.max(4096) / 8));
        for shift in [8, 0].into_iter().chain(others).take(STARTS) {
            let (outcome, _) = Host::replay_shifted(Job { heap, ..job }, shift)?;
            if heap_search::verdict(outcome, heap)?.is_err() {
                heap = round(heap + 1);
                continue 'sizes;
            }
        }
        return Ok(Some(heap));
    }
    Ok(None)
}
