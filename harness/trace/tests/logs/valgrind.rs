//! valgrind's versions, threads and processes.

use crate::{converted_with, gives, process_gives};

/// `pieces` are lines of process 1, with `|` between them.
fn log(pieces: &str) -> String {
    pieces.split('|').map(|line| format!("--1-- {line}\n")).collect()
}

#[test]
fn each_version_gives_the_size_and_the_alignment() {
    for call in [
        "memalign(al 64, size 500)",
        "memalign(alignment 64, size 500)",
        "memalign(64, 500)",
        "memalign(48, 500)",
        "aligned_alloc(al 64, size 500)",
        "aligned_alloc(64, 500)",
        "posix_memalign(al 64, size 500)|",
        "posix_memalign(0x1FFEFFF010, 64, 500)",
        "zone_memalign(0x10, al 64, size 500)",
        "zone_memalign(0x10, 64, 500)",
    ] {
        gives(&log(&format!("{call} = 0x5040")), "a 0 500 64", &[]);
    }
    for name in ["_Znwm", "_Znam", "_Znwj", "_Znaj", "__Znwj"] {
        for nothrow in ["", "RKSt9nothrow_t"] {
            gives(&log(&format!("{name}{nothrow}(500) = 0x5040")), "a 0 500", &[]);
            for list in ["size 500, al 64", "500, 64"] {
                let line = format!("{name}St11align_val_t{nothrow}({list}) = 0x5040");
                gives(&log(&line), "a 0 500 64", &[]);
            }
        }
    }
    for call in ["builtin_new(6)", "malloc_zone_malloc(0x10, 6)", "zone_calloc(0x10, 2,3)"] {
        gives(&log(&format!("{call} = 0x5040")), "a 0 6", &[]);
    }
}

#[test]
fn each_way_to_free_frees() {
    for call in [
        "cfree(0x40)",
        "vfree(0x40)",
        "free_sized(0x40)",
        "free_sized(0x40, 8)",
        "free_aligned_sized(0x40, 8, 64)",
        "__builtin_vec_delete(0x40)",
        "_ZdlPvj(0x40, 8)",
        "_ZdaPvRKSt9nothrow_t(0x40)",
        "_ZdaPvSt11align_val_tRKSt9nothrow_t(0x40, 32)",
        "_ZdlPvmSt11align_val_t(0x40, 8, 64)",
        "malloc_zone_free(0x10, 0x40)",
        "realloc(0x40,0)free(0x40)| = 0",
        "realloc(0x40,0)realloc() with size 0\n==1==    at 0x48: realloc (in x.so)| = 0x0",
        "reallocarray(0x40,0,2)reallocarray() with size 0| = 0x0| = 0x0",
    ] {
        gives(&log(&format!("malloc(8) = 0x40|{call}")), "a 0 8; f 0", &[]);
    }
}

#[test]
fn a_result_that_is_repeated_or_left_out_spoils_no_other() {
    let twice = "reallocarray(0x0,3,7) = 0x40| = 0x40|reallocarray(0x40,5,7) = 0x80| = 0x80";
    gives(&log(twice), "a 0 21; r 0 35", &[]);
    gives(&log("mallinfo2()|malloc_usable_size(0x0)malloc(8) = 0x40"), "a 0 8", &[]);
    for refused in [
        "calloc(9223372036854775807,4)",
        "calloc(4294967295,4)",
        "_ZnwmSt11align_val_tRKSt9nothrow_t(100, 3)",
        "posix_memalign(al 3, size 10)| = 0|",
        "reallocarray(0x0,9223372036854775807,4) = 0|",
        "malloc(18446744073709551614)Argument 'size' has a fishy value: -2| = 0x0|",
    ] {
        gives(&log(&format!("{refused}malloc(8) = 0x40")), "a 0 8", &["1 call that failed"]);
    }
    gives(&log("malloc(16) = 0x40| = 0x1000"), "a 0 16", &["1 result with no call (line 2)"]);
}

#[test]
fn a_call_whose_result_is_never_printed_takes_no_other() {
    let warnings = ["1 free of memory", "1 aligned allocation whose result is missing (line 1)"];
    for silent in [
        "posix_memalign(al 16, size 500)|",
        "aligned_alloc(al 16, size 500)",
        "memalign(alignment 16, size 500)",
    ] {
        gives(&log(&format!("{silent}malloc(9) = 0x40|free(0x100)")), "a 0 9", &warnings);
        let threads = format!("{silent}malloc(9)malloc(7) = 0x40| = 0x80|free(0x80)|free(0x100)");
        gives(&log(&threads), "a 0 7; a 1 9; f 1", &warnings);
        let between = format!("malloc(9){silent} = 0x40");
        gives(&log(&between), "a 0 9", &[warnings[1], "other threads interrupted 1 call"]);
        // A version that has printed one such result prints them all.
        let answered = format!("{silent} = 0x100|malloc(9){silent} = 0x400| = 0x40|free(0x40)");
        gives(&log(&answered), "a 0 500 16; a 1 500 16; a 2 9; f 2", &[]);
    }
}

#[test]
fn a_call_waits_for_its_result_while_other_threads_run() {
    for (lines, operations) in [
        (
            "realloc(0x0,8)malloc(8) = 0x40|malloc(9000)malloc(16) = 0x90| = 0x1000|free(0x1000)",
            "a 0 8; a 1 16; a 2 9000; f 2",
        ),
        (
            "malloc(8) = 0x40|malloc(9)free(0x40)|malloc(7) = 0x80| = 0xC0",
            "a 0 8; f 0; a 0 7; a 1 9",
        ),
        ("malloc(8)malloc_usable_size(0x10) = 24| = 0x40", "a 0 8"),
        ("malloc_usable_size(0x10)malloc(8) = 24| = 0x40", "a 0 8"),
        ("realloc(0x0,8)malloc(9) = 0x40|malloc(8) = 0x80", "a 0 9; a 1 8"),
        ("realloc(0x0,1) = 0x10|realloc(0x0,8)malloc(8) = 0x40| = 0x80", "a 0 1; a 1 8; a 2 8"),
        ("malloc(8)memalign(64, 9) = 0x50| = 0x80|free(0x50)", "a 0 8; a 1 9 64; f 0"),
        ("malloc(8) = 0x40|realloc(0x40,99)malloc(5) = 0x40| = 0x80", "a 0 8; a 1 5; r 0 99"),
        ("malloc(8)a thread prints = 0x40", "a 0 8"),
        ("malloc(8)a thread prints\n = 0x40", "a 0 8"),
    ] {
        gives(&log(lines), operations, &[]);
    }
    let two = log("malloc(1)malloc(2)malloc(3) = 0x30| = 0x10| = 0x20");
    gives(&two, "a 0 3; a 1 1; a 2 2", &["other threads interrupted 2 calls"]);
}

#[test]
fn the_first_process_that_allocates_is_read_unless_another_is_chosen() {
    let daemon = "--52-- free(0x0)\n--53-- malloc(700) = 0x40\n--53-- free(0x40)\n";
    gives(daemon, "a 0 700; f 0", &["read process 53"]);
    process_gives(Some(53), daemon, "a 0 700; f 0", &[]);
    let error = converted_with(daemon.as_bytes(), Some(9));
    assert!(
        error.contains("process 9 makes no call: --process takes one of 53 (1 allocation), 52")
    );
    process_gives(Some(9), "a 0 8\n", "a 0 8", &["--process has no effect"]);

    let exec = "--1-- malloc(5) = 0x40\n==1== Command: ./next\n--1-- malloc(6) = 0x80\n";
    gives(exec, "a 0 5; f 0; a 0 6", &["another program"]);
}

#[test]
fn processes_may_share_a_line() {
    let (parent, child) = (["choose one with --process from 2"], ["process 2 was forked"]);
    for shared in [
        "--1-- malloc(10)--2-- malloc(20) = 0x200\n--2-- free(0x200)\n = 0x100\n--1-- free(0x100)\n",
        "--1-- malloc(10)--2-- malloc(20) = 0x100\n--1-- free(0x100)\n = 0x200\n--2-- free(0x200)\n",
        "--1-- realloc(0x0,10)--2-- malloc(20)malloc(10) = 0x100\n--1-- free(0x100)\n = 0x200\n\
         --2-- free(0x200)\n",
    ] {
        gives(shared, "a 0 10; f 0", &parent);
        process_gives(Some(2), shared, "a 0 20; f 0", &child);
    }
    for results in ["0x100\n = 0x200", "0x200\n = 0x100"] {
        let both = format!("--1-- malloc(10)--2-- malloc(20) = {results}\n--1-- free(0x100)\n");
        gives(&both, "a 0 10; f 0", &["--log-file=my.%p.log", parent[0]]);
    }
}
