//! The flash, stack and bounds of `docs/guide/builds.md` and of the README, from `firmware/testing/footprint`.

use std::path::PathBuf;
use std::process::Command;

use object::{Object, ObjectSection};
use steadyheap_cross::{Board, Ending, OptLevel, Profile, Qemu, Target, Toolchain, checkout};
use steadyheap_rig::{allowance, json, number, published};

const PAGE: &str = include_str!("../../docs/guide/builds.md");
const README: &str = include_str!("../../README.md");

/// Each test has a directory of its own, so that none replaces a file that another reads.
fn build(
    test: &str,
    target: Target,
    programs: &[&str],
    profile: impl Fn(&mut Command) -> &str,
) -> PathBuf {
    let directory = checkout().join("target/footprint").join(test);
    let mut cargo = Toolchain::find().unwrap().cargo("build", target);
    let folder = profile(&mut cargo).to_owned();
    cargo
        .current_dir(checkout().join("firmware/testing/footprint"))
        .env("CARGO_TARGET_DIR", &directory);
    cargo.arg("--locked").args(programs.iter().flat_map(|program| ["--bin", program]));
    let output = cargo.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    directory.join(target.triple()).join(folder)
}

/// The flash beyond that of `none`, and the stack, of each program.
fn sizes(target: Target, profile: &'static str, programs: &[&str]) -> Vec<[f64; 2]> {
    let folder = build("sizes", target, &[programs, &["none"]].concat(), |cargo| {
        cargo.args(["--profile", profile]);
        if profile == "dev" { "debug" } else { profile }
    });
    let flash = |program: &str| {
        let bytes = std::fs::read(folder.join(program)).unwrap();
        let elf = object::File::parse(&*bytes).unwrap();
        let sections = [".text", ".rodata", ".data"].map(|name| elf.section_by_name(name));
        sections.into_iter().flatten().map(|section| section.size() as f64).sum::<f64>()
    };
    let stack = |program: &str| {
        let elf = folder.join(program);
        let run =
            Qemu::new(Board::An386, &elf).capture(std::time::Duration::from_secs(60)).unwrap();
        assert_eq!(run.ending, Ending::Exited(0), "{program}, {profile}");
        run.output.trim().parse::<f64>().unwrap()
    };
    programs.iter().map(|program| [flash(program) - flash("none"), stack(program)]).collect()
}

/// The row as it should read, if one of `cells` is above what the page says.
fn stale(start: &str, cells: &[[f64; 2]], allowance: f64) -> String {
    let (old, new) = (published(PAGE, start), cells.as_flattened());
    if old.len() == new.len() && new.iter().zip(old).all(|(&new, old)| new <= old * allowance) {
        return String::new();
    }
    let cells: String =
        cells.iter().map(|[first, second]| format!(" {first} / {second} |")).collect();
    format!("{start}{cells}\n")
}

#[test]
fn no_heap_takes_more_flash_or_stack_than_is_published() {
    let programs =
        ["tlsf", "tlsf_array", "halffit", "halffit_array", "buddy", "embedded_alloc", "talc"];
    // With what tlsf and halffit must stay within, whatever the page says.
    let profiles = [
        ("dev", "dev", [18_000.0, 750.0 * allowance(PAGE)]),
        ("deps", "dev, dependencies at \"s\"", [9_000.0, 400.0]),
        ("s-no-lto", "\"s\", no LTO", [2_800.0, 400.0]),
        ("z", "\"z\", LTO", [1_500.0 * allowance(PAGE), 400.0]),
        ("release", "3, LTO", [3_600.0, 400.0]),
    ];
    let mut wrong = String::new();
    for (profile, label, limits) in profiles {
        let found = sizes(Target::V6m, profile, &programs);
        for (program, [flash, stack]) in programs.iter().zip(&found).take(4) {
            assert!(
                *flash <= limits[0] && *stack <= limits[1],
                "{program}, {label}: {flash} / {stack}"
            );
        }
        // Debug assertions hold the paths of source files.
        let paths = if label.starts_with("dev") { 1.1 } else { 1.0 };
        wrong += &stale(&format!("| {label} |"), &found, allowance(PAGE) * paths);
    }

    let rows = [
        ("**steadyheap-tlsf**", "tlsf"),
        ("**steadyheap-halffit**", "halffit"),
        ("**steadyheap-buddy**", "buddy"),
        ("rlsf", "rlsf"),
        ("embedded-alloc", "embedded_alloc"),
        ("talc", "talc"),
        ("linked_list_allocator", "linked_list_allocator"),
        ("buddy_system_allocator", "buddy_system_allocator"),
    ];
    let [fast, small] =
        ["release", "z"].map(|profile| sizes(Target::V7em, profile, &rows.map(|row| row.1)));
    for (index, (label, _)) in rows.into_iter().enumerate() {
        let (old, new) =
            (published(README, &format!("| {label} |")), [fast[index][0], small[index][0]]);
        let near = |(new, old): (&f64, &f64)| new.max(*old) <= new.min(*old) * allowance(PAGE);
        if old.len() < 2 || !new.iter().rev().zip(old.iter().rev()).all(near) {
            wrong += &format!("README, {label}: {} / {}\n", new[0], new[1]);
        }
    }
    assert!(wrong.is_empty(), "these differ from the published figures:\n{wrong}");
}

fn bounds_hold(target: Target, cpu: &str) {
    let (allowance, mut wrong) = (allowance(PAGE), String::new());
    for (level, lto) in
        OptLevel::OPTIMISED.into_iter().flat_map(|level| [(level, true), (level, false)])
    {
        let profile = Profile::Release { level, lto };
        let folder = build(cpu, target, &["calls", "tlsf", "tlsf_array"], |cargo| {
            profile.apply(cargo);
            "release"
        });
        // The command fails for a call that has no bound.
        let bound = |program: &str, what: &str| {
            json(&format!("bound {} {what} --cpu {cpu}", folder.join(program).display()), "")
        };
        let cycles = |heap: &str| {
            ["alloc", "free"]
                .map(|call| number(&bound("calls", &format!("--function {heap}_{call}")), "cycles"))
        };
        let heaps = ["tlsf", "embedded_alloc", "halffit", "buddy", "cama", "prada"].map(cycles);
        for heap in [
            "tlsf_hardened",
            "halffit_hardened",
            "tlsf_banks",
            "halffit_array",
            "buddy_array",
            "cama_array",
            "prada_array",
        ] {
            assert!(cycles(heap).iter().all(|&cycles| cycles > 100.0), "{heap}, {profile}");
        }
        let [tlsf, peer, ..] = heaps;
        assert!(
            tlsf[0] < peer[0] * allowance && tlsf[1] < peer[1] * allowance,
            "{profile}: {tlsf:?}, {peer:?}"
        );

        let allocate = |program: &str, layer: &str, first_use: bool| {
            let report = bound(program, "--heap");
            let mut calls = report["calls"].as_array().unwrap().iter();
            let is_wanted = |call: &&serde_json::Value| {
                call["call"] == "allocate"
                    && call["layer"] == layer
                    && call["first_use"] == first_use
            };
            number(calls.find(is_wanted).unwrap(), "cycles")
        };
        let more = [false, true].map(|first| {
            allocate("tlsf_array", "ArrayHeap", first) - allocate("tlsf", "Heap", false)
        });
        if profile == Profile::PUBLISHED {
            assert!(
                more[0] <= if allowance == 1.0 { 10.0 } else { 20.0 },
                "an ArrayHeap takes {} cycles more",
                more[0]
            );
        }
        let start = format!("| {cpu} | {} | {} |", level.name(), if lto { "yes" } else { "no" });
        wrong += &stale(&start, &[&heaps[..], &[more]].concat(), allowance);
    }
    assert!(wrong.is_empty(), "these are above the published figures, or missing:\n{wrong}");
}

#[test]
fn each_heap_has_a_bound_in_each_build_for_cortex_m4() {
    bounds_hold(Target::V7em, "cortex-m4");
}

#[test]
fn each_heap_has_a_bound_in_each_build_for_cortex_m0plus() {
    bounds_hold(Target::V6m, "cortex-m0plus");
}
