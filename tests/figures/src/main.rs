//! What `cargo xtask figures` runs. It takes `--list`, or the names of tables, or nothing for all.

use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Result, bail};
use steadyheap_cross::Toolchain;
use steadyheap_figures::{TABLES, Table, listed_in, pages};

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
    for Table { name, page, seconds, traces_from, .. } in TABLES {
        let needs = traces_from.map(|variable| format!(", from {variable}")).unwrap_or_default();
        println!("{name:16}  {seconds:7}  {page}{needs}");
    }
    println!("\nThe times are rough, for two idle cores. Tables renewed together share builds.");
}

/// The tables that are named. With no name, all that can be measured here.
fn choose(names: &[String]) -> Result<Vec<&'static Table>> {
    let unset = |table: &Table| table.traces_from.filter(|variable| listed_in(variable).is_empty());
    let mut chosen = Vec::new();
    for name in names {
        let table = Table::named(name)?;
        if let Some(variable) = unset(table) {
            bail!(
                "`{name}` is of traces that are not in the checkout: list their files in {variable}"
            );
        }
        chosen.push(table);
    }
    for table in TABLES.iter().filter(|_| names.is_empty()) {
        match unset(table) {
            None => chosen.push(table),
            Some(it) => eprintln!("warning: `{}` is not renewed, as {it} is not set", table.name),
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
