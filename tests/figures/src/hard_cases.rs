//! RAM on the traces of `harness/tests/data/heap`, which are hard on a heap's placement.

use steadyheap_cross::checkout;
use steadyheap_rig::{number, rows};

use crate::markdown::{Row, table};
use crate::workloads::compare;

/// The name of each trace, and the ending of its file.
pub const CASES: [(&str, &str); 5] = [
    ("aligned-gap-a", "trace"),
    ("aligned-reuse-a", "trace"),
    ("dma-page4096", "trace.gz"),
    ("dma-line32", "trace.gz"),
    ("grow-back-a", "trace"),
];

/// The columns of the table, behind that of the peak.
pub const ALLOCATORS: [&str; 4] = ["tlsf", "rlsf", "talc", "linked_list_allocator"];

/// The file of one of [`CASES`].
pub fn file((name, ending): (&str, &str)) -> String {
    checkout().join(format!("harness/tests/data/heap/{name}.{ending}")).display().to_string()
}

pub(crate) fn ram() -> String {
    let row = |case: (&str, &str)| {
        let options = format!("--cpu cortex-m4 --first 1 --allocator {}", ALLOCATORS.join(","));
        let report = compare(&format!("{} {options}", file(case)));
        let runs = ALLOCATORS.map(|allocator| rows(&report["rows"], allocator)[0]);
        Row::new(&[case.0])
            .numbers([number(runs[0], "peak_live")])
            .numbers(runs.map(|run| number(run, "ram")))
    };
    table(&format!("trace | peak live | {}", ALLOCATORS.join(" | ")), CASES.map(row))
}
