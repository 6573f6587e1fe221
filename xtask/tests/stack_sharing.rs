//! `stackpager` under QEMU, with the clock tied to instructions.

use std::time::Duration;

use steadyheap_cross::{Board, Ending, Program, Qemu, Target, Toolchain};

fn output_of(program: Program, target: Target) -> String {
    let elf = Toolchain::find().unwrap().build(program, target).unwrap();
    let qemu = Qemu::new(Board::of(target), &elf).clock_by_instructions();
    let run = qemu.capture(Duration::from_secs(300)).unwrap();
    assert_eq!(run.ending, Ending::Exited(0), "{}", run.output);
    run.output
}

/// The number after each `word`.
fn figures(output: &str, word: &str) -> Vec<f64> {
    let words: Vec<_> = output.split_whitespace().collect();
    let found = words.windows(2).filter(|pair| pair[0] == word);
    found.map(|pair| pair[1].parse().unwrap()).collect()
}

#[test]
fn the_example_overflows_alone_and_completes_with_sharing() {
    for target in Target::WITH_FPU {
        let output = output_of(Program::Example("stack-sharing"), target);
        assert!(output.contains("sharing off: stack overflow in task 1"), "{output}");
        assert!(figures(&output, "correct,")[0] > 0.0, "{output}");
    }
}

#[test]
fn no_tick_period_damages_a_canary_or_a_result() {
    for target in Target::WITH_FPU {
        let output = output_of(Program::Bin("stack_stress"), target);
        for (word, least) in [("completed", 200.0), ("overflowed", 20.0), ("loans", 5000.0)] {
            assert!(figures(&output, word)[0] >= least, "{output}");
        }
        assert!(output.contains("a single stack: detected"), "{output}");
    }
}

/// With `--nocapture`, this prints the figures of `docs/benchmarks.md`.
#[test]
fn a_check_stays_cheap() {
    let output = output_of(Program::Bin("stack_bench"), Target::V7em);
    println!("{output}");
    assert!((1.0..=6.0).contains(&figures(&output, "quick")[0]));
    let overheads = figures(&output, "overhead");
    assert!(overheads.len() == 6 && overheads.iter().all(|&percent| percent < 4.5));
    assert!(figures(&output, "checks").iter().sum::<f64>() / 6.0 <= 1.5);
}
