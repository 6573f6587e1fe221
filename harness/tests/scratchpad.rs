//! `steadyheap scratchpad`, and the example.

use std::time::Duration;

use serde_json::Value;
use steadyheap_cross::{Board, Ending, Program, Qemu, Target};
use steadyheap_rig::{boot, firmware, json, number, steadyheap};

const EXAMPLE: Program = Program::Example("scratchpad");

/// The accesses to the best subset that fits, with no byte lost to alignment.
fn optimum(candidates: &[Value], capacity: f64) -> f64 {
    let all: Vec<_> = candidates
        .iter()
        .map(|it| (it["phase"].as_u64(), number(it, "bytes"), number(it, "accesses")))
        .collect();
    let served = |bits: usize| {
        let members =
            || all.iter().enumerate().filter(move |(at, _)| bits >> at & 1 == 1).map(|(_, it)| it);
        let fits = |phase| {
            members().filter(|it| it.0.is_none_or(|own| own == phase)).map(|it| it.1).sum::<f64>()
                <= capacity
        };
        if (0..3).all(fits) { members().map(|it| it.2).sum() } else { 0.0 }
    };
    (0..1 << all.len()).map(served).fold(0.0, f64::max)
}

/// `cargo xtask figures` reads what this prints.
#[test]
fn each_size_gets_95_percent_of_the_best_gain_and_the_same_result() {
    let profile = json(&format!("scratchpad {}", firmware(EXAMPLE, Target::V7em)), "");
    let candidates = profile["candidates"].as_array().unwrap();
    let sum = |key: &str, names: &str| -> f64 {
        let is_named =
            |it: &&Value| names.is_empty() || names.split(' ').any(|name| it["name"] == name);
        candidates.iter().filter(is_named).map(|it| number(it, key)).sum()
    };
    let output = boot(EXAMPLE, Target::V7em);
    assert!(
        output.starts_with("fast 0 bytes: ->") && output.contains("all results are equal"),
        "{output}"
    );
    let mut sizes = 0;
    for (line, bytes) in
        output.lines().zip(steadyheap_rig::figures(&output, "fast")).skip(1).take(7)
    {
        let (served, best) = (sum("accesses", line), optimum(candidates, bytes));
        let cycles = served + 20.0 * (sum("accesses", "") - served);
        println!(
            "{:.0}%: {:.1}% of the best gain, {cycles} cycles of {}",
            100.0 * bytes / sum("bytes", ""),
            100.0 * served / best,
            20.0 * sum("accesses", "")
        );
        assert!((0.95..=1.0).contains(&(served / best)), "{line}");
        sizes += 1;
    }
    assert_eq!(sizes, 7);
}

#[test]
fn the_profile_counts_what_the_source_says_on_every_target() {
    for target in Target::WITH_FPU {
        let profile = json(&format!("scratchpad {}", firmware(EXAMPLE, target)), "");
        let row = |name: &str| {
            profile["candidates"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap()
        };
        // One read for each of 4 x 256 samples, and none for filling it at start-up.
        assert_eq!([&row("CALIBRATION")["accesses"], &row("CALIBRATION")["bytes"]], [1024, 600]);
        assert!(
            number(row("FILTER"), "accesses") > 8192.0
                && number(row("TASK_STACK"), "accesses") > 1000.0
        );
    }
}

#[test]
fn a_profile_from_a_file_sets_the_ranks() {
    let command = format!("scratchpad {} --profile -", firmware(EXAMPLE, Target::V7em));
    let output = steadyheap(
        &format!("{command} --format rust"),
        "Name;Accesses\r\nLOG;1.600\r\nTAPS;15\r\n",
    );
    assert!(
        output.stdout.contains("{\n    LOG,\n    TAPS,\n")
            && output.stdout.contains("1600 => [0x1]"),
        "{}",
        output.stdout
    );
    assert!(output.stderr.contains("`WINDOW` is not listed"));
    for (rows, cause) in [
        ("NOPE,1", "2: the program has no candidate"),
        ("LOG,1\nLOG,1", "3: `LOG` is listed twice"),
        ("LOG,-1", "not from 0"),
    ] {
        let output = steadyheap(&command, format!("name,accesses\n{rows}"));
        assert!(output.status == 2 && output.stderr.contains(cause), "{}", output.stderr);
    }
}

#[test]
fn a_profile_may_be_saved_as_lifetimes_may() {
    let command = format!("scratchpad {} --profile -", firmware(EXAMPLE, Target::V7em));
    let plain = "name,accesses\nLOG,1600\nTAPS,15\n";
    let (expected, own) =
        (json(&command, plain), steadyheap(&format!("{command} --format csv"), plain));
    let utf16: Vec<u8> =
        plain.replace(',', "\t").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (input, warning) in [
        (
            &b"Counts, by DWT\n\nAccesses;Name\n1.600;LOG\n15;TAPS\n"[..],
            "line 1 is above the header",
        ),
        (b"name,accesses\nLOG,\"1,600\"\nTAPS,15\nTotal,1615\n", "line 4 sums the others up"),
        (
            b"name,accesses,note\nLOG,1.600E+03,Z\xe4hler\nTAPS,0xf\n",
            "the column `note` is ignored",
        ),
        (b"LOG,1600\rTAPS,15", ""),
        (&utf16, ""),
        (own.stdout.as_bytes(), ""),
    ] {
        assert_eq!(json(&command, input), expected);
        let stderr = steadyheap(&command, input).stderr;
        assert!(
            stderr.contains(warning) && stderr.contains("ignored") != warning.is_empty(),
            "{stderr}"
        );
    }
    assert_eq!(steadyheap(&command, format!("{plain}Total,1616\n")).status, 2);
}

#[test]
fn a_function_that_calls_out_is_refused() {
    let elf = firmware(Program::Bin("scratchpad_mistakes"), Target::V7em);
    let output = steadyheap(&format!("scratchpad {elf} --check"), "");
    assert!(
        output.status == 1 && output.stderr.contains("`LOOK_UP` cannot run from a copy"),
        "{}",
        output.stderr
    );
    assert!(output.stderr.contains("panic_bounds_check"), "{}", output.stderr);
    // It reads the size of a DTCM that is not there.
    let run = Qemu::new(Board::An500, elf.as_ref()).capture(Duration::from_secs(60)).unwrap();
    assert_eq!(run.ending, Ending::Exited(0));
    let output = steadyheap(
        &format!("scratchpad {}", firmware(Program::Bin("plan_cost"), Target::V7em)),
        "",
    );
    assert!(output.status == 2 && output.stderr.contains("no candidates"));
}
