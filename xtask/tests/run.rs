//! `cargo xtask run`.

use std::process::Command;

fn xtask_run(arguments: &[&str]) -> (Option<i32>, String) {
    let directory = tempfile::tempdir().unwrap();
    let mut xtask = Command::new(env!("CARGO_BIN_EXE_xtask"));
    let output = xtask.current_dir(&directory).arg("run").args(arguments).output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn an_example_for_cortex_m7_runs_only_there() {
    for (flags, expected) in
        [(&[][..], 0), (&["--cpu", "cortex-m7"], 0), (&["--cpu", "cortex-m4"], 1)]
    {
        let (status, output) = xtask_run(&[&["m7_prada"], flags].concat());
        assert_eq!(output.contains("needs the memory of the Cortex-M7"), expected == 1, "{output}");
        assert_eq!(status, Some(expected), "{output}");
    }
}

#[test]
fn a_build_can_be_chosen() {
    for (flags, build) in [
        (&["--dev"][..], "the dev profile"),
        (&["--opt-level", "s", "--no-lto"], "opt-level s without LTO"),
    ] {
        let (status, output) = xtask_run(&[&["collections"], flags].concat());
        assert!(status == Some(0) && output.contains(build), "{output}");
    }
}

#[test]
fn an_unknown_example_is_named() {
    let (status, output) = xtask_run(&["no_such_example"]);
    assert_eq!(status, Some(1));
    assert!(output.contains("no_such_example") && output.contains("collections"), "{output}");
}

#[test]
fn a_hang_is_stopped_at_the_limit() {
    let (status, output) = xtask_run(&["hang", "--bin", "--time-limit", "1"]);
    assert_eq!(status, Some(1));
    assert!(output.contains("`hang` did not finish within 1s"), "{output}");
}

#[test]
fn a_fault_is_reported_with_its_address_and_its_status_passed_on() {
    for cpu in ["cortex-m0", "cortex-m4"] {
        let (status, output) = xtask_run(&["fault", "--bin", "--cpu", cpu]);
        assert_eq!(status, Some(102));
        assert!(output.contains("hard fault at 0x"), "{output}");
    }
}
