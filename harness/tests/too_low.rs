//! `steadyheap bound` on compiled code where a bound could come out below a real run.

mod linked;

use linked::Elf;
use serde_json::Value;
use steadyheap_rig::number;

/// The option that ends a refusal.
fn advice(refusal: &str) -> &str {
    refusal[refusal.rfind(" --").unwrap()..].trim()
}

#[test]
fn a_longjmp_is_not_taken_for_the_end_of_a_path() {
    for core in ["m4", "m0plus"] {
        let elf = Elf::of("too_low.c", core, "O2");
        let refusal = elf.refusal("with_rescue");
        assert!(refusal.contains("a call of longjmp, which may come back"), "{refusal}");
        let stated = elf.bound(&format!("with_rescue {}", advice(&refusal)));
        assert!(stated["assumptions"].to_string().contains("stated: longjmp never comes back"));
    }
}

#[test]
fn a_path_is_dropped_only_where_it_is_proven_not_to_come_back() {
    for (core, level) in [("m4", "O0"), ("m4", "O2"), ("m0plus", "Os"), ("m0plus", "O2")] {
        let elf = Elf::of("come_back.c", core, level);
        for (function, cause) in [
            ("through_a_pointer", "the place that setjmp saves"),
            ("through_a_last_pointer", "an indirect call"),
            ("before_a_halt", "a call of may_give_up, which may come back"),
            ("builtin", "a call of builtin_give_up, which may come back"),
            ("builtin_and_pointer", "the place that builtin_and_pointer saves"),
        ] {
            let refusal = elf.refusal(function);
            assert!(refusal.contains(cause), "{core} {level}: {refusal}");
        }
        for function in ["halts", "halts_after_recursion", "asserts", "aborts", "logs_on_the_way"] {
            let listed = elf.bound(function)["assumptions"].to_string();
            assert!(listed.contains("which never returns"), "{core} {level}: {listed}");
        }
        assert!(elf.bound("halts")["assumptions"].to_string().contains("through a pointer"));
    }
    let elf = Elf::of("come_back.c", "m4", "O2");
    for function in ["trusts_a_declaration", "through_a_pointer", "through_a_last_pointer"] {
        let refusal = elf.refusal(function);
        let stated = elf.bound(&format!("{function} {}", advice(&refusal)));
        assert!(stated["assumptions"].to_string().contains("as stated, never"), "{stated}");
    }
}

#[test]
fn a_helper_that_jumps_by_a_table_goes_on_where_the_user_states() {
    let elf = Elf::of("table_helper.s", "m0plus", "O2");
    let refusal = elf.refusal("choose");
    assert!(refusal.contains("by_table, which computes where it returns to"), "{refusal}");
    let targets = advice(&refusal).replace("PLACE,PLACE", "choose+0x16,choose+0x64");
    assert_eq!(number(&elf.bound(&format!("choose {targets}")), "instructions"), 54.0);
    assert!(elf.refusal("by_table").contains("name a function that calls it"));
}

#[test]
fn unaligned_accesses_are_priced_or_listed() {
    let cycles = |bound: &Value| number(bound, "cycles");
    let packed = Elf::of("too_low.c", "m4", "O2").bound("packed_length");
    assert_eq!(cycles(&packed), 9.0 + 2.0);
    assert!(packed["assumptions"].to_string().contains("(packed_length+0x2) is priced as unal"));

    // Each is one access, of 2 cycles if aligned, and a return of 4.
    let elf = Elf::of("unaligned.s", "m4", "O2");
    for (function, extra, at_worst) in [
        ("packed_word", 2.0, 2.0),
        ("packed_half", 1.0, 1.0),
        ("packed_step", 2.0, 2.0),
        ("word_on_stack", 1.0, 1.0),
        ("aligned_on_stack", 0.0, 0.0),
        ("any_word", 0.0, 2.0),
        ("any_half", 0.0, 1.0),
        ("any_byte", 0.0, 0.0),
        ("exclusive", 0.0, 0.0),
    ] {
        let bound = elf.bound(function);
        assert_eq!(cycles(&bound), 6.0 + extra, "{function}");
        assert_eq!(cycles(&elf.bound(&format!("{function} --unaligned"))), 6.0 + at_worst);
        let is_listed = bound["assumptions"].to_string().contains("add --unaligned");
        assert_eq!(is_listed, at_worst > extra, "{function}");
    }
    assert_eq!(cycles(&elf.bound("packed_word --memory-latency 5")), 8.0 + 3.0 * 5.0);
}

#[test]
fn floating_point_and_barriers_are_priced_and_their_assumptions_listed() {
    let elf = Elf::of("cycles.s", "m4", "O2");
    for (function, expected) in [
        ("core_to_float", [3.0, 2.0 + 2.0 + 4.0, 0.0]),
        ("float_pair", [6.0, 2.0 + 2.0 + 5.0 + 3.0 + 5.0 + 4.0, 16.0]),
        ("post_index_down", [3.0, 7.0, 8.0]),
        ("pair_down", [3.0, 8.0, 16.0]),
        ("all_rows", [19.0, 70.0, 8.0]),
    ] {
        let bound = elf.bound(function);
        assert_eq!(
            ["instructions", "cycles", "stack_bytes"].map(|it| number(&bound, it)),
            expected
        );
        let listed = bound["assumptions"].to_string();
        assert_eq!(listed.contains("add 18 cycles"), !function.ends_with("down"), "{listed}");
        assert_eq!(listed.contains("a barrier waits"), function == "all_rows", "{listed}");
    }
}

#[test]
fn a_loop_bound_that_matches_no_loop_is_reported() {
    let elf = Elf::of("too_low.c", "m4", "O2");
    let run = |bounds: &str| {
        elf.run(&format!("short_then_long{}", bounds.replace(' ', " --loop-bound ")))
    };
    for bounds in
        [" 4 short_then_long+2=100", " short_then_long=4 short_then_long+2=100", " 4 cube=100"]
    {
        let output = run(bounds);
        assert_eq!((output.status, output.stdout.as_str()), (2, ""), "{bounds}");
        assert!(output.stderr.contains("=100: no loop starts there"), "{}", output.stderr);
        assert!(output.stderr.contains("short_then_long+0x12"), "{}", output.stderr);
    }
    // No more general bound takes over here.
    for (bounds, status) in [
        (" short_then_long=100 cube+4=7", 0),
        (" 1 short_then_long+4=4 short_then_long+18=100 short_then_long+2=7", 0),
        (" short_then_long+2=7", 1),
    ] {
        let output = run(bounds);
        assert_eq!(output.status, status, "{bounds}");
        assert!(output.stderr.starts_with("warning: ") && output.stderr.contains("=7: no loop"));
    }
    let right = "short_then_long --loop-bound 4 --loop-bound short_then_long+0x12=100";
    assert_eq!(
        (number(&elf.bound(right), "instructions"), elf.run(right).stderr),
        (628.0, "".into())
    );
}

#[test]
fn a_loop_whose_head_runs_more_often_than_its_source_has_rounds_is_pointed_out() {
    for (function, level, runs, real, caution) in [
        ("test_first", "Os", 9, 119.0, "N + 1 times"),
        ("shared_head", "O2", 30, 249.0, "if nested loops start there"),
    ] {
        let elf = Elf::of("too_low.c", "m4", level);
        assert!(elf.refusal(function).contains(caution));
        let arguments = format!("{function} --loop-bound {runs}");
        let bound = elf.bound(&arguments);
        assert!(number(&bound, "instructions") >= real, "{bound}");
        assert!(bound["assumptions"].to_string().contains(caution), "{bound}");
        assert!(elf.run(&arguments).stderr.contains(caution));
    }
}

#[test]
fn no_entry_of_a_table_is_lost() {
    let elf = Elf::of("tables.s", "m4", "O2");
    for (function, real) in [("entry_as_literal", 56), ("negative_index", 53), ("wide_literal", 4)]
    {
        assert_eq!(elf.bound(function)["instructions"], real, "{function}");
    }
    for function in ["into_rom", "far_field"] {
        assert!(elf.refusal(function).contains("an indirect jump"));
    }
}

#[test]
fn a_word_on_the_stack_is_not_trusted_once_it_may_have_changed() {
    let elf = Elf::of("slots.s", "m4", "O2");
    for (function, masked, at_return) in [("changed_mask", 52, true), ("kept_mask", 8, false)] {
        let bound = elf.bound(function);
        assert_eq!(bound["masked_instructions"], masked, "{function}");
        assert_eq!(bound["may_return_masked"], at_return, "{function}");
    }
    assert!(elf.refusal("reused_slot").contains("an indirect jump"));
}

#[test]
fn a_store_below_the_stack_pointer_counts_as_stack() {
    assert_eq!(Elf::of("slots.s", "m4", "O2").bound("below_the_pointer")["stack_bytes"], 4104);
}

#[test]
fn targets_that_are_stated_for_a_direct_call_do_not_hide_its_callee() {
    let elf = Elf::of("tables.s", "m4", "O2");
    let refusal = elf.refusal("through_a_thunk --targets through_a_thunk+2=light");
    assert!(refusal.contains("in thunk+0x28: an indirect jump"), "{refusal}");
    assert_eq!(elf.bound("through_a_thunk --targets thunk+0x28=light")["instructions"], 25);
}

#[test]
fn a_label_stands_for_its_own_loop_and_a_function_for_all_of_its_loops() {
    let elf = Elf::of("loops.s", "m4", "O2");
    let first = elf.bound("labelled_first --loop-bound 100 --loop-bound small=4");
    assert_eq!(first["instructions"], 3 + 2 * (4 + 100));
    let last = elf.bound("labelled_last --loop-bound 4 --loop-bound labelled_last=100");
    assert_eq!(last["instructions"], 3 + 2 * (100 + 100));
    assert!(elf.refusal("with_a_break").contains("N + 1 times"));
}

#[test]
fn tangled_loops_are_refused_without_a_long_search() {
    let elf = Elf::of("loops.s", "m4", "O2");
    assert!(elf.refusal("tangled").contains("--loop-bound"));
    assert!(elf.refusal("tangled --loop-bound 2").contains("jump into one another"));
}

#[test]
fn code_in_an_overlay_is_not_taken_for_that_of_another() {
    let elf = Elf::of("overlay.s -T overlay.ld", "m4", "O2");
    let output = elf.run("large");
    assert!(output.status == 2 && output.stderr.contains("in an overlay"), "{}", output.stderr);
    assert!(elf.refusal("calls_large").contains("in calls_large: "));
}

#[test]
fn a_loop_that_only_an_exception_ends_is_no_endless_one() {
    let elf = Elf::of("catch.s", "m4", "O2");
    assert!(elf.refusal("catches").contains("the place that catches saves"));
    assert_eq!(elf.bound("does_not_catch")["instructions"], 3);
}

#[test]
fn an_outlined_call_through_a_register_goes_where_each_caller_has_pointed_it() {
    let elf = Elf::of("outlined.s", "m4", "O2");
    assert_eq!(elf.bound("each_in_turn")["instructions"], 71);
    assert!(elf.refusal("either").contains("in OUTLINED_FUNCTION_0+0x2: an indirect jump"));
}

#[test]
fn an_outlined_piece_may_change_the_frame_of_its_caller() {
    let elf = Elf::of("outlined.s", "m4", "O2");
    for function in ["overwritten", "exposed"] {
        assert!(number(&elf.bound(function), "masked_instructions") > 50.0, "{function}");
    }
    assert_eq!(elf.bound("spills_mask")["may_return_masked"], false);
}
