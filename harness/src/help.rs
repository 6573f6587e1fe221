//! The text below the options in `--help`.

use crate::workloads;

pub const PLACE: &str = "A PLACE is FUNCTION, FUNCTION+OFFSET or 0xADDRESS.";

pub fn workloads() -> String {
    format!("Built-in workloads: {}", workloads::names().join(", "))
}

/// `note`, unless it is empty, and then each example: what it is for, and the command's arguments.
///
/// Call a file that the user must bring `my.*`. `tests/help.rs` expects any other example to succeed.
pub fn footer(note: &str, examples: &[(&str, &str)]) -> String {
    let example = |(purpose, args): &(&str, &str)| format!("  # {purpose}\n  steadyheap {args}");
    let examples: Vec<String> = examples.iter().map(example).collect();
    format!("{note}\n\nExamples:\n{}", examples.join("\n\n")).trim_start().to_owned()
}
