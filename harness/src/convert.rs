//! `steadyheap convert`.

use std::path::PathBuf;

use anyhow::Result;

use crate::trace::Reading;
use crate::{help, output};

const EXAMPLES: &[(&str, &str)] = &[
    ("Turn a log of valgrind into a trace", "convert my.log > my.trace"),
    ("See the text format", "convert expat"),
];

#[derive(clap::Args)]
#[command(after_help = help::footer("", EXAMPLES))]
pub struct Args {
    /// A trace, recording or log, `-` for standard input, or a built-in workload
    file: PathBuf,

    #[command(flatten)]
    reading: Reading,
}

pub fn run(args: &Args) -> Result<()> {
    let trace = args.reading.load(&args.file)?;
    output::print_with(|stdout| steadyheap_trace::write(&trace, stdout))
}
