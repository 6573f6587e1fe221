//! `reclaim` under QEMU.

use steadyheap_cross::{Program, Target};
use steadyheap_rig::{boot, firmware, json, number};

#[test]
fn all_five_routes_work() {
    for target in Target::WITH_FPU {
        let program = Program::Bin("reclaim_routes");
        assert_eq!(boot(program, target).matches("ok: ").count(), 5);
        json(&format!("stack {} --task task", firmware(program, target)), "");
    }
}

#[test]
fn the_example_fails_alone_and_completes_with_reclaim() {
    let output = boot(Program::Example("overflow-recovery"), Target::V7em);
    assert!(output.contains("no room for") && output.contains("all correct"), "{output}");
}

/// `cargo xtask figures` reads what this prints.
#[test]
fn until_memory_runs_out_a_call_costs_at_most_5_more_and_has_its_bound() {
    let program = Program::Bin("reclaim_bench");
    let output = boot(program, Target::V7em);
    println!("{output}");
    let added = steadyheap_rig::figures(&output, "added");
    assert!(added.len() == 6 && added.iter().all(|&added| added <= 5.0));
    assert!(steadyheap_rig::figures(&output, "recovered")[0] > 30.0);

    let (backed, plain) = (firmware(program, Target::V7em), firmware(Program::Guest, Target::V7em));
    let bound = |arguments| {
        number(&json(&format!("bound {arguments} --loop-bound 22"), ""), "instructions")
    };
    for (call, slow) in [("alloc", "Reclaim::recover"), ("free", "Reclaim::release")] {
        let slow: String = steadyheap_rig::addresses(&backed, slow)
            .iter()
            .map(|address| format!(" --no-return {address}"))
            .collect();
        for heap in ["tlsf", "halffit", "buddy"] {
            let with = bound(format!("{backed} --function backed_{heap}_{call} {slow}"));
            println!("{heap} {call}: bound {with}");
            // Around the call of tlsf's search for an over-aligned block, `Reclaim` saves the request.
            let more = if (heap, call) == ("tlsf", "alloc") { 12.0 } else { 5.0 };
            assert!(with <= bound(format!("{plain} --function {heap}_{call}")) + more);
        }
        if call == "alloc" {
            let with = bound(format!("{backed} --function backed_tlsf_alloc --max-align 8 {slow}"));
            println!("tlsf, alignment up to 8: bound {with}");
            assert!(with <= bound(format!("{plain} --function tlsf_alloc --max-align 8")) + 5.0);
        }
    }
}
