//! `cargo xtask test`.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};
use std::thread;

use anyhow::{Result, bail, ensure};
use serde_json::Value;
use steadyheap_cross::{LIBRARIES, Target, Toolchain, checkout};

use crate::steps::{Lane, run_lanes};
use crate::{cargo, run, setup};

/// The firmware packages, each a workspace of its own, and the targets of a run of clippy. Cargo
/// joins the features of a run's targets, and those for Arm and for RISC-V exclude one another.
const FIRMWARE: [(&str, &[Target]); 7] = [
    ("firmware", &Target::WITH_FPU),
    ("firmware/testing/conformance", &[Target::V6m]),
    ("firmware/testing/conformance", &[Target::Riscv32imc]),
    ("firmware/testing/footprint", &[Target::V6m]),
    ("firmware/testing/guest", &Target::WITH_FPU),
    ("firmware/c", &Target::WITH_FPU),
    ("firmware/starter", &Target::WITH_FPU),
];

/// The files of tests that take longest. They start first, so that none runs alone at the end.
const LONG_TESTS: [&str; 4] = ["chips", "install", "examples", "builds"];

const BUILD_TESTS: &str = "test --locked --workspace --no-run";

const LOOM_TESTS: [&str; 2] = [
    "--package steadyheap-common --features spin --test loom",
    "--package steadyheap-stackpager --lib --profile test",
];

pub fn run_all() -> Result<()> {
    setup::ensure(&Target::TESTED)?;
    setup::ensure_linters()?;
    setup::ensure_c_compiler()?;
    setup::ensure_source()?;
    run(cargo("fmt --all --check"))?;
    for package in BTreeSet::from(FIRMWARE.map(|(package, _)| package)) {
        run(cargo(&format!("fmt --check --manifest-path {package}/Cargo.toml")))?;
    }
    run(cargo("fmt --check --manifest-path firmware/testing/programs/Cargo.toml"))?;
    run_lanes(vec![host(), embedded()?, loom()], 3)?;
    // Many tests keep only one core busy, or wait for a build of firmware.
    run_lanes(tests()?, thread::available_parallelism().map_or(1, usize::from).min(3) + 1)
}

fn host() -> Lane {
    let mut doc =
        cargo("doc --locked --workspace --all-features --no-deps --document-private-items");
    doc.env("RUSTDOCFLAGS", "-D warnings");
    vec![
        cargo("check --locked --workspace"),
        cargo("clippy --locked --workspace --all-targets --all-features -- -D warnings"),
        doc,
        cargo(BUILD_TESTS),
    ]
}

fn embedded() -> Result<Lane> {
    let mut lane = Lane::new();
    // Only the targets that need it pay for a build of `core`.
    let (installed, others): (Vec<Target>, Vec<Target>) =
        Target::TESTED.iter().partition(|&&target| Toolchain::not_installed(&[target]).is_empty());
    for targets in [installed, others].iter().filter(|targets| !targets.is_empty()) {
        for (subcommand, flags) in
            [("check", &[][..]), ("clippy", &["--all-features", "--", "-D", "warnings"])]
        {
            let mut command = Toolchain::find_for(targets)?.cargo_for(subcommand, targets);
            command.current_dir(checkout()).arg("--locked");
            command.args(LIBRARIES.iter().flat_map(|library| ["--package", library])).args(flags);
            lane.push(command);
        }
    }
    for (package, targets) in FIRMWARE {
        let mut clippy = Toolchain::find_for(targets)?.cargo_for("clippy", targets);
        clippy.current_dir(checkout().join(package)).arg("--locked");
        if package == "firmware" {
            clippy.args(["--workspace", "--lib", "--bins", "--examples"]);
        }
        clippy.args(["--", "-D", "warnings"]);
        lane.push(clippy);
    }
    Ok(lane)
}

fn loom() -> Lane {
    let lint = LOOM_TESTS.map(|tests| with_loom("clippy", tests, "-- -D warnings"));
    lint.into_iter().chain(LOOM_TESTS.map(|tests| with_loom("test", tests, ""))).collect()
}

/// What `cargo test --workspace` would run, in parts.
fn tests() -> Result<Vec<Lane>> {
    let mut build = cargo(&format!("{BUILD_TESTS} --quiet --message-format=json"));
    let output = build.stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "cannot list the tests");
    let mut parts = BTreeSet::from(["--doc".to_owned()]);
    for line in String::from_utf8(output.stdout)?.lines() {
        let message: Value = serde_json::from_str(line)?;
        if message["profile"]["test"] == true {
            let target = &message["target"];
            parts.insert(match (target["kind"][0].as_str(), target["name"].as_str()) {
                (Some(kind @ ("test" | "bin" | "example" | "bench")), Some(name)) => {
                    format!("--{kind} {name}")
                }
                (Some(_), Some(_)) => "--lib".to_owned(),
                _ => bail!("cargo built a test without a name: {line}"),
            });
        }
    }
    let long = LONG_TESTS.map(|name| format!("--test {name}"));
    for part in &long {
        ensure!(parts.remove(part), "cargo did not build `{part}`");
    }
    let lane = |part| vec![cargo(&format!("test --locked --workspace {part}"))];
    Ok(long.into_iter().chain(parts).map(lane).collect())
}

/// The flag changes every crate, so these builds have a directory of their own.
fn with_loom(subcommand: &str, tests: &str, rest: &str) -> Command {
    let mut command =
        cargo(&format!("{subcommand} --locked {tests} --target-dir target/loom {rest}"));
    command.env("RUSTFLAGS", "--cfg loom");
    command
}
