//! The examples and the starter, as firmware is built while it is written and when it is shipped.

use std::path::Path;
use std::time::Duration;

use object::{Object, ObjectSection, SectionKind};
use steadyheap_cross::{
    Board, Ending, OptLevel, Profile, Program, Qemu, Run, Target, Toolchain, checkout,
};
use steadyheap_rig::{firmware, firmware_in};

const SMALL: Profile = Profile::Release { level: OptLevel::S, lto: false };
const SMALLEST: Profile = Profile::Release { level: OptLevel::Z, lto: true };

fn boot(board: Board, elf: &Path) -> Run {
    let directory = tempfile::tempdir().unwrap();
    let qemu = Qemu::new(board, elf).clock_by_instructions().in_directory(directory.path());
    qemu.capture(Duration::from_secs(300)).unwrap()
}

fn run(name: &str, target: Target, profile: Profile) -> Run {
    let elf = firmware_in(Program::Example(name), target, profile);
    boot(if name.starts_with("m7_") { Board::An500 } else { Board::of(target) }, elf.as_ref())
}

fn output_of(name: &str, target: Target, profile: Profile) -> String {
    let run = run(name, target, profile);
    assert_eq!(run.ending, Ending::Exited(0), "{name}, {target:?}, {profile}:\n{}", run.output);
    run.output
}

fn examples() -> Vec<String> {
    let entries = checkout().join("firmware/examples").read_dir().unwrap();
    let names: Vec<String> = entries
        .map(|entry| entry.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned())
        .collect();
    assert!(names.len() >= 15);
    names
}

#[test]
fn every_example_runs_on_every_core_that_has_its_memory() {
    for name in examples() {
        let cores = [
            (Target::V7em, Board::An500),
            (Target::V7em, Board::An386),
            (Target::V6m, Board::Microbit),
        ];
        for &(target, board) in &cores[..if name.starts_with("m7_") { 1 } else { 3 }] {
            let run = boot(board, firmware(Program::Example(&name), target).as_ref());
            assert_eq!(run.ending, Ending::Exited(0), "{name}, {target:?}:\n{}", run.output);
        }
    }
}

/// The scheduler sets the stack limit register, which a switch to borrowed pages must move.
#[test]
fn stacks_are_shared_on_cortex_m33() {
    let output = output_of("stack-sharing", Target::V8mMainHf, Profile::PUBLISHED);
    assert!(output.contains("results correct"), "{output}");
}

#[test]
fn every_example_runs_in_the_dev_profile_on_cortex_m4() {
    for name in examples() {
        output_of(&name, Target::V7em, Profile::Dev);
    }
}

#[test]
fn every_example_whose_memory_fits_runs_in_the_dev_profile_on_cortex_m0() {
    for name in examples().iter().filter(|name| !name.starts_with("m7_")) {
        if name == "stack-sharing" {
            let output = run(name, Target::V6m, Profile::Dev).output;
            assert!(output.contains("need more RAM than the board has"), "{output}");
        } else {
            output_of(name, Target::V6m, Profile::Dev);
        }
    }
}

/// These two rest on the sizes of frames, and on what the compiler puts in line.
#[test]
fn stacks_are_shared_and_functions_are_copied_in_builds_for_size() {
    for (target, profile) in [(Target::V7em, SMALL), (Target::V6m, SMALLEST)] {
        assert!(output_of("stack-sharing", target, profile).contains("results correct"));
        assert!(output_of("scratchpad", target, profile).contains(" FILTER "));
    }
}

#[test]
fn a_function_that_calls_others_stays_in_flash() {
    let output = output_of("scratchpad", Target::V7em, Profile::Dev);
    assert!(output.contains(" FILTERED ") && !output.contains(" FILTER "), "{output}");
}

#[test]
fn a_plain_build_of_the_starter_runs_and_leaves_20_of_64_kib_free() {
    let mut cargo = Toolchain::find().unwrap().cargo("build", Target::V7em);
    Profile::Dev.apply(&mut cargo);
    cargo.current_dir(checkout().join("firmware/starter")).args(["--locked", "--quiet"]);
    assert!(cargo.status().unwrap().success());
    let elf = checkout().join("target/cross").join(Target::V7em.triple()).join("debug/starter");
    let run = boot(Board::An386, &elf);
    assert_eq!(run.ending, Ending::Exited(0), "{}", run.output);
    assert!(run.output.contains("100] takes 40 bytes of the heap"), "{}", run.output);

    let bytes = std::fs::read(elf).unwrap();
    let file = object::File::parse(&*bytes).unwrap();
    let stored = [SectionKind::Text, SectionKind::ReadOnlyData, SectionKind::Data];
    let sections = file.sections().filter(|section| stored.contains(&section.kind()));
    let flash: u64 = sections.map(|section| section.size()).sum();
    assert!((8 << 10..=44 << 10).contains(&flash), "{flash} bytes of flash");
}
