//! `steadyheap convert`.

use std::path::PathBuf;

use anyhow::Result;

use crate::output;
use crate::trace::Reading;

#[derive(clap::Args)]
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
