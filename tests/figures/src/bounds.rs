//! The bounds of the allocators' calls in the replay guest.

use steadyheap_cross::Program;
use steadyheap_replay::{SUBJECTS, Subject};
use steadyheap_rig::{firmware, json, number, rows};

use crate::markdown::{Row, table, whole};
use crate::workloads::compare;
use crate::{CORES, CORTEX_M4, Core};

const KEYS: [&str; 5] = ["instructions", "cycles", "masked_cycles", "stack_bytes", "code_bytes"];
const COLUMNS: &str = "instructions | cycles | cycles masked | stack bytes | code bytes";

/// The peers' calls that have a bound. Their others loop.
const OF_PEERS: [&str; 5] =
    ["rlsf_alloc", "rlsf_free", "embedded_alloc_alloc", "embedded_alloc_free", "talc_free"];

/// A function of the guest whose bound is published.
#[derive(Clone, Copy)]
pub struct Call {
    /// The allocator.
    pub subject: &'static Subject,
    /// `alloc`, `place` or `free`.
    kind: &'static str,
    /// Whether this is the second bound of the function, for alignments up to 8.
    is_low_align: bool,
}

impl Call {
    /// All of them, ours first.
    pub fn all() -> impl Iterator<Item = Self> {
        let kinds = [("alloc", true), ("alloc", false), ("place", false), ("free", false)];
        let of =
            move |subject| kinds.map(|(kind, is_low_align)| Self { subject, kind, is_low_align });
        SUBJECTS.iter().flat_map(of).filter(Self::is_published)
    }

    fn is_published(&self) -> bool {
        let Subject { ours, on_request, guarantee, placing, .. } = self.subject;
        match self.kind {
            _ if self.is_low_align => self.has_two_bounds(),
            _ if !ours => OF_PEERS.contains(&self.function().as_str()),
            "place" => placing.is_some(),
            // A variant's plain calls are those of its heap, unless it is hardened or has its tables elsewhere.
            _ => !on_request || guarantee.is_none_or(|it| !it.tables),
        }
    }

    fn has_two_bounds(&self) -> bool {
        self.kind == "alloc" && self.subject.name.starts_with("tlsf")
    }

    /// Its symbol.
    pub fn function(&self) -> String {
        format!("{}_{}", self.subject.symbol, self.kind)
    }

    /// The name of the table that has it.
    pub fn table(&self) -> &'static str {
        if self.subject.on_request || self.kind == "place" { "other-bounds" } else { "bounds" }
    }

    /// Its row for a core, without figures.
    pub fn labels(&self, cpu: &str) -> Row {
        let scope = match self.is_low_align {
            true => ", alignment up to 8",
            false if self.has_two_bounds() => ", any alignment",
            false => "",
        };
        Row::new(&[&format!("`{}`{scope}", self.function()), cpu])
    }

    /// Its row with the bounds in the guest `elf`, but without the last column, `seen`.
    pub fn bound(&self, elf: &str, cpu: &str) -> Row {
        let loops = self.subject.loop_bound.map(|bound| format!("--loop-bound {bound}"));
        let align = if self.is_low_align { "--max-align 8" } else { "" };
        let options = format!("--cpu {cpu} {align} {}", loops.unwrap_or_default());
        let bound = json(&format!("bound {elf} --function {} {options}", self.function()), "");
        self.labels(cpu).numbers(KEYS.map(|key| number(&bound, key)))
    }

    /// The `worst-case` workload is not made for the heaps that take a set.
    fn has_worst_case(&self) -> bool {
        self.subject.placing.is_none()
    }
}

fn rows_on((cpu, target): Core, name: &str) -> Vec<Row> {
    let calls: Vec<Call> = Call::all().filter(|call| call.table() == name).collect();
    let mut replayed: Vec<&str> =
        calls.iter().filter(|call| call.has_worst_case()).map(|call| call.subject.name).collect();
    replayed.dedup();
    let report = compare(&format!("worst-case --cpu {cpu} --allocator {}", replayed.join(",")));
    let seen = |call: &Call| {
        let key = if call.is_low_align { "alloc_align8" } else { call.kind };
        whole(number(rows(&report["rows"], call.subject.name)[0], &format!("{key}_max")))
    };
    let elf = firmware(Program::Guest, target);
    let row = |call: &Call| {
        call.bound(&elf, cpu).cells([if call.has_worst_case() {
            seen(call)
        } else {
            String::new()
        }])
    };
    calls.iter().map(row).collect()
}

fn of_guest(name: &str) -> String {
    let rows = CORES.into_iter().flat_map(|core| rows_on(core, name));
    table(&format!("function | core | {COLUMNS} | seen"), rows)
}

pub(crate) fn of_plain_calls() -> String {
    of_guest("bounds")
}

/// Also has the two calls that the guest lacks, from the examples that make them.
pub(crate) fn of_other_calls() -> String {
    let (cpu, target) = CORTEX_M4;
    let row = |(label, example, call): (&str, &str, &str)| {
        let elf = firmware(Program::Example(example), target);
        let report = json(&format!("bound {elf} --heap --cpu {cpu}"), "");
        let bound = report["calls"].as_array().unwrap().iter().find(|it| it["call"] == call);
        let bound = bound.unwrap_or_else(|| panic!("`{example}` has no call `{call}`"));
        Row::new(&[label, &format!("`{example}`")]).numbers(KEYS.map(|key| number(bound, key)))
    };
    let calls = [
        ("`alloc_placed` of `cama`", "m7_uncached_tables", "allocate_placed"),
        ("`maintain` of `prada`", "m7_prada", "maintain"),
    ];
    let examples = table(&format!("call on {cpu} | example | {COLUMNS}"), calls.map(row));
    format!("{}\n{examples}", of_guest("other-bounds"))
}
