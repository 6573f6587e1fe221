//! `steadyheap stack`, and the bounds of `stackpager`'s loans.

use serde_json::Value;
use steadyheap_cross::{Program, Target, Toolchain, checkout};
use steadyheap_rig::{boot_file, figures, firmware, json, number, steadyheap};

fn segment<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut all = report["segments"].as_array().unwrap().iter();
    all.find(|row| row["name"].as_str().unwrap().ends_with(name)).expect(name)
}

#[test]
fn the_numbers_of_our_own_firmware_are_enough() {
    for target in Target::WITH_FPU {
        for program in [Program::Example("stack-sharing"), Program::Bin("stack_stress")] {
            let report = json(&format!("stack {} --task task", firmware(program, target)), "");
            assert!(number(segment(&report, "compress"), "needed") > 320.0);
            assert!(report["uncounted"].to_string().contains("panic_bounds_check"));
        }
    }
    let bench = firmware(Program::Bin("stack_bench"), Target::V7em);
    let output = steadyheap(&format!("stack {bench}"), "");
    assert!(!output.stdout.contains("too small") && !output.stdout.contains("unknown"));
    assert!(output.stdout.contains("large::work::flood"), "{}", output.stdout);
}

#[test]
fn each_mistake_is_named() {
    for target in Target::ALL {
        let elf = firmware(Program::Bin("stack_mistakes"), target);
        let output = steadyheap(&format!("stack {elf} --format json"), "");
        let report = serde_json::from_str(&output.stdout).unwrap();
        assert_eq!(output.status, 1);
        for (name, verdict) in [("enough", "ok"), ("too_few", "too small"), ("indirect", "unknown")]
        {
            assert_eq!(segment(&report, name)["verdict"], verdict);
        }
        // The compiler's own two frames lie above it.
        let suggested = number(segment(&report, "too_few"), "suggested");
        assert!((424.0..=456.0).contains(&suggested));
        for words in [
            &format!("too_few states 416 bytes: state {suggested}"),
            "recursion into stack_mistakes::unchecked with no check",
            "an indirect call",
        ] {
            assert!(output.stderr.contains(words), "{}", output.stderr);
        }

        let output = steadyheap(&format!("stack {elf} --task takes_424"), "");
        assert!(output.stderr.contains("needs 424 bytes outside its checks"), "{}", output.stderr);
        assert!(!output.stderr.contains("recursion"), "{}", output.stderr);
    }
}

/// The program itself sees to it that no copy goes onto the stack that a check has found too small.
/// It is built with full, compressed debug information, in which the checks must find their names too.
#[test]
fn large_closures_and_results_stay_in_place_and_are_counted() {
    for (target, level, most_copies) in
        [(Target::V6m, "0", 3.0), (Target::V6m, "s", 1.0), (Target::V7emHf, "3", 1.0)]
    {
        let mut cargo = Toolchain::find().unwrap().cargo("rustc", target);
        cargo.args("--release --locked --quiet --bin stack_copies -- -Cdebuginfo=2 -C".split(' '));
        cargo
            .arg(format!("opt-level={level}"))
            .current_dir(checkout().join("firmware/testing/programs"));
        cargo.arg("-Clink-arg=--compress-debug-sections=zlib");
        assert!(cargo.status().unwrap().success());
        let elf = checkout().join(format!("target/cross/{}/release/stack_copies", target.triple()));
        let output = boot_file(&elf, target);
        assert!(figures(&output, "copies").iter().all(|&copies| copies <= most_copies), "{output}");

        let mut report = json(&format!("stack {} --task last", elf.display()), "");
        // A job's inner check has its name too.
        report["segments"].as_array_mut().unwrap().retain(|row| row["stated"] == 5120);
        for job in ["large_closure", "large_result", "large_arguments", "large_both"] {
            // What is written also has the frames above the job's check.
            let (written, needed) =
                (figures(&output, job)[0], number(segment(&report, job), "needed"));
            assert!(
                (written - 128.0..written + 64.0).contains(&needed),
                "{job}: {needed}, {output}"
            );
        }
    }
}

#[test]
fn a_task_may_use_what_the_pool_keeps_for_it() {
    let elf = firmware(Program::Example("stack-sharing"), Target::V7em);
    let report = json(&format!("stack {elf} --task task"), "");
    let stated = number(&report["segments"][0], "stated");
    assert_eq!(stated as usize, steadyheap_stackpager::QUICK_BYTES);
}

/// Four tasks, and at most seven rounds to find adjacent pages.
#[test]
fn borrowing_and_returning_have_bounds() {
    let elf = firmware(Program::Example("stack-sharing"), Target::V7em);
    let bound = |arguments| number(&json(&format!("bound {elf} {arguments}"), ""), "instructions");
    assert!(bound("--function borrow --loop-bound 7") <= 7315.0 * 1.15);
    assert!(bound("--function give_back") <= 92.0 * 1.15);
}

#[test]
fn bad_input_is_named() {
    let elf = firmware(Program::Bin("footprint"), Target::V7em);
    assert_eq!(steadyheap(&format!("stack {elf}"), "").stdout, "The program has no checks.\n");
    for (arguments, words) in [
        ("Cargo.toml".to_owned(), "not an ELF file"),
        (format!("{elf} --task nobody"), "--task nobody"),
    ] {
        let output = steadyheap(&format!("stack {arguments}"), "");
        assert!(output.status == 2 && output.stderr.contains(words), "{}", output.stderr);
    }
}
