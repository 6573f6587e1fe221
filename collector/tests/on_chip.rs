//! The collector under QEMU. `cargo xtask figures` reads the bounds that the last test prints.

use steadyheap_cross::{Program, Target};
use steadyheap_rig::{addresses, boot, figures, firmware, json, number, steadyheap};

#[test]
fn frames_preempt_the_collector_and_none_is_put_off() {
    let output = boot(Program::Example("collision-detector"), Target::V7em);
    println!("{output}");
    assert!(
        output.contains("10000 frames of 40 aircraft in 49152 bytes")
            && output.contains("put off 0"),
        "{output}"
    );
    assert!(!output.contains("preempted one 0"));
}

#[test]
fn it_needs_less_ram_than_gc_arena_and_pauses_for_less() {
    let output = boot(Program::Bin("collector_bench"), Target::V7em);
    println!("{output}");
    let [ram, pause, collisions] =
        ["ram", "pause", "collisions"].map(|word| figures(&output, word));
    assert!(collisions.len() == 5 && collisions.iter().all(|&it| it == collisions[0] && it > 0.0));
    assert!((2..5).all(|theirs| ram[0] < ram[theirs] && pause[0] < pause[theirs]));
}

#[test]
fn interrupts_are_masked_for_at_most_200_instructions_on_cortex_m4_and_with_halffit_on_m0plus() {
    for (cpu, target) in [("cortex-m4", Target::V7em), ("cortex-m0plus", Target::V6m)] {
        let elf = firmware(Program::Bin("collector_cost"), target);
        // Its only indirect calls ask a node for a reference: no type there has a destructor.
        let edges = addresses(&elf, "edge_of").join(",");
        for call in ["alloc", "barrier", "enter", "step"] {
            for guard in ["plain", "hardened", "halffit"] {
                let command = format!("bound {elf} --cpu {cpu} --function {guard}_{call}");
                let refusal = steadyheap(&command, "").stderr;
                let indirect =
                    refusal.split("--targets ").skip(1).filter_map(|rest| rest.split_once('='));
                let targets: String =
                    indirect.map(|(place, _)| format!(" --targets {place}={edges}")).collect();
                assert_eq!(targets.is_empty(), call != "step");
                let bound = json(&(command + &targets), "");
                let [all, cycles, masked] = ["instructions", "cycles", "masked_instructions"]
                    .map(|key| number(&bound, key));
                println!(
                    "{cpu} {guard} {call}: {all} instructions, {cycles} cycles, {masked} masked"
                );
                assert!(masked <= 200.0 || cpu != "cortex-m4" && guard != "halffit");
            }
        }
    }
}
