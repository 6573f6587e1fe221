//! `cargo xtask fuzz`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use steadyheap_cross::{checkout, succeeds};

use crate::{cargo, run, setup};

/// Their inputs are rows of this many bytes: a head, and then steps.
const HEAPS: ([&str; 5], usize) = (["tlsf", "halffit", "buddy", "cama", "prada"], 8);

/// Runs `targets`, or else all, under AddressSanitizer. One that fails does not stop the others.
pub fn run_targets(targets: &[String], seconds: u32) -> Result<()> {
    let mut known: Vec<String> = Vec::new();
    for entry in checkout().join("fuzz/targets").read_dir()? {
        known.extend(entry?.path().file_stem().map(|stem| stem.to_string_lossy().into_owned()));
    }
    known.sort();
    if let Some(unknown) = targets.iter().find(|target| !known.contains(target)) {
        bail!("there is no target `{unknown}`; there are {}", known.join(", "));
    }
    setup::ensure_nightly()?;
    if !succeeds("cargo", &["fuzz", "--version"]) {
        run(cargo("install --locked cargo-fuzz"))?;
    }
    let mut failed: Vec<String> = Vec::new();
    for target in if targets.is_empty() { &known } else { targets } {
        if let Some(file) = fuzz(target, seconds)? {
            failed.push(format!("{target}: {}", file.display()));
        }
    }
    ensure!(failed.is_empty(), "faults were found:\n  {}", failed.join("\n  "));
    Ok(())
}

/// Returns the file that shows a fault, if there is one.
fn fuzz(target: &str, seconds: u32) -> Result<Option<PathBuf>> {
    let options = "--debug-assertions --release --codegen-units 16 --target-dir target/fuzz";
    let host = Command::new("rustc").args(["--print", "host-tuple"]).output()?.stdout;
    let host = String::from_utf8(host)?.trim().to_owned();
    let mut build = cargo(&format!("+nightly fuzz build {options} --target {host} {target}"));
    build.env("CARGO_PROFILE_RELEASE_LTO", "false");
    run(build)?;

    let program = checkout().join("target/fuzz").join(host).join("release").join(target);
    let [corpus, artifacts] =
        ["corpus", "artifacts"].map(|it| checkout().join("fuzz").join(it).join(target));
    fs::create_dir_all(&corpus).and_then(|()| fs::create_dir_all(&artifacts))?;
    let found = artifacts.join("input");
    let mut command = Command::new(&program);
    command.current_dir(checkout()).arg(corpus).args(["-timeout=20", "-dict=fuzz/words.dict"]);
    command.args(["-verbosity=0", "-print_funcs=0", "-print_final_stats=1", "-max_len=2048"]);
    command.arg(format!("-max_total_time={seconds}"));
    command.arg(format!("-exact_artifact_path={}", found.display()));
    if run(command).is_ok() {
        return Ok(None);
    }
    let input = fs::read(&found).context("the fuzzer failed, and left no input")?;
    let (small, is_heap) = (artifacts.join("minimised"), HEAPS.0.contains(&target));
    let fails = |input: &[u8], trace: Option<&Path>| {
        let mut command = Command::new(&program);
        command.arg(&small).args(["-timeout=20", "-exact_artifact_path=/dev/null"]);
        command.envs(trace.map(|trace| ("STEADYHEAP_TRACE_TO", trace)));
        command.env("ASAN_OPTIONS", "symbolize=0").env("RUST_BACKTRACE", "0");
        let status = fs::write(&small, input).and_then(|()| command.stderr(Stdio::null()).status());
        status.is_ok_and(|status| !status.success())
    };
    eprintln!("minimising {} bytes", input.len());
    let input = minimise(input, if is_heap { HEAPS.1 } else { 1 }, |input| fails(input, None));
    let trace = is_heap.then(|| artifacts.join("minimised.trace"));
    fails(&input, trace.as_deref());
    Ok(Some(trace.unwrap_or(small)))
}

/// Drops runs of rows, and clears the bytes of the first row, for as long as the input `fails`. For a
/// heap, zeros there are the default configuration and an aligned region.
fn minimise(mut input: Vec<u8>, row: usize, fails: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    loop {
        let before = input.clone();
        for at in 0..row.min(input.len()) {
            let byte = std::mem::take(&mut input[at]);
            if byte != 0 && !fails(&input) {
                input[at] = byte;
            }
        }
        for len in (0..12).rev().map(|power| row << power) {
            let mut at = row;
            while at + len <= input.len() {
                let shorter = [&input[..at], &input[at + len..]].concat();
                if fails(&shorter) { input = shorter } else { at += len }
            }
        }
        if input == before {
            return input;
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_rows_that_matter_stay() {
        let fails = |input: &[u8]| input[1] == 1 && input.contains(&20) && input.contains(&91);
        let input = [7].into_iter().chain(1..100).collect();
        assert_eq!(super::minimise(input, 2, fails), [0, 1, 20, 21, 90, 91]);
    }
}
