//! `steadyheap bound --heap`, on `firmware/testing/programs/src/bin/heaps.rs`.

mod linked;

use std::collections::BTreeSet;
use std::process::Command;
use std::sync::LazyLock;

use linked::Elf;
use serde_json::Value;
use steadyheap_cross::{C_COMPILER, Profile, Program, Target, Toolchain, checkout};
use steadyheap_rig::{boot_file, figures, firmware, json, number, steadyheap};

const PROGRAM: Program<'_> = Program::Bin("heaps");

/// As published, and at opt-level "z" with v0 mangling.
static BUILDS: LazyLock<[String; 2]> = LazyLock::new(|| {
    let published = firmware(PROGRAM, Target::V7em);
    let small = format!("{published}-z");
    let mut cargo = Toolchain::find().unwrap().cargo("rustc", Target::V7em);
    Profile::PUBLISHED.apply(&mut cargo);
    let output = cargo
        .current_dir(checkout().join("firmware/testing/programs"))
        .args("--locked --bin heaps -- -Copt-level=z -Csymbol-mangling-version=v0".split(' '))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let built = checkout().join("target/cross").join(Target::V7em.triple()).join("release/heaps");
    std::fs::copy(built, &small).unwrap();
    [published, small]
});

/// The report, with a bound for the loops of the program's lock and hook.
fn report(elf: &str) -> Value {
    json(&format!("bound {elf} --heap --loop-bound 1"), "")
}

fn rows_of<'a>(list: &'a Value, name: &str) -> impl Iterator<Item = &'a Value> {
    list.as_array().unwrap().iter().filter(move |row| row["static"] == format!("heaps::{name}"))
}

fn call<'a>(report: &'a Value, name: &str, call: &str, first_use: bool) -> &'a Value {
    rows_of(&report["calls"], name)
        .find(|row| row["call"] == call && row["first_use"] == first_use)
        .unwrap_or_else(|| panic!("no {call} of {name} in {report:#}"))
}

#[test]
fn each_call_of_each_heap_is_found_and_has_the_figures_of_its_function() {
    for elf in &*BUILDS {
        let report = report(elf);
        for (name, further) in [
            ("MAIN", &["allocate_align8", "resize", "grow_backward"][..]),
            ("CHECKED", &[]),
            ("FRAMES", &["resize"]),
            ("HARDENED", &["allocate_align8", "resize", "grow_backward", "scrub"]),
            ("PLACED", &["resize", "allocate_in_set", "allocate_placed"]),
        ] {
            let found: BTreeSet<&str> =
                rows_of(&report["calls"], name).map(|row| row["call"].as_str().unwrap()).collect();
            let expected = ["allocate", "free"].iter().chain(further).copied().collect();
            assert_eq!(found, expected, "{name} in {elf}");

            let row = call(&report, name, "free", false);
            let address = number(row, "address") as u32;
            let alone = json(&format!("bound {elf} --function {address:#x}"), "");
            for (key, value) in alone.as_object().unwrap() {
                assert!(key == "assumptions" || row[key] == *value, "{key}: {row}");
            }
            assert!(row["assumptions"].to_string().contains("not its exhaustion hook"));
        }
    }
}

#[test]
fn tlsf_has_a_second_bound_which_max_align_gives_for_one_function() {
    for elf in &*BUILDS {
        let report = report(elf);
        let [any, low] = ["allocate", "allocate_align8"].map(|it| call(&report, "MAIN", it, false));
        assert!(any["max_align"].is_null() && low["max_align"] == 8);
        assert!(number(low, "cycles") < number(any, "cycles"), "{low} {any}");
        let says_so = |row: &Value| row["assumptions"].to_string().contains("alignments up to 8");
        assert!(says_so(low) && !says_so(any));

        let function = format!("bound {elf} --function {:#x}", number(any, "address") as u32);
        for (option, row) in [("", any), ("--max-align 8", low), ("--max-align 4", low)] {
            let alone = json(&format!("{function} {option}"), "");
            assert_eq!(
                [&alone["cycles"], &alone["max_align"]],
                [&row["cycles"], &row["max_align"]]
            );
        }
    }
}

#[test]
fn max_align_is_refused_where_it_cannot_apply() {
    let elf = Elf::of("over_aligned.s", "m4", "O2");
    let instructions = |arguments| number(&elf.bound(arguments), "instructions");
    assert_eq!([instructions("either"), instructions("either --max-align 8")], [7.0, 3.0]);
    assert_eq!(instructions("shares --max-align 8"), instructions("shares"));
    assert!(elf.run("shares --max-align 8").stderr.contains("holds for any alignment"));
    for (arguments, cause) in [
        ("always --max-align 8", "each of its paths is for an alignment above 8"),
        ("over_aligned_take --max-align 8", "each of its paths"),
        ("either --max-align 16", "expected 1, 2, 4 or 8"),
        ("either --max-align 3", "expected 1, 2, 4 or 8"),
    ] {
        let output = elf.run(arguments);
        assert!(output.status == 2 && output.stderr.contains(cause), "{}", output.stderr);
    }
    let output = steadyheap(&format!("bound {} --heap --max-align 8", elf.0.display()), "");
    assert!(output.status == 2 && output.stderr.contains("cannot be used with"));
}

#[test]
fn the_buddy_heap_comes_near_the_bounds_that_it_records_and_stays_below_them() {
    /// For the code between the stopwatch and the heap's function.
    const AROUND: f64 = 40.0;
    for elf in &*BUILDS {
        let (report, output) = (report(elf), boot_file(elf.as_ref(), Target::V7em));
        let bound =
            |name, first_use| number(call(&report, "FRAMES", name, first_use), "instructions");
        for name in ["allocate", "resize", "free"] {
            let (seen, bound) = (figures(&output, name)[0], bound(name, false));
            assert!(seen - AROUND <= bound && bound <= 1.5 * seen, "{name}: {seen} of {bound}");
        }
        let first = figures(&output, "first")[0];
        assert!(bound("allocate", false) < first && first <= bound("allocate", true), "{first}");
    }
}

#[test]
fn a_loop_of_the_lock_does_not_take_the_bound_of_the_heap_nor_the_other_way_round() {
    for elf in &*BUILDS {
        let output = steadyheap(&format!("bound {elf} --heap --format json"), "");
        assert_eq!(output.status, 1);
        assert!(output.stderr.contains("--loop-bound 0x"), "{}", output.stderr);
        let unstated: Value = serde_json::from_str(&output.stdout).unwrap();
        let unbounded = unstated["unbounded"].as_array().unwrap();
        let ours: Vec<&Value> = unbounded.iter().filter(|row| row["layer"] == "Heap").collect();
        assert_eq!(ours.len(), 3, "{ours:#?}");
        for row in ours {
            assert_eq!(row["static"], "heaps::SHARED");
            assert_eq!(row["problems"].as_array().unwrap().len(), 1, "{row}");
        }

        let stated = report(elf);
        let free = |report| call(report, "FRAMES", "free", false);
        assert_eq!(free(&stated), free(&unstated));
        let shared = call(&stated, "SHARED", "free", false)["assumptions"].to_string();
        assert!(shared.contains("stated: the first") && shared.contains("the heap records"));
    }
}

#[test]
fn a_function_that_uses_an_array_heap_needs_no_statement() {
    for elf in &*BUILDS {
        let listed =
            json(&format!("bound {elf} --function frames_in_use"), "")["assumptions"].take();
        assert!(listed.to_string().contains("ArrayHeap that was moved"), "{listed}");
    }
}

#[test]
fn the_table_and_csv_have_a_line_for_each_call() {
    let elf = &BUILDS[0];
    let calls = report(elf)["calls"].as_array().unwrap().len();
    let run =
        |options: &str| steadyheap(&format!("bound {elf} --heap --loop-bound 1 {options}"), "");
    let table = run("").stdout;
    assert_eq!(table.lines().filter(|line| line.contains("| 0x")).count(), calls, "{table}");
    let words = table.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("| allocate, first use | ArrayHeap heaps::FRAMES"), "{table}");
    assert!(words.contains("| allocate, alignment up to 8 | Heap heaps::MAIN"), "{table}");
    let csv = run("--format csv").stdout;
    assert!(csv.starts_with("call,first_use,layer,static,function,address,cpu,instructions,"));
    assert_eq!(csv.lines().count(), calls + 1);
    assert_eq!(run("--path").stdout.matches("The path with the most cycles").count(), calls);
}

#[test]
fn another_allocator_is_bounded_through_its_entries() {
    let elf = Elf::of("malloc.c -fno-builtin", "m4", "O2");
    let output = steadyheap(&format!("bound {} --heap --format json", elf.0.display()), "");
    assert!(output.status == 1 && output.stderr.contains("free has no bound"), "{}", output.stderr);
    let report: Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!(report["calls"][0]["cycles"], elf.bound("malloc")["cycles"]);
    assert_eq!([&report["calls"][0]["layer"], &report["unbounded"][0]["call"]], ["C", "free"]);
}

#[test]
fn a_file_without_a_heap_or_symbols_or_optimisation_is_named_for_what_it_is() {
    let no_heap = Elf::of("rows.s", "m33", "O2");
    let stripped = tempfile::NamedTempFile::new().unwrap();
    let mut strip = Command::new(C_COMPILER.replace("gcc", "strip"));
    assert!(strip.arg(&BUILDS[0]).arg("-o").arg(stripped.path()).status().unwrap().success());
    let dev = Toolchain::find().unwrap().build_in(PROGRAM, Target::V7em, Profile::Dev).unwrap();
    for (file, status, message) in [
        (&*no_heap.0, 2, "no allocator's call was found"),
        (stripped.path(), 2, "the file is stripped"),
        (&dev, 1, "is not optimised"),
    ] {
        let output = steadyheap(&format!("bound {} --heap", file.display()), "");
        assert_eq!(
            (output.status, output.stderr.lines().count()),
            (status, 1),
            "{}",
            output.stderr
        );
        assert!(output.stderr.contains(message), "{}", output.stderr);
    }
    for arguments in ["", "--heap --function main"] {
        let output = steadyheap(&format!("bound {} {arguments}", BUILDS[0]), "");
        assert!(output.status == 2 && output.stderr.contains("--heap"), "{}", output.stderr);
    }
}

#[test]
fn an_unknown_name_gets_the_nearest_and_one_of_an_allocator_the_option() {
    let error =
        |name: &str| steadyheap(&format!("bound {} --function {name}", BUILDS[0]), "").stderr;
    let slip = error("stopwatch::instrutcions");
    assert!(slip.contains("stopwatch::instructions") && !slip.contains("--heap"), "{slip}");
    for name in ["Heap::allocate", "tlsf_malloc", "LockedHeap::atempt"] {
        assert!(error(name).contains("--heap"), "{name}");
    }
    assert!(error("LockedHeap::atempt").lines().nth(1).unwrap().ends_with("::attempt"));
}
