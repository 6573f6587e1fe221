//! `steadyheap bound`.

mod cpu;
mod heap;
mod heap_report;
mod report;

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use steadyheap_bound::{
    Analysis, Assumptions, Attributes, Core, Heaps, Image, LOW_ALIGN, Model, Problem, Shape,
    analyse,
};

use crate::output::{self, Format};
use crate::{CheckFailed, help};
use cpu::{Choice, Cpu};
use report::Report;

const MOST_PROBLEMS: usize = 20;

const EXAMPLES: &[(&str, &str)] = &[
    ("Bound each call of your firmware's heaps", "bound my.elf --heap"),
    (
        "Bound one function on a chip with slow flash, and show its worst path",
        "bound my.elf --function control_step --flash-wait-states 2 --path",
    ),
    (
        "State that the first instruction of each loop in `checksum` runs at most 65 times",
        "bound my.elf --function send --loop-bound checksum=65",
    ),
];

#[derive(clap::Args)]
#[command(after_help = help::footer(help::PLACE, EXAMPLES))]
#[command(group = clap::ArgGroup::new("what").required(true))]
pub struct Args {
    /// A linked Thumb program, with its symbols
    elf: PathBuf,

    /// The function: its symbol, its demangled name or the last parts of that, or its address
    #[arg(long, value_name = "NAME", group = "what")]
    function: Option<String>,

    /// Find the calls of the program's heaps, and bound each
    #[arg(long, group = "what")]
    heap: bool,

    /// State that the function asks tlsf for no alignment above 8, which makes its bound tighter
    #[arg(long, value_name = "BYTES", conflicts_with = "heap", value_parser = low_align)]
    max_align: Option<u32>,

    /// The core. Cycles are given for Cortex-M0, M0+, M3, M4 and M23 [default: what the file was
    /// built for]
    #[arg(long)]
    cpu: Option<Cpu>,

    /// Print the path with the most cycles, with its source lines
    #[arg(long)]
    path: bool,

    /// State that a loop's first instruction runs at most N times each time the loop is entered.
    /// In a loop that tests first, that is once more than it has rounds. A function stands for all
    /// its loops, and no place for all loops
    #[arg(long, value_name = "[PLACE=]N")]
    loop_bound: Vec<String>,

    #[command(flatten)]
    flow: Flow,

    /// Extra cycles for each word read from flash
    #[arg(long, value_name = "CYCLES", default_value_t = 0)]
    flash_wait_states: u16,

    /// Extra cycles for each access to RAM
    #[arg(long, value_name = "CYCLES", default_value_t = 0)]
    memory_latency: u16,

    /// State that this Cortex-M0, M0+ or M23 multiplies in 1 cycle, not 32
    #[arg(long)]
    fast_multiplier: bool,

    /// Price every word or halfword access through a pointer as unaligned
    #[arg(long)]
    unaligned: bool,

    /// How to print the figures
    #[arg(long, default_value = "table")]
    format: Format,
}

/// Any alignment up to 8 has the same bound.
fn low_align(text: &str) -> Result<u32, String> {
    match text.parse::<u32>() {
        Ok(align) if align.is_power_of_two() && align <= LOW_ALIGN => Ok(LOW_ALIGN),
        _ => {
            Err("expected 1, 2, 4 or 8. Without this option, a bound holds for any alignment"
                .into())
        }
    }
}

/// What the user states about control flow.
#[derive(clap::Args)]
pub struct Flow {
    /// State where an indirect call or jump can go
    #[arg(long, value_name = "PLACE=TARGET,TARGET")]
    targets: Vec<String>,

    /// State that a function, or one call or jump, never comes back
    #[arg(long, value_name = "PLACE")]
    no_return: Vec<String>,
}

impl Flow {
    pub fn assumptions(&self, image: &Image<'_>) -> Result<Assumptions> {
        let mut assumptions = Assumptions::default();
        for text in &self.targets {
            assumptions.add_targets(image, text).with_context(|| format!("--targets {text}"))?;
        }
        for text in &self.no_return {
            assumptions
                .add_no_return(image, text)
                .with_context(|| format!("--no-return {text}"))?;
        }
        Ok(assumptions)
    }
}

impl Args {
    fn model(&self, core: Core) -> Model {
        Model {
            core,
            flash_wait_states: self.flash_wait_states,
            memory_latency: self.memory_latency,
            fast_multiplier: self.fast_multiplier,
            unaligned: self.unaligned,
        }
    }

    fn assumptions(&self, image: &Image<'_>, heaps: &Heaps) -> Result<Assumptions> {
        let mut assumptions = self.flow.assumptions(image)?;
        assumptions.leave_out(
            &heaps.after_move,
            "the emptying of an ArrayHeap that was moved after its first use, as a static never is, \
             or whose algorithm refuses the place where it lies",
        );
        for text in &self.loop_bound {
            assumptions
                .add_loop_bound(image, text)
                .with_context(|| format!("--loop-bound {text}"))?;
        }
        if self.heap {
            assumptions.prefer_marks();
        }
        Ok(assumptions)
    }
}

/// A file, with what the user states of it.
struct Job<'a> {
    args: &'a Args,
    image: &'a Image<'a>,
    cpu: Choice,
    assumptions: Assumptions,
}

impl Job<'_> {
    fn is_timed(&self) -> bool {
        self.cpu.core() != Core::Untimed
    }

    fn analyse(&self, entry: u32, assumptions: &Assumptions) -> Result<Analysis> {
        analyse(self.image, entry, self.args.model(self.cpu.core()), assumptions, self.args.path)
    }

    /// The analysis for `--max-align` of the function at `entry`, whose analysis without it is `whole`.
    fn narrow(&self, heaps: &Heaps, entry: u32, whole: Analysis) -> Result<Analysis> {
        let error = format!("--max-align does not apply to {}", self.image.place(entry));
        let Some(stated) = heaps.without_over_aligned(&whole, &self.assumptions) else {
            // Such code may lie behind what is refused.
            if whole.bound.is_ok() {
                note!(
                    "warning: {error}: it runs no code of tlsf that is only for alignments above 8. \
                     The bound holds for any alignment"
                );
            }
            return Ok(whole);
        };
        let narrow = self.analyse(entry, &stated)?;
        ensure!(
            !heaps.over_aligned.contains(&entry)
                && (!narrow.never_returns() || whole.never_returns()),
            "{error}: each of its paths is for an alignment above 8"
        );
        Ok(narrow)
    }

    /// Reports each `--loop-bound` that is for no loop of any of `analyses`, which are those of `what`.
    fn check_loop_bounds(&self, what: &str, analyses: &[&Analysis]) -> Result<()> {
        for stated in &self.args.loop_bound {
            let unused = analyses
                .iter()
                .map(|analysis| analysis.unused_bounds.iter().find(|it| it.text == *stated));
            let Some(unused) = unused.collect::<Option<Vec<_>>>() else { continue };
            let text = format!(
                "--loop-bound {stated}: no loop starts there, on the paths of {what} that count"
            );
            let heads: BTreeSet<u32> =
                unused.iter().flat_map(|it| it.taken_over.iter().copied()).collect();
            // Where there is no bound, the loop may lie behind what is refused.
            if heads.is_empty() || analyses.iter().all(|analysis| analysis.bound.is_err()) {
                note!("warning: {text}");
            } else {
                let heads =
                    heads.iter().map(|&head| format!("{head:#010x} {}", self.image.place(head)));
                bail!(listed(
                    format!(
                        "{text}. Correct it or leave it out, since these loops would take a more general bound"
                    ),
                    heads.collect()
                ));
            }
        }
        Ok(())
    }
}

pub fn run(args: &Args) -> Result<()> {
    let file = args.elf.display();
    let bytes = fs::read(&args.elf).with_context(|| format!("cannot read {file}"))?;
    let image = &Image::parse(&bytes).with_context(|| file.to_string())?;
    let entry = args.function.as_ref().map(|name| image.resolve(name));
    let entry = entry.transpose().with_context(|| file.to_string())?;
    let attributes = match (image.attributes(), args.cpu) {
        (Err(_), Some(_)) => Attributes::default(),
        (found, _) => found.with_context(|| format!("{file}: name its core with --cpu"))?,
    };
    let cpu = Choice::new(args.cpu, &attributes);
    cpu.warning.iter().for_each(|warning| note!("warning: {warning}"));
    let heaps = Heaps::find(image);
    let job = Job { args, image, cpu, assumptions: args.assumptions(image, &heaps)? };
    let Some(entry) = entry else { return heap::run(&job, &heaps) };

    let mut analysis = job.analyse(entry, &job.assumptions)?;
    if args.max_align.is_some() {
        analysis = job.narrow(&heaps, entry, analysis)?;
    }
    job.check_loop_bounds(&image.place(entry), &[&analysis])?;
    let bound = match &analysis.bound {
        Ok(bound) => bound,
        Err(problems) => bail!(CheckFailed(refusal(image, entry, problems))),
    };
    warn_of_shapes(image, &bound.loops);
    let (code_bytes, max_align) = (analysis.code_bytes(), args.max_align);
    output::print(&Report { job: &job, entry, bound, code_bytes, max_align, scope: &[] }.render()?)
}

/// A bound that counts the source's rounds is too low for some compiled loops.
fn warn_of_shapes(image: &Image<'_>, loops: &[(u32, Shape)]) {
    for shape in [Shape::TestsFirst, Shape::SharedHead] {
        let mut heads = loops.iter().filter(|it| it.1 == shape).map(|it| it.0);
        if let Some((head, caution)) = heads.next().zip(shape.caution()) {
            let more = match heads.count() {
                0 => String::new(),
                count => format!(" and {count} more"),
            };
            note!("warning: check the bound of the loop at {}{more}: {caution}", image.place(head));
        }
    }
}

fn refusal(image: &Image<'_>, entry: u32, problems: &[Problem]) -> String {
    let lines = problems.iter().map(|problem| problem.describe(image)).collect();
    listed(format!("{} has no bound", image.place(entry)), lines)
}

/// A heading, and the first of `problems` below it.
pub fn listed(mut text: String, problems: Vec<String>) -> String {
    for problem in problems.iter().take(MOST_PROBLEMS) {
        text += &format!("\n  {problem}");
    }
    if problems.len() > MOST_PROBLEMS {
        text += &format!("\n  and {} more", problems.len() - MOST_PROBLEMS);
    }
    text
}
