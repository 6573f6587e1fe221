//! `steadyheap compare`.

mod figures;
mod html;
mod profile;
mod report;

use std::fs;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::builder::PossibleValuesParser;
use steadyheap_replay::{SUBJECTS, Subject};

use crate::heap_search::{self, Fitted};
use crate::jobs;
use crate::machine::{self, BuildOptions, Cpu, Job, Machine};
use crate::output::{self, Format};
use crate::progress::Progress;
use crate::trace::{Reading, Trace};
use crate::{CheckFailed, units, workloads};
use figures::{Calls, Cost, Fit, Row, Summary};
use profile::Profile;
use report::Comparison;

#[derive(clap::Args)]
#[command(after_help = format!("Built-in workloads: {}", workloads::names().join(", ")))]
pub struct Args {
    /// Trace files, `-` for standard input, or built-in workloads [default: every workload]
    #[arg(value_name = "TRACE")]
    traces: Vec<PathBuf>,

    /// The allocators, separated by commas [default: our heaps and their peers]
    #[arg(long = "allocator", value_name = "A,B", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(SUBJECTS.iter().map(|subject| subject.name)))]
    allocators: Vec<String>,

    /// Where to replay: on this host, or as Thumb code under QEMU
    #[arg(long, default_value = "host")]
    cpu: Cpu,

    #[command(flatten)]
    build: BuildOptions,

    /// Replay on a heap of this size, and do not search for the smallest
    #[arg(long, value_name = "BYTES", value_parser = units::bytes::<usize>)]
    heap: Option<usize>,

    /// Take the costs from the first N operations of each trace [default: all]
    #[arg(long, value_name = "N")]
    first: Option<NonZeroUsize>,

    /// Under QEMU, count instructions only: several times faster on long traces
    #[arg(long)]
    no_cycles: bool,

    /// Give up on an allocator that takes longer: for all its work on a trace on the host, or for
    /// one replay under QEMU
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = units::some_seconds)]
    time_limit: Duration,

    /// Also write a report with charts, as one self-contained page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    #[command(flatten)]
    reading: Reading,

    /// How to print the figures
    #[arg(long, default_value = "table")]
    format: Format,
}

/// The indices into [`SUBJECTS`] of those that are named, or with no names, of the `usual` ones.
pub fn select(names: &[String], usual: impl Fn(&Subject) -> bool) -> Vec<usize> {
    let wanted = |subject: &Subject| match names {
        [] => usual(subject),
        _ => names.iter().any(|name| name == subject.name),
    };
    (0..SUBJECTS.len()).filter(|&index| wanted(&SUBJECTS[index])).collect()
}

pub fn run(args: &Args) -> Result<()> {
    let build = args.cpu.build(args.build)?;
    if let Some(page) = &args.html {
        let real = |path: &PathBuf| fs::canonicalize(path).ok();
        let is_input = real(page).is_some() && args.traces.iter().any(|it| real(it) == real(page));
        ensure!(!is_input, "--html {} would overwrite a trace", page.display());
    }
    let traces: Vec<Trace> = match args.traces[..] {
        [] => workloads::all().collect::<Result<_>>()?,
        _ => jobs::load(args.reading, &args.traces)?,
    };
    let subjects = select(&args.allocators, |subject| !subject.on_request);
    let pairs = traces.len() * subjects.len();
    let progress = Progress::start(pairs);
    progress.say("building the guest".to_owned());
    let machine = machine::open(args.cpu, build, args.time_limit)?;
    for trace in &traces {
        machine.admit(trace).map_err(|error| anyhow!("{error}; use --cpu host"))?;
    }
    let max_heap = machine.max_heap();
    ensure!(
        args.heap.is_none_or(|heap| heap <= max_heap),
        "--heap is at most {max_heap} on this CPU"
    );

    let work = |job| fit(args, &*machine, job, pairs, &progress);
    let rows: Vec<Row<'_>> =
        jobs::run(&*machine, (&traces, &subjects), Some(args.time_limit), &progress, work)?;
    drop(progress);

    // That an allocator outgrows the machine, or is slow on the host, is a result. A size that the
    // user gave is a check, and a guest that does not finish may hang.
    let may_hang = |row: &Row<'_>| args.cpu != Cpu::Host && row.is_out_of_time();
    let (failed, others): (Vec<&Row<'_>>, Vec<&Row<'_>>) =
        rows.iter().partition(|row| args.heap.is_some() || may_hang(row));
    let failures: Vec<String> = failed.into_iter().filter_map(Row::complaint).collect();
    ensure!(!rows.iter().all(may_hang), CheckFailed(failures.join("\n")));

    let summaries: Vec<Summary> =
        subjects.iter().filter_map(|&subject| Summary::of(&SUBJECTS[subject], &rows)).collect();
    let comparison = Comparison { cpu: args.cpu, build, rows: &rows, summaries: &summaries };
    output::print(&comparison.render(args.format)?)?;
    if let Some(path) = &args.html {
        fs::write(path, html::page(&comparison)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }

    let warnings = others.into_iter().filter_map(Row::complaint).chain(comparison.left_out());
    warnings.for_each(|warning| note!("warning: {warning}"));
    ensure!(failures.is_empty(), CheckFailed(failures.join("\n")));
    Ok(())
}

/// Sizes the heap of `job` and measures on it. There are `jobs` in all.
fn fit(
    args: &Args,
    machine: &dyn Machine,
    job: Job<'_>,
    jobs: usize,
    progress: &Progress,
) -> Result<Fitted<Fit>> {
    let heap = match heap_search::heap_for(machine, job, args.heap, 1024, progress)? {
        Ok(heap) => heap,
        Err(misfit) => return Ok(Err(misfit)),
    };
    let job = Job { heap, ..job };
    let (report, mut costs) = machine.measure(job)?;
    costs.truncate(args.first.map_or(usize::MAX, usize::from));
    let placement = match heap_search::verdict(report.outcome, heap)? {
        Ok(done) => done.placement,
        Err(misfit) => return Ok(Err(misfit)),
    };
    let cycles = if args.no_cycles { None } else { machine.cycles(job, &costs)? };
    let profile = args
        .html
        .as_ref()
        .map(|_| Profile::take(machine, job, cycles.as_ref().unwrap_or(&costs), jobs));
    let profile = profile.transpose()?;
    let calls = Calls {
        measured: Cost::by_kind(&job.trace.ops, &costs),
        cycles: Cost::by_kind(&job.trace.ops, &cycles.unwrap_or_default()),
        bounds: machine.bounds(job.subject),
    };
    if let Some(kind) = calls.above_bound() {
        bail!(CheckFailed(format!("a call of {kind} cost more than its static bound")));
    }
    Ok(Ok(Fit {
        heap: heap as u64,
        control: report.control_bytes.into(),
        placement,
        calls,
        profile,
    }))
}
