//! What `cargo xtask figures` runs. It takes `--list`, or the names of tables, or nothing for all.

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, ensure};
use steadyheap_cross::Toolchain;
use steadyheap_figures::{MORE_TRACES, TABLES, Table, more_traces, pages};

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if arguments == ["--list"] {
        list();
    } else if let Err(error) = choose(&arguments).and_then(|tables| renew(&tables)) {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn list() {
    println!("{:16}  seconds  page", "table");
    for Table { name, page, seconds, needs_traces, .. } in TABLES {
        let needs = if *needs_traces { format!(", from {MORE_TRACES}") } else { String::new() };
        println!("{name:16}  {seconds:7}  {page}{needs}");
    }
    println!("\nThe times are rough, for two idle cores. Tables renewed together share builds.");
}

/// The tables that are named. With no name, all that can be measured here.
fn choose(names: &[String]) -> Result<Vec<&'static Table>> {
    let has_traces = !more_traces().is_empty();
    let mut chosen = Vec::new();
    for name in names {
        let table = Table::named(name)?;
        ensure!(
            has_traces || !table.needs_traces,
            "`{name}` is of traces that are not in the checkout: list their files in {MORE_TRACES}"
        );
        chosen.push(table);
    }
    for table in TABLES.iter().filter(|_| names.is_empty()) {
        if has_traces || !table.needs_traces {
            chosen.push(table);
        } else {
            eprintln!("warning: `{}` is not renewed, as {MORE_TRACES} is not set", table.name);
        }
    }
    Ok(chosen)
}

/// Writes each table as soon as it is measured, so that a run that is stopped loses little.
fn renew(tables: &[&Table]) -> Result<()> {
    tables.iter().try_for_each(|table| pages::ensure_place(table))?;
    let compiler = Toolchain::find()?.version()?;
    for table in tables {
        eprintln!("measuring `{}`, which takes about {} s", table.name, table.seconds);
        let start = Instant::now();
        let has_changed = pages::write(table, &(table.measure)(), &compiler)?;
        let outcome = if has_changed { "changed" } else { "is as it was" };
        println!("`{}` {outcome} in {} ({} s)", table.name, table.page, start.elapsed().as_secs());
    }
    Ok(())
}
