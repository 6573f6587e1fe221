//! `cargo xtask test`.

use std::process::Command;
use std::{panic, thread};

use anyhow::Result;
use steadyheap_cross::{Target, Toolchain, checkout};

use crate::{cargo, run, setup};

/// The crates that firmware links.
const LIBRARIES: [&str; 13] = [
    "steadyheap-common",
    "steadyheap-tlsf",
    "steadyheap-halffit",
    "steadyheap-buddy",
    "steadyheap-cama",
    "steadyheap-prada",
    "steadyheap-stackpager",
    "steadyheap-reclaim",
    "steadyheap-plan",
    "steadyheap-scratchpad",
    "steadyheap-collector",
    "steadyheap-record",
    "steadyheap-c",
];

/// The Cortex-M packages, each a workspace of its own, and what they have.
const FIRMWARE: [(&str, &[&str]); 4] = [
    ("firmware", &["--locked", "--lib", "--bins", "--examples"]),
    ("firmware/guest", &["--locked"]),
    ("firmware/c", &["--locked"]),
    ("firmware/starter", &["--locked"]),
];

const INSTALL_TEST: &str = "the_packages_and_a_git_url";

const LOOM_TESTS: [&str; 2] = [
    "--package steadyheap-common --features spin --test loom",
    "--package steadyheap-stackpager --lib --profile test",
];

pub fn run_all(toolchain: &Toolchain) -> Result<()> {
    setup::ensure_linters()?;
    setup::ensure_c_compiler()?;
    run(cargo("fmt --all --check"))?;
    for (package, _) in FIRMWARE {
        run(cargo(&format!("fmt --check --manifest-path {package}/Cargo.toml")))?;
    }

    run(cargo("check --locked --workspace"))?;
    run(cargo("clippy --locked --workspace --all-targets --all-features -- -D warnings"))?;
    for tests in LOOM_TESTS {
        run(with_loom("clippy", tests, "-- -D warnings"))?;
    }
    for target in Target::WITH_FPU {
        for features in [None, Some("--all-features")] {
            let mut check = toolchain.cargo("check", target);
            check.current_dir(checkout()).arg("--locked").args(features);
            check.args(LIBRARIES.iter().flat_map(|library| ["--package", library]));
            run(check)?;
        }
        for (package, flags) in FIRMWARE {
            let mut clippy = toolchain.cargo("clippy", target);
            clippy.current_dir(checkout().join(package)).args(flags).args(["--", "-D", "warnings"]);
            run(clippy)?;
        }
    }

    let mut doc =
        cargo("doc --locked --workspace --all-features --no-deps --document-private-items");
    doc.env("RUSTDOCFLAGS", "-D warnings");
    run(doc)?;

    for tests in LOOM_TESTS {
        run(with_loom("test", tests, ""))?;
    }
    run(cargo("test --locked --workspace --no-run"))?;
    // It is long, and like many others mostly keeps one core busy.
    thread::scope(|scope| {
        let install = scope.spawn(|| run(cargo("test --locked --workspace --test install")));
        let others = run(cargo(&format!("test --locked --workspace -- --skip {INSTALL_TEST}")));
        install.join().unwrap_or_else(|panic| panic::resume_unwind(panic)).and(others)
    })
}

/// The flag changes every crate, so these builds have a directory of their own.
fn with_loom(subcommand: &str, tests: &str, rest: &str) -> Command {
    let mut command =
        cargo(&format!("{subcommand} --locked {tests} --target-dir target/loom {rest}"));
    command.env("RUSTFLAGS", "--cfg loom");
    command
}
