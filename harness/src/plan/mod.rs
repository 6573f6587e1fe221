//! `steadyheap plan`.

mod report;
mod source;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::value_parser;
use steadyheap_planner::{
    Cache, Goal, Lifetimes, Plan, Problem, Wishes, is_lifetimes, plan, plan_families,
};

use crate::output::{FormatOrRust, grouped};
use crate::progress::Progress;
use crate::trace::{Opened, Reading};
use crate::{CheckFailed, help, memory, units, workloads};

const NO_LENGTH: &str = "--length is for lifetimes that depend on `n`, and these do not";

const EXAMPLES: &[(&str, &str)] = &[
    ("Plan a built-in workload", "plan expat --time-limit 1"),
    ("Check that a table of lifetimes fits into 64 KiB", "plan my.csv --capacity 64K"),
    (
        "Write the plan of a program that repeats for ever, as Rust source",
        "plan my.trace --forever --format rust > src/my_plan.rs",
    ),
];

#[derive(clap::Args)]
#[command(after_help = help::footer("", EXAMPLES))]
pub struct Args {
    /// Lifetimes as CSV with the columns `id,lower,upper,size` and perhaps `alignment`, `gaps`, `offset` and
    /// `count`; or a trace, `-`, or a built-in workload
    file: PathBuf,

    /// Search only until the plan fits into this, and fail if it does not
    #[arg(long, value_name = "BYTES", value_parser = units::bytes::<u64>)]
    capacity: Option<u64>,

    /// Take the best plan so far after this time
    #[arg(long, value_name = "SECONDS", default_value = "20", value_parser = units::seconds)]
    time_limit: Duration,

    /// The phase that repeats never ends. Without such a phase, the whole file repeats
    #[arg(long)]
    forever: bool,

    /// Choose every offset anew, also where the column `offset` gives one
    #[arg(long)]
    ignore_offsets: bool,

    /// Plan for this `n` only, where the lifetimes depend on one
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    length: Option<u32>,

    /// Blocks that are used together, and should not evict one another. Repeat it for each group
    #[arg(long, value_name = "ID,ID,...")]
    together: Vec<String>,

    /// The sets of the cache
    #[arg(long, default_value_t = 128, requires = "together", value_parser = value_parser!(u64).range(1..=4096))]
    sets: u64,

    /// The bytes of a cache line
    #[arg(long, default_value_t = 32, requires = "together", value_parser = units::bytes::<u64>)]
    line: u64,

    /// The lines of a cache set
    #[arg(long, default_value_t = 4, requires = "together", value_parser = value_parser!(u64).range(1..=4096))]
    ways: u64,

    #[command(flatten)]
    reading: Reading,

    /// How to print the plan
    #[arg(long, default_value = "table")]
    format: FormatOrRust,
}

pub fn run(args: &Args) -> Result<()> {
    let is_line = args.line.is_power_of_two() && args.line <= 4096;
    ensure!(is_line, "--line {} is no power of two up to 4,096", args.line);
    let progress = Progress::start(1);
    progress.say(format!("reading {}", args.file.display()));
    let trace = if workloads::named_by(&args.file).is_some() {
        args.reading.load(&args.file)?
    } else {
        let opened = Opened::new(&args.file)?;
        if is_lifetimes(&opened.input) {
            let lifetimes = Lifetimes::read(&opened.shown, opened.input, args.ignore_offsets)?;
            drop(progress);
            return for_lifetimes(args, lifetimes, &opened.shown).context(opened.shown);
        }
        args.reading.read(opened)?
    };
    ensure!(args.length.is_none(), NO_LENGTH);
    progress.say(format!("planning {}", args.file.display()));
    let problem = Problem::from_trace(&trace);
    drop((trace, progress));
    for_blocks(args, &problem)
}

fn for_lifetimes(args: &Args, mut lifetimes: Lifetimes, file: &str) -> Result<()> {
    memory::set_task(format!("planning {file}"));
    if args.format.plain().is_none() && lifetimes.drop_gaps() {
        let why = "whoever gets a block from the allocator owns all of it until it is freed";
        lifetimes.warnings.push(format!("the Rust source makes no use of the gaps: {why}"));
    }
    lifetimes.warnings.iter().for_each(|warning| note!("warning: {file}: {warning}"));
    match (lifetimes.has_length(), args.length) {
        (true, None) => for_every_length(args, &lifetimes),
        (false, Some(_)) => bail!(NO_LENGTH),
        (_, n) => {
            let problem = lifetimes.problem(n.unwrap_or(1))?;
            drop(lifetimes);
            for_blocks(args, &problem)
        }
    }
}

fn for_blocks(args: &Args, problem: &Problem) -> Result<()> {
    let index = |id: &str| {
        problem.find(id).with_context(|| format!("--together: no block has the id `{id}`"))
    };
    let group = |ids: &String| ids.split(',').map(str::trim).map(index).collect();
    let wishes = Wishes {
        goal: Goal { capacity: args.capacity, deadline: Instant::now() + args.time_limit },
        for_ever: args.forever,
        cache: Cache { sets: args.sets, line: args.line, ways: args.ways },
        groups: args.together.iter().map(group).collect::<Result<_>>()?,
    };
    let progress = Progress::start(1);
    progress.say(format!("planning {} blocks", grouped(problem.blocks.len() as u64)));
    let plan = plan(problem, &wishes)?;
    drop(progress);
    if let Some(capacity) = args.capacity.filter(|&capacity| plan.bytes > capacity) {
        bail!(CheckFailed(shortfall(&plan, capacity)));
    }
    let summary = report::summary(&plan, args.forever);
    match args.format.plain() {
        Some(format) => report::blocks(problem, &plan, &summary, format),
        None => {
            let line = plan.misses.map(|_| args.line);
            source::fixed(
                &plan,
                problem.blocks.iter().map(|block| block.align).chain(line),
                &summary,
            )
        }
    }
}

fn shortfall(plan: &Plan, capacity: u64) -> String {
    let [wanted, best, least, peak] =
        [capacity, plan.bytes, plan.least, plan.peak_live].map(grouped);
    if plan.peak_live > capacity {
        format!("it does not fit into {wanted} bytes: {peak} are live at once")
    } else if plan.least > capacity {
        format!(
            "it does not fit into {wanted} bytes: {peak} are live at once, but every plan needs at least {least}"
        )
    } else {
        format!(
            "a plan within {wanted} bytes was not found in time, though one may exist: the best takes {best}, \
             and none less than {least}. Try a longer --time-limit"
        )
    }
}

fn for_every_length(args: &Args, lifetimes: &Lifetimes) -> Result<()> {
    ensure!(
        args.capacity.is_none() && !args.forever && args.together.is_empty(),
        "the lifetimes depend on `n`, so --capacity, --forever and --together need --length"
    );
    let plan = plan_families(&lifetimes.families, Instant::now() + args.time_limit)?;
    let summary = report::general_summary(&plan);
    match args.format.plain() {
        Some(format) => report::families(&lifetimes.families, &plan, &summary, format),
        None => source::general(plan, lifetimes.families.iter().map(|it| it.align), &summary),
    }
}
