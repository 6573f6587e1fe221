//! What the libraries promise holds in builds other than that of the published figures.

use steadyheap_cross::{OptLevel, Profile, Program, Target};
use steadyheap_rig::{firmware_in, json, number};

const SMALL: Profile = Profile::Release { level: OptLevel::S, lto: false };
const SMALLEST: Profile = Profile::Release { level: OptLevel::Z, lto: true };

fn example(name: &str, target: Target, profile: Profile) -> String {
    firmware_in(Program::Example(name), target, profile)
}

/// The command fails if a number is too small.
#[test]
fn the_numbers_of_the_stack_sharing_example_are_enough() {
    for (target, profile) in
        [(Target::V7em, Profile::Dev), (Target::V7em, SMALL), (Target::V6m, SMALLEST)]
    {
        let elf = example("stack-sharing", target, profile);
        let report = json(&format!("stack {elf} --task trial::task"), "");
        // It leaves room for a larger closure, also unoptimised.
        assert!(number(&report["segments"][0], "needed") <= 96.0, "{report}");
    }
}

/// The command fails if a call has no bound.
#[test]
fn placed_and_planned_calls_have_bounds_in_a_build_for_size() {
    for (name, call) in [
        ("m7_prada", "allocate_in_set"),
        ("m7_uncached_tables", "allocate_placed"),
        ("planned", "allocate"),
    ] {
        let report = json(&format!("bound {} --heap", example(name, Target::V7em, SMALL)), "");
        let mut calls = report["calls"].as_array().unwrap().iter();
        let row = calls.find(|row| row["call"] == call).expect(call);
        assert!(number(row, "instructions") < 2000.0, "{row}");
    }
}
