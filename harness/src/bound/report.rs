//! Renders a bound.

use std::fmt::Write;

use addr2line::Loader;
use anyhow::Result;
use serde_json::{Value, json};
use steadyheap_bound::{Bound, Core, PathLine};

use super::Job;
use crate::output::{self, Format, Record, grouped};

pub struct Report<'a> {
    pub job: &'a Job<'a>,
    pub entry: u32,
    pub bound: &'a Bound,
    pub code_bytes: u64,
    /// The highest alignment that it holds for; `None` for any.
    pub max_align: Option<u32>,
    /// What the function leaves out of the call that it stands for.
    pub scope: &'a [&'a str],
}

impl Report<'_> {
    pub fn render(&self) -> Result<String> {
        match self.job.args.format {
            Format::Table => self.text(),
            Format::Csv => output::csv(&[self.record()]),
            Format::Json => output::json(&self.record()),
        }
    }

    /// `None` for a core without a timing table.
    fn cycles(&self, cycles: u64) -> Option<u64> {
        self.bound.is_timed.then_some(cycles)
    }

    pub fn record(&self) -> Record {
        let (bound, args) = (self.bound, self.job.args);
        let mut record = output::record([
            ("function", json!(self.job.image.place(self.entry))),
            ("address", json!(self.entry)),
            ("cpu", json!(self.job.cpu.name())),
            ("instructions", json!(bound.time.instructions)),
            ("cycles", json!(self.cycles(bound.time.cycles))),
            ("masked_instructions", json!(bound.masked.longest.instructions)),
            ("masked_cycles", json!(self.cycles(bound.masked.longest.cycles))),
            ("may_return_masked", json!(bound.masked.at_return)),
            ("stack_bytes", json!(bound.stack)),
            ("code_bytes", json!(self.code_bytes)),
        ]);
        if let Format::Csv = args.format {
            record.insert("assumptions".to_owned(), json!(self.assumptions().join("; ")));
        } else {
            record.insert("assumptions".to_owned(), json!(self.assumptions()));
            record.extend(args.path.then(|| ("path".to_owned(), json!(self.path_records()))));
        }
        record.insert("max_align".to_owned(), json!(self.max_align));
        record
    }

    fn assumptions(&self) -> Vec<String> {
        [self.general_assumptions(), self.bound.assumptions.clone()].concat()
    }

    pub fn brief_assumptions(&self) -> Vec<String> {
        [self.general_assumptions(), self.bound.brief_assumptions.clone()].concat()
    }

    fn general_assumptions(&self) -> Vec<String> {
        let args = self.job.args;
        let mut all: Vec<String> = self.job.cpu.reason.iter().cloned().collect();
        if self.job.is_timed() {
            all.push(format!(
                "{} flash wait states, and a RAM latency of {} cycles; no peripheral is slower",
                args.flash_wait_states, args.memory_latency
            ));
        } else {
            all.push(
                "no cycles are given, as there is no timing table for this core in Arm's manual"
                    .to_owned(),
            );
        }
        all.push(
            "no interrupt, fault or other bus master; no write to saved registers, code or literal pools".to_owned(),
        );
        if self.job.cpu.core().may_multiply_slowly() {
            all.push(format!(
                "a multiplier of {}",
                if args.fast_multiplier { "1 cycle" } else { "32 cycles" }
            ));
        }
        if self.job.cpu.core() == Core::M23 {
            all.push("a divider of 34 cycles, the slower of the two".to_owned());
        }
        all.extend(self.scope.iter().map(|&text| text.to_owned()));
        all
    }

    fn text(&self) -> Result<String> {
        let (bound, args) = (self.bound, self.job.args);
        let limit = self.max_align.map(|align| format!(", for alignments up to {align}"));
        let mut text = format!(
            "{} at {:#x}, on {}{}\n\n",
            self.job.image.place(self.entry),
            self.entry,
            self.job.cpu.name(),
            limit.unwrap_or_default()
        );
        let rows = [("longest path", bound.time), ("interrupts masked", bound.masked.longest)].map(
            |(name, count)| {
                let figures = [Some(count.instructions), self.cycles(count.cycles)];
                [name.to_owned()]
                    .into_iter()
                    .chain(figures.into_iter().flatten().map(grouped))
                    .collect()
            },
        );
        let header = ["at most", "instructions", "modelled cycles"];
        text += &output::table(&header[..2 + usize::from(self.bound.is_timed)], 1, rows);
        if bound.masked.at_return {
            text += "\nIt may return with interrupts masked; the stretch is counted up to the return.\n";
        }
        let stack = bound
            .stack
            .map_or("no bound, as its size is computed at run time".to_owned(), |bytes| {
                format!("{} bytes", grouped(bytes))
            });
        writeln!(
            text,
            "\nstack: {stack}\ncode:  {} bytes, callees included\n\nAssumptions:",
            grouped(self.code_bytes)
        )?;
        for assumption in self.assumptions() {
            writeln!(text, "- {assumption}")?;
        }
        if args.path {
            text += &self.path_text()?;
        }
        Ok(text)
    }

    pub fn path_text(&self) -> Result<String> {
        let lines = Loader::new(&self.job.args.elf).ok();
        let (unit, column) =
            if self.bound.is_timed { ("cycles", "cycles") } else { ("instructions", "") };
        let mut text =
            format!("\nThe path with the most {unit}:\n\naddress   {column:6}  instruction\n");
        let (mut function, mut source, mut any_source) = (String::new(), None, false);
        for line in &self.bound.path {
            let indent = |depth: usize| "  ".repeat(depth.min(20));
            match line {
                PathLine::Instruction { depth, address, cycles, text: insn } => {
                    let (here, at) =
                        (self.job.image.function(*address), source_line(lines.as_ref(), *address));
                    if here != function {
                        writeln!(text, "{:18}{}{here}:", "", indent(*depth))?;
                    }
                    let shown = at.as_deref().filter(|_| at != source).unwrap_or_default();
                    let cycles = self.cycles(*cycles).map(|it| it.to_string()).unwrap_or_default();
                    let row = format!(
                        "{address:#010x} {cycles:>5}  {:44} {shown}",
                        indent(*depth) + insn
                    );
                    writeln!(text, "{}", row.trim_end())?;
                    any_source |= at.is_some();
                    (function, source) = (here, at);
                }
                PathLine::Repeat { depth, times } => {
                    writeln!(text, "{:18}{}{times} times:", "", indent(*depth))?
                }
                PathLine::CutShort => text += "and so on: the path is too long to show\n",
            }
        }
        if !any_source {
            text +=
                "\nThe file has no source lines for this code: build it with debug information.\n";
        }
        Ok(text)
    }

    fn path_records(&self) -> Vec<Value> {
        let lines = Loader::new(&self.job.args.elf).ok();
        let record = |line: &PathLine| match line {
            PathLine::Instruction { depth, address, cycles, text } => json!({
                "depth": depth,
                "address": address,
                "cycles": self.cycles(*cycles),
                "instruction": text,
                "function": self.job.image.function(*address),
                "source": source_line(lines.as_ref(), *address),
            }),
            PathLine::Repeat { depth, times } => json!({ "depth": depth, "repeat": times }),
            PathLine::CutShort => json!({ "cut_short": true }),
        };
        self.bound.path.iter().map(record).collect()
    }
}

/// `file:line` of the innermost inlined code that is not Rust's own library, if there is such.
fn source_line(lines: Option<&Loader>, address: u32) -> Option<String> {
    let mut frames = lines?.find_frames(address.into()).ok()?;
    let mut innermost = None;
    while let Ok(Some(frame)) = frames.next() {
        let Some((file, line)) = frame.location.and_then(|at| at.file.zip(at.line)) else {
            continue;
        };
        let shown = format!("{file}:{line}");
        if !file.contains("/library/core/") {
            return Some(shown);
        }
        innermost.get_or_insert(shown);
    }
    innermost
}
