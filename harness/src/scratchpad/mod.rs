//! `steadyheap scratchpad`.

mod candidates;
mod profile;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::ValueEnum;
use foldhash::HashSet;
use serde_json::json;
use steadyheap_bound::{Image, check_movable};
use steadyheap_cross::Board;
use steadyheap_planner::ranking::{self, Bonus, Object};
use steadyheap_scratchpad::layout::kind;

use crate::output::{self, Format, FormatOrRust, Record};
use crate::{CheckFailed, help};
use candidates::Candidate;

const EXAMPLES: &[(&str, &str)] = &[
    (
        "Profile the firmware under QEMU, and write its ranking",
        "scratchpad my.elf --format rust > src/ranking.rs",
    ),
    ("Check that its functions can run from a copy", "scratchpad my.elf --check"),
];

#[derive(clap::Args)]
#[command(after_help = help::footer("", EXAMPLES))]
pub struct Args {
    /// A linked Thumb program that places a `ranking!`, with its symbols
    elf: PathBuf,

    /// Take the accesses from CSV with the columns `name` and `accesses`, and run nothing
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,

    /// Only check that the functions can run from a copy
    #[arg(long, conflicts_with = "profile")]
    check: bool,

    /// The core of the MPS2 board that runs the program. Both run ARMv6-M code too
    #[arg(long, default_value = "cortex-m4")]
    cpu: Cpu,

    /// End the profile after this time, unless the program exits or resets first
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = crate::units::seconds)]
    time_limit: Duration,

    /// How to print the ranking
    #[arg(long, default_value = "table")]
    format: FormatOrRust,
}

#[derive(Clone, Copy, ValueEnum)]
enum Cpu {
    CortexM4,
    CortexM7,
}

pub fn run(args: &Args) -> Result<()> {
    let shown = args.elf.display().to_string();
    let file = fs::read(&args.elf).with_context(|| format!("cannot read {shown}"))?;
    let image = Image::parse(&file).context(shown.clone())?;
    let candidates = candidates::read(&file, &image).context(shown)?;
    let mut code: HashSet<u32> = HashSet::default();
    for function in candidates.iter().filter(|it| it.kind == kind::FUNCTION) {
        let refused =
            |cause| CheckFailed(format!("`{}` cannot run from a copy: {cause}", function.name));
        code.extend(check_movable(&image, function.home.clone()).map_err(refused)?);
    }
    if args.check {
        return output::print("Every function among the candidates can run from a copy.\n");
    }
    let board = match args.cpu {
        Cpu::CortexM4 => Board::An386,
        Cpu::CortexM7 => Board::An500,
    };
    let accesses = match &args.profile {
        Some(path) => profile::read(path, &candidates)?,
        None => profile::measure((&file, &image), &candidates, &code, (board, args.time_limit))?,
    };

    let object = |(it, accesses): (Candidate, u64)| {
        (
            Object {
                kind: it.kind,
                size: it.home.len().max(1),
                align: it.align as usize,
                accesses,
            },
            it,
        )
    };
    let mut ranked: Vec<(Object, Candidate)> =
        candidates.into_iter().zip(accesses).map(object).collect();
    ranked.sort_by(|a, b| a.0.cmp_rank(&b.0).then_with(|| a.1.name.cmp(&b.1.name)));
    let (objects, candidates): (Vec<Object>, Vec<Candidate>) = ranked.into_iter().unzip();
    let bonus = ranking::bonus_sets(&objects);
    output::print(&match args.format.plain() {
        Some(format) => figures(&objects, &candidates, &bonus, format)?,
        None => source(&candidates, &bonus),
    })
}

fn figures(
    objects: &[Object],
    candidates: &[Candidate],
    bonus: &[Bonus],
    format: Format,
) -> Result<String> {
    let hundredths = |a: u64, b: u64| (100.0 * a as f64 / b.max(1) as f64).round() / 100.0;
    let row = |(object, it): (&Object, &Candidate)| {
        output::record([
            ("name", json!(it.name)),
            ("kind", json!(it.kind_name())),
            ("phase", json!(it.phase())),
            ("bytes", json!(it.home.len())),
            ("accesses", json!(object.accesses)),
            ("per_byte", json!(hundredths(object.accesses, object.size as u64))),
        ])
    };
    let rows: Vec<Record> = objects.iter().zip(candidates).map(row).collect();
    let (bytes, all) =
        objects.iter().fold((0, 0), |(bytes, all), it| (bytes + it.size, all + it.accesses));
    let share = |percent: usize| {
        let served = ranking::served(objects, bonus, bytes * percent / 100);
        output::record([
            ("fast_percent", json!(percent)),
            ("fast_bytes", json!(bytes * percent / 100)),
            ("accesses_percent", json!(hundredths(100 * served.min(u64::MAX / 100), all))),
        ])
    };
    let shares = [5, 10, 20, 35, 50, 75].map(share);
    match format {
        Format::Table => Ok(format!(
            "{}\n{}",
            output::records_table(&rows, 2),
            output::records_table(&shares, 0)
        )),
        Format::Json => output::json(&json!({ "candidates": rows, "served": shares })),
        Format::Csv => output::csv(&rows),
    }
}

fn source(candidates: &[Candidate], bonus: &[Bonus]) -> String {
    let names: Vec<String> = candidates.iter().map(|it| format!("    {}", it.name)).collect();
    let line = |Bonus { cut_off, set }: &Bonus| {
        let words: Vec<String> = set.iter().map(|word| format!("{word:#x}")).collect();
        format!("    {cut_off} => [{}],\n", words.join(", "))
    };
    format!(
        "// Written by `steadyheap scratchpad`.\nsteadyheap_scratchpad::ranking! {{\n{};\n{}}}\n",
        names.join(",\n"),
        bonus.iter().map(line).collect::<String>()
    )
}
