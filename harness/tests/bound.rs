//! `steadyheap bound` on the hand-assembled functions of `firmware/testing/programs/src/bin/constructs`. Each
//! expected figure is the sum of the comments there.

use std::sync::LazyLock;

use serde_json::Value;
use steadyheap_cross::{Program, Target};
use steadyheap_rig::{Output, firmware, json, number, steadyheap};

static V6M: LazyLock<String> = LazyLock::new(|| firmware(Program::Bin("constructs"), Target::V6m));
static V7EM: LazyLock<String> =
    LazyLock::new(|| firmware(Program::Bin("constructs"), Target::V7em));

fn m0(arguments: &str) -> Value {
    json(&format!("bound {} --cpu cortex-m0plus --function {arguments}", *V6M), "")
}

fn m4(arguments: &str) -> Value {
    json(&format!("bound {} --function {arguments}", *V7EM), "")
}

fn m4_output(arguments: &str) -> Output {
    steadyheap(&format!("bound {} --function {arguments}", *V7EM), "")
}

fn get<const N: usize>(bound: &Value, keys: [&str; N]) -> [u32; N] {
    keys.map(|key| number(bound, key) as u32)
}

fn time(bound: &Value) -> [u32; 2] {
    get(bound, ["instructions", "cycles"])
}

#[test]
fn constructs_of_both_cores_have_their_known_bounds() {
    // Instructions, and cycles on Cortex-M0+ and on Cortex-M4.
    for (function, instructions, on_m0, on_m4) in [
        ("straight", 5, 39, 11),
        ("diamond", 6, 9, 13),
        ("calls", 12, 32, 40),
        ("tail_call", 5, 11, 15),
        ("literal_pool", 3, 6, 11),
        ("known_register", 5, 12, 17),
        ("return_by_register", 7, 17, 22),
        ("long_jump", 3, 11, 13),
        ("checked", 5, 12, 15),
        ("checked_at_the_end --no-return checked_at_the_end+6", 3, 4, 6),
        ("stated_no_return --no-return indirect_jump", 3, 10, 13),
        ("table_of_bytes", 8, 11, 16),
        ("table_of_words", 8, 12, 18),
        ("table_unoptimised", 11, 22, 27),
        ("table_and_pool", 6, 10, 16),
        ("table_by_helper", 10, 20, 25),
        ("countdown --loop-bound 1", 5, 6, 8),
        ("countdown --loop-bound countdown=10", 32, 42, 62),
        ("indirect_call --targets indirect_call+2=leaf,diamond", 9, 19, 26),
    ] {
        assert_eq!(time(&m0(function)), [instructions, on_m0], "{function} on Cortex-M0+");
        assert_eq!(time(&m4(function)), [instructions, on_m4], "{function} on Cortex-M4");
    }
    assert_eq!(time(&m0("straight --fast-multiplier")), [5, 8]);
}

#[test]
fn constructs_of_cortex_m4_have_their_known_bounds() {
    for (function, expected) in [
        ("it_block", [8, 23]),
        ("conditional_tail_call", [8, 22]),
        ("two_it_blocks", [6, 13]),
        ("compare_and_branch", [5, 15]),
        ("byte_table", [6, 14]),
        ("halfword_table", [3, 11]),
        ("load_to_pc", [5, 13]),
        ("table_into_other_code", [5, 24]),
        ("wide_veneer", [6, 16]),
        ("single_register_frame", [6, 21]),
        ("floats", [6, 32]),
    ] {
        assert_eq!(time(&m4(function)), expected, "{function}");
    }
}

#[test]
fn loop_bounds_multiply_and_are_listed() {
    let nested = m4("nested_loops --loop-bound 3 --loop-bound nested_loops+2=100");
    assert_eq!(nested["instructions"], 3 * (1 + 100 * 2 + 2) + 1);
    let listed = nested["assumptions"].to_string();
    assert!(
        listed.contains("(nested_loops) runs at most 3 times")
            && listed.contains("(nested_loops+0x2) runs at most 100 times")
    );

    // In at the side, once to the head, and four rounds.
    assert_eq!(m4("two_entries --loop-bound 4")["instructions"], 3 + 2 + 4 * 3 + 1);
    assert_eq!(
        m4("calls_a_loop --loop-bound countdown=1000000000")["instructions"],
        3_000_000_005_u64
    );
}

#[test]
fn paths_that_never_return_are_listed() {
    let listed = m4("checked")["assumptions"].to_string();
    assert!(
        listed.contains("(checked+0x6) of fatal, which never returns")
            && listed.contains("`udf #0`"),
        "{listed}"
    );
}

#[test]
fn the_longest_masked_stretch_is_found() {
    let masked = |bound: &Value| get(bound, ["masked_instructions", "masked_cycles"]);
    assert_eq!(masked(&m0("two_sections")), [4, 5]);
    assert_eq!(masked(&m4("two_sections")), [4, 7]);
    assert_eq!(masked(&m4("raises_priority")), [3, 8]);
    assert_eq!(masked(&m4("calls")), [0, 0]);
    for (function, instructions, returns_masked) in [
        ("nested_sections", 16, false),
        ("acquire", 2, true),
        ("restores_an_argument", 8, false),
        ("masks_in_each_round --loop-bound 50", 3, false),
        ("masks_all_rounds --loop-bound 50", 102, false),
    ] {
        let bound = m4(function);
        assert_eq!(
            (masked(&bound)[0], &bound["may_return_masked"]),
            (instructions, &returns_masked.into()),
            "{function}"
        );
    }
}

#[test]
fn stack_and_code_include_callees() {
    let sizes = |function| get(&m4(function), ["stack_bytes", "code_bytes"]);
    assert_eq!(sizes("calls"), [8 + 16 + 8, 16 + 6]);
    assert_eq!(sizes("literal_pool"), [0, 10]);
    assert_eq!(sizes("checked"), [8, 18]);
    assert_eq!(sizes("large_frame")[0], 2008);
    assert_eq!(sizes("aligned_frame")[0], 16 + 32 + 31);
    assert_eq!(sizes("floats")[0], 16);
    assert_eq!(sizes("conditional_tail_call")[0], 8);
    let dynamic = m4("dynamic_frame");
    assert!(dynamic["stack_bytes"].is_null() && dynamic["instructions"] == 10);
}

#[test]
fn slow_memory_adds_its_waits() {
    // Three words of code; the return fetches three ahead and its target; the load may read flash.
    assert_eq!(m4("straight --flash-wait-states 5")["cycles"], 11 + 5 * (3 + 4 + 1));
    assert_eq!(m0("straight --flash-wait-states 5")["cycles"], 39 + 5 * (3 + 2 + 1));
    assert_eq!(m4("straight --memory-latency 7")["cycles"], 11 + 7 * 2);
    assert_eq!(m4("leaf --memory-latency 7")["cycles"], 10 + 7 * 4);
}

#[test]
fn what_has_no_bound_gets_its_address_its_function_and_advice() {
    for (function, place, cause, advice) in [
        ("countdown", "countdown+0x2", "a loop", "--loop-bound 0x"),
        ("calls_a_loop", "countdown+0x2", "a loop", "--loop-bound 0x"),
        (
            "nested_loops --loop-bound nested_loops+0=3",
            "nested_loops+0x2",
            "a loop",
            "--loop-bound 0x",
        ),
        ("ping", "pong+0x2", "recursion into ping", "rewrite it"),
        ("indirect_call", "indirect_call+0x2", "an indirect call", "--targets 0x"),
        ("pointer_in_a_local", "pointer_in_a_local+0xc", "an indirect call", "--targets 0x"),
        ("stated_no_return", "indirect_jump", "an indirect jump", "--targets 0x"),
        ("overwritten_return", "overwritten_return+0x4", "an indirect jump", "--targets 0x"),
        ("table_of_unknown_extent", "table_of_unknown_extent", "an indirect jump", "--targets 0x"),
        (
            "checked_at_the_end",
            "checked_at_the_end+0x6",
            "no code behind it",
            "--no-return indirect_jump",
        ),
        (
            "unchecked_into_other_code",
            "unchecked_into_other_code+0x2",
            "an indirect jump",
            "--targets 0x",
        ),
        ("unbalanced", "unbalanced+0x2", "a return with the stack pointer", "--no-return"),
        ("waits", "waits", "`wfi` waits", "keep it out"),
        ("garbage", "garbage", "is no instruction", "keep it out"),
        ("doubles", "doubles", "does not exist on Cortex-M4", "--cpu"),
        ("runs_into_data", "runs_into_data+0x2", "is reached as code", "keep it out"),
        ("it_block --cpu cortex-m0plus", "it_block+0x2", "does not exist on Cortex-M0+", "--cpu"),
        ("nested_loops --loop-bound 4000000000", "nested_loops", "2^64 cycles", "tighter"),
        ("fatal", "fatal", "no path returns", "name a function"),
    ] {
        let output = m4_output(function);
        assert_eq!((output.status, output.stdout.as_str()), (1, ""), "{function}");
        let address = output
            .stderr
            .split(&format!(" in {place}: "))
            .next()
            .unwrap()
            .rsplit(' ')
            .next()
            .unwrap();
        assert!(address.starts_with("0x0000") && address.len() == 10, "{}", output.stderr);
        assert!(
            output.stderr.contains(cause) && output.stderr.contains(advice),
            "{}",
            output.stderr
        );
    }
}

#[test]
fn the_advice_for_a_loop_works_as_printed() {
    let refusal = m4_output("countdown").stderr;
    let advice = refusal[refusal.find("--loop-bound").unwrap()..].replace("=N", "=10");
    assert_eq!(m4(&format!("countdown {advice}"))["instructions"], 32);
}

#[test]
fn a_function_is_found_by_any_of_its_names() {
    let address = format!("{:#x}", m4("two::twins")["address"].as_u64().unwrap() | 1);
    for (name, instructions) in [
        ("_ZN3two5twins17h0123456789abcdefE", 2),
        ("one::twins", 1),
        ("pool::Pool::take", 1),
        ("take", 1),
        (&address, 2),
    ] {
        assert_eq!(m4(name)["instructions"], instructions, "{name}");
    }
    for (arguments, message) in [
        ("twins", "is ambiguous"),
        ("frame", "large_frame"),
        ("0x4", "is not Thumb code"),
        ("leaf --loop-bound 0", "a loop bound is from 1"),
        ("leaf --loop-bound nowhere=3", "no function `nowhere`"),
        ("leaf --targets leaf", "expected PLACE="),
        ("leaf --cpu cortex-a7", "cortex-m0plus"),
    ] {
        let output = m4_output(arguments);
        assert_eq!(output.status, 2);
        assert!(output.stderr.contains(message), "{}", output.stderr);
    }
}

#[test]
fn the_worst_path_adds_up_and_names_source_lines() {
    let elf = firmware(Program::Example("cycles"), Target::V7em);
    let bound = json(&format!("bound {elf} --function timed_free --path"), "");
    let path = bound["path"].as_array().unwrap();
    assert_eq!(
        path.iter().map(|line| number(line, "cycles")).sum::<f64>(),
        number(&bound, "cycles")
    );
    assert!(path.iter().any(|line| {
        line["source"].as_str().is_some_and(|source| source.contains("tlsf/src/heap.rs:"))
    }));

    let text = m4_output("calls_a_loop --loop-bound 10 --path").stdout;
    assert!(
        text.contains("9 times:") && text.contains("countdown:") && text.contains("pop {r4, pc}"),
        "{text}"
    );
}

#[test]
fn a_file_that_cannot_be_analysed_is_named_for_what_it_is() {
    let elf = std::fs::read(&*V7EM).unwrap();
    let patched = |offset: usize, byte: u8| [&elf[..offset], &[byte], &elf[offset + 1..]].concat();
    let word =
        |offset: usize| u32::from_le_bytes(elf[offset..offset + 4].try_into().unwrap()) as usize;
    let symbol_table = (word(32)..).step_by(40).find(|&header| word(header + 4) == 2).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    for (bytes, message) in [
        (vec![], "the file is empty"),
        (b"a 1 8\n".to_vec(), "not an ELF file"),
        (patched(4, 2), "not a Thumb ELF file"),
        (patched(18, 243), "not a Thumb ELF file"),
        (patched(16, 1), "link it first"),
        (patched(symbol_table + 4, 0), "the file is stripped"),
        (elf[..20].to_vec(), "cut short"),
        (elf[..elf.len() / 2].to_vec(), "cut short"),
        (elf[..elf.len() - 1].to_vec(), "cut short"),
    ] {
        std::fs::write(file.path(), bytes).unwrap();
        let output = steadyheap(&format!("bound {} --function leaf", file.path().display()), "");
        assert_eq!(output.status, 2);
        assert!(output.stderr.contains(message), "{message}: {}", output.stderr);
    }
}
