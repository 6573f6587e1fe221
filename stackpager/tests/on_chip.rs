//! `stackpager` under QEMU, with the clock tied to instructions.

use steadyheap_cross::{Program, Target};
use steadyheap_rig::{boot, figures};

#[test]
fn the_example_overflows_alone_and_completes_with_sharing() {
    for target in Target::WITH_FPU {
        let output = boot(Program::Example("stack-sharing"), target);
        assert!(output.contains("sharing off: stack overflow in task 1"), "{output}");
        assert!(figures(&output, "correct,")[0] > 0.0, "{output}");
    }
}

#[test]
fn no_tick_period_damages_a_canary_or_a_result() {
    for target in Target::WITH_FPU {
        let output = boot(Program::Bin("stack_stress"), target);
        for (word, least) in [("completed", 200.0), ("overflowed", 20.0), ("loans", 5000.0)] {
            assert!(figures(&output, word)[0] >= least, "{output}");
        }
        assert!(output.contains("a single stack: detected"), "{output}");
    }
}

/// With `--nocapture`, this prints the figures of `docs/reference/figures.md` for each workload.
#[test]
fn a_check_stays_cheap() {
    let output = boot(Program::Bin("stack_bench"), Target::V7em);
    println!("{output}");
    assert!((1.0..=6.0).contains(&figures(&output, "quick")[0]));
    let overheads = figures(&output, "overhead");
    assert!(overheads.len() == 6 && overheads.iter().all(|&percent| percent < 4.5));
    assert!(figures(&output, "checks").iter().sum::<f64>() / 6.0 <= 1.5);
}
