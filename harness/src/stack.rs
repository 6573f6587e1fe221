//! `steadyheap stack`.

use std::borrow::Cow;
use std::fs;
use std::path::PathBuf;

use addr2line::gimli::{self, DwarfSections, EndianSlice, LittleEndian, SectionId};
use anyhow::{Context, Result, bail};
use object::{Object, ObjectSection};
use serde_json::json;
use steadyheap_bound::{Image, Segment, analyse_stacks};

use crate::bound::{Flow, listed};
use crate::output::{self, Format, Record};
use crate::{CheckFailed, help};

const EXAMPLES: &[(&str, &str)] = &[(
    "Verify the bytes that each check states, and what two tasks need outside their checks",
    "stack my.elf --task sensor_task --task radio_task",
)];

#[derive(clap::Args)]
#[command(after_help = help::footer(help::PLACE, EXAMPLES))]
pub struct Args {
    /// A linked Thumb program, with its symbols
    elf: PathBuf,

    /// A task's entry, to check what it needs outside its checks. Without one, the whole program is
    /// searched for recursion
    #[arg(long, value_name = "FUNCTION")]
    task: Vec<String>,

    #[command(flatten)]
    flow: Flow,

    /// How to print the figures
    #[arg(long, default_value = "table")]
    format: Format,
}

pub fn run(args: &Args) -> Result<()> {
    let file = args.elf.display();
    let bytes = fs::read(&args.elf).with_context(|| format!("cannot read {file}"))?;
    let image = Image::parse(&bytes).with_context(|| file.to_string())?;
    let resolve = |task: &String| image.resolve(task).with_context(|| format!("--task {task}"));
    let tasks: Vec<u32> = args.task.iter().map(resolve).collect::<Result<_>>()?;
    let stacks = analyse_stacks(&image, &tasks, &args.flow.assumptions(&image)?)
        .with_context(|| file.to_string())?;

    let sections = debug_sections(&bytes);
    let debug = sections.as_ref().and_then(debug_info);
    let (mut rows, mut findings) = (Vec::<Record>::new(), Vec::<String>::new());
    for segment in &stacks.segments {
        let &Segment { entry, is_task, stated, needed } = segment;
        let name = name(&image, debug.as_ref(), segment);
        let suggested = needed.filter(|_| !is_task).map(|bytes| bytes.next_multiple_of(8));
        let excess = needed.filter(|&needed| needed > stated.into());
        findings.extend(excess.map(|needed| match suggested {
            Some(bytes) => format!("the check in {name} states {stated} bytes: state {bytes}"),
            None => format!(
                "the task {name} needs {needed} bytes outside its checks, and may use {stated}: \
                 put its work under a check"
            ),
        }));
        let verdict = excess.map_or(needed.map_or("unknown", |_| "ok"), |_| "too small");
        let kind = if is_task { "task" } else { "check" };
        rows.push(output::record([
            ("kind", json!(kind)),
            ("name", json!(name)),
            ("address", json!(format!("{entry:#x}"))),
            ("verdict", json!(verdict)),
            ("stated", json!(stated)),
            ("needed", json!(needed)),
            ("suggested", json!(suggested)),
        ]));
    }
    findings.extend(stacks.problems.iter().map(|problem| problem.describe(&image)));

    let uncounted: Vec<String> = stacks.uncounted.iter().map(|&at| image.function(at)).collect();
    output::print(&match args.format {
        Format::Json => output::json(&json!({ "segments": rows, "uncounted": uncounted }))?,
        Format::Csv => output::csv(&rows)?,
        Format::Table if rows.is_empty() => "The program has no checks.\n".to_owned(),
        Format::Table => {
            let mut text = output::records_table(&rows, 4);
            if !uncounted.is_empty() {
                text += "\nNot counted, since they never return:\n";
                text.extend(uncounted.iter().map(|name| format!("  {name}\n")));
            }
            text
        }
    })?;
    if !findings.is_empty() {
        bail!(CheckFailed(listed("the stack is not known to be enough".to_owned(), findings)));
    }
    Ok(())
}

type DebugInfo<'a> = addr2line::Context<EndianSlice<'a, LittleEndian>>;

/// A linker may have compressed them.
fn debug_sections(elf: &[u8]) -> Option<DwarfSections<Cow<'_, [u8]>>> {
    let file = object::File::parse(elf).ok()?;
    let section = |id: SectionId| match file.section_by_name(id.name()) {
        Some(section) => section.uncompressed_data(),
        None => Ok(Cow::default()),
    };
    DwarfSections::load(section).ok()
}

fn debug_info<'a>(sections: &'a DwarfSections<Cow<'_, [u8]>>) -> Option<DebugInfo<'a>> {
    DebugInfo::from_dwarf(sections.borrow(|data| EndianSlice::new(data, LittleEndian))).ok()
}

/// The name of the function at `address`, with its generic arguments. Full debug information also has
/// a linkage name, which lacks those, and which `addr2line` prefers.
fn with_generics(debug: &DebugInfo<'_>, address: u64) -> Option<String> {
    let (mut frames, mut outermost) = (debug.find_frames(address).skip_all_loads().ok()?, None);
    while let Some(frame) = frames.next().ok()? {
        outermost = Some(frame);
    }
    let (frame, unit) = (outermost?, debug.find_dwarf_and_unit(address).skip_all_loads()?);
    match unit.entry(frame.dw_die_offset?).ok()?.attr_value(gimli::DW_AT_name) {
        Some(name) => Some(unit.attr_string(name).ok()?.to_string_lossy().into_owned()),
        None => Some(frame.function?.demangle().ok()?.into_owned()),
    }
}

/// A check is named after the function that holds its closure. Without debug information, only a
/// symbol of the newer mangling tells that.
fn name(image: &Image<'_>, debug: Option<&DebugInfo<'_>>, segment: &Segment) -> String {
    let symbol = image.function(segment.entry);
    let full = debug.and_then(|debug| with_generics(debug, segment.entry.into()));
    let holder = |name: &String| {
        let (_, generics) = name.split_once(", ").filter(|_| !segment.is_task)?;
        Some(generics.split_once("::{closure")?.0.to_owned())
    };
    full.as_ref().and_then(holder).or_else(|| holder(&symbol)).unwrap_or(symbol)
}
