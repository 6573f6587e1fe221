//! `steadyheap bound` on the instructions and the timing of each core.

mod linked;

use std::collections::BTreeSet;

use linked::Elf;
use steadyheap_rig::number;

#[test]
fn the_core_comes_from_the_file() {
    for (core, name, cycles, reason) in [
        ("m0plus", "cortex-m0plus", Some(67), "ARMv6-M, which is taken to mean cortex-m0plus"),
        ("m3", "cortex-m3", Some(6), "cortex-m3 (ARMv7-M)"),
        ("m4", "cortex-m4", Some(6), "ARMv7E-M, which is taken to mean cortex-m4"),
        ("m7", "cortex-m7", None, "no timing table"),
        ("m23", "cortex-m23", Some(67), "a divider of 34 cycles"),
        ("m33", "cortex-m33", None, "no timing table"),
        ("m55", "cortex-m55", None, "no timing table"),
    ] {
        let elf = Elf::of("too_low.c", core, "O2");
        let bound = elf.bound("cube --path");
        assert_eq!((bound["cpu"].as_str(), bound["cycles"].as_u64()), (Some(name), cycles));
        for key in [&bound["masked_cycles"], &bound["path"][0]["cycles"]] {
            assert_eq!(key.is_null(), cycles.is_none(), "{bound}");
        }
        assert!((3.0..=4.0).contains(&number(&bound, "instructions")) && bound["stack_bytes"] == 0);
        let text = elf.run("cube");
        assert!(text.stdout.contains(reason) && text.stderr.is_empty(), "{}", text.stdout);
        assert_eq!(text.stdout.contains("modelled cycles"), cycles.is_some());

        assert_eq!(elf.run(&format!("cube --cpu {name}")).stderr, "");
        let other = if core == "m4" { "cortex-m3" } else { "cortex-m4" };
        let contradicted = elf.run(&format!("cube --cpu {other}"));
        assert_eq!(contradicted.status, 0);
        assert!(contradicted.stderr.starts_with(&format!("warning: --cpu is {other}, but")));
    }
}

#[test]
fn instructions_and_stack_need_no_timing_table() {
    let elf = Elf::of("newer.s", "m33", "O2");
    let bound = elf.bound("newer");
    assert_eq!(["instructions", "stack_bytes"].map(|key| number(&bound, key)), [18.0, 8.0]);
    assert_eq!(elf.refusal("newer --cpu cortex-m4").matches("not exist on Cortex-M4").count(), 16);
    assert_eq!(elf.bound("other_side")["masked_instructions"], 5);
    for function in ["loaded", "status", "select", "long_shift", "hardware_loop", "vector"] {
        assert!(elf.refusal(function).contains(&format!(" in {function}")));
    }
    assert!(elf.refusal("vector").contains("those that ARMv8.1-M adds are not supported"));
}

#[test]
fn each_instruction_is_decoded_and_refused_on_the_cores_that_lack_it() {
    let (mut rows, mut cores) = (Vec::new(), "");
    for line in include_str!("data/bound/forms.s").lines() {
        match line.split_once(':') {
            Some((_, list)) => cores = list,
            None if line.starts_with(' ') && !line.trim().starts_with('.') => {
                rows.push((line, cores))
            }
            None => {}
        }
    }
    let elf = Elf::of("forms.s -Wa,-mfpu=fpv5-d16", "m33", "O2");
    let path = elf.bound("main --path")["path"].take();
    assert_eq!(path.as_array().unwrap().len(), rows.len());

    for core in ["m0", "m0plus", "m3", "m4", "m23"] {
        // A refusal lists only its first problems, so each run starts behind the last of those.
        let (mut lacking, mut start) = (BTreeSet::new(), number(&path[0], "address") as u64);
        loop {
            let refusal = elf.run(&format!("{start:#x} --cpu cortex-{core}")).stderr;
            let problems = refusal.lines().filter(|line| line.contains("does not exist on"));
            let addresses: BTreeSet<u64> = problems
                .map(|line| u64::from_str_radix(&line.trim()[2..10], 16).unwrap())
                .collect();
            let Some(&last) = addresses.last().filter(|&&last| last > start) else { break };
            lacking.extend(addresses);
            start = last;
        }
        for (&(text, cores), insn) in rows.iter().zip(path.as_array().unwrap()) {
            let expected = !cores.split(' ').any(|it| it == core);
            let address = number(insn, "address") as u64;
            assert_eq!(lacking.contains(&address), expected, "{text} on {core}: {insn}");
        }
    }
}

#[test]
fn each_core_has_the_cycles_of_its_own_table() {
    let elf = Elf::of("rows.s", "m33", "O2");
    for (function, core, cycles) in [
        ("v6m", "m0", 3 + 2 + 32 + 4 + 4 + 1 + 3 + 4 + 3 + 6),
        ("v6m --fast-multiplier", "m0", 3 + 2 + 1 + 4 + 4 + 1 + 3 + 4 + 3 + 6),
        ("v6m", "m0plus", 3 + 2 + 32 + 3 + 3 + 1 + 2 + 3 + 2 + 5),
        ("v6m", "m23", 3 + 2 + 32 + 3 + 3 + 1 + 2 + 3 + 2 + 5),
        ("v6m", "m3", 3 + 2 + 1 + 2 + 4 + 2 + 4 + 4 + 4 + 6),
        ("multiplies", "m3", 2 + 5 + 7 + 12 + 4),
        ("multiplies", "m4", 1 + 1 + 1 + 12 + 4),
        ("baseline", "m23", 3 + 3 + 34 + 2 + 2 + 2 + 3 + 2),
    ] {
        let bound = elf.bound(&format!("{function} --cpu cortex-{core}"));
        assert_eq!(bound["cycles"], cycles, "{function} on {core}");
    }
    let unpriced = elf.bound("unpriced --cpu cortex-m23");
    assert!(unpriced["cycles"].is_null() && unpriced["instructions"] == 2, "{unpriced}");
    assert!(unpriced["assumptions"].to_string().contains("no figure for `tt r0, r0`"));
}

#[test]
fn secure_code_returns_and_calls_across_the_boundary() {
    for (core, level) in [("m23", "Os"), ("m33", "O0"), ("m33", "O2")] {
        let elf = Elf::of("secure.c -mcmse -Wl,--section-start=.gnu.sgstubs=0x20000", core, level);
        let path = elf.bound("entry --path")["path"].take();
        let text = |line: Option<&serde_json::Value>| line.unwrap()["instruction"].clone();
        let path = path.as_array().unwrap();
        assert_eq!([text(path.first()), text(path.last())], ["sg", "bxns lr"]);

        let refusal = elf.refusal("calls_out");
        assert!(refusal.contains("an indirect call") && refusal.lines().count() == 3, "{refusal}");
        let targets = refusal[refusal.find("--targets").unwrap()..].trim();
        let targets = targets.replace("FUNCTION,FUNCTION", "main");
        assert!(number(&elf.bound(&format!("calls_out {targets}")), "stack_bytes") >= 40.0);
    }
    let elf = Elf::of("rows.s", "m33", "O2");
    let bound = elf.bound("masked_call --targets masked_call+4=unmasks");
    assert_eq!([&bound["stack_bytes"], &bound["masked_instructions"]], [8 + 8, 8]);
}

#[test]
fn a_coprocessor_changes_only_what_its_instruction_names() {
    let elf = Elf::of("rows.s", "m33", "O2");
    let bound = elf.bound("coprocessor --path");
    assert_eq!([&bound["instructions"], &bound["stack_bytes"]], [8, 16]);
    assert_eq!(bound["path"][2]["instruction"], "mcr p0, #1, r14, c2, c3, #4");
    assert!(bound["assumptions"].to_string().contains("Arm Custom Instruction"));
    for function in ["reads_into_lr", "reads_a_pair_into_lr"] {
        assert!(elf.refusal(function).contains("an indirect jump"), "{function}");
    }
}
