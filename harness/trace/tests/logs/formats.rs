//! Mbed OS, ltrace, plain lines and the malloc lab, and how a file's format is told.

use crate::{converted, gives, process_gives};

pub const MBED: &str = "\
#m:0x20001000;0x8000101-120
Heap size: 120 / 183216 bytes
#c:0x20001080;0x8000111-4;10
no line end#r:0x20001100;0x8000121-0x20001000;200
#r:20001000;08000121-00000000;7
#m:0x0;0x8000101-99999
#r:0x0;0x8000121-0x20001000;0
#f:0x0;0x8000131-0x20001080
";

pub const LTRACE: &str = r#"__libc_start_main(0x401136, 1, 0x7ffc, 0x401200 <unfinished ...>
app->malloc(120)                                 = 0x4052a0
23:04:16.961369 [0x5609] app->calloc(2, 0x14)    = 0x405320 <0.000145>
puts("a \") malloc(5) = 0x10")                   = 17
realloc(nil, 7)                                  = 0x405400
malloc(-1)                                       = 0
aligned_alloc(128, 256, 0x55d4be886, 30)         = 0x405500
_ZnwmSt11align_val_t(101, 64, 0x55d4be887, 7)    = 0x405600
_ZdlPvmSt11align_val_t(0x405600, 101, 64, 3)     = 0
operator new[](unsigned long, std::align_val_t)(102, 32, 0x5, 7) = 0x405600
operator delete[](void*, std::align_val_t)(0x405600, 32, 0x5, 3) = 0
operator new(unsigned long, void*)(8, 0x4052a0, 0, 0) = 0x4052a0
free@libc.so.6(0x4052a0)                         = <void>
+++ exited (status 0) +++
"#;

pub const PLAIN: &str = "\
malloc(120) = 0x20001000
I (312) heap: calloc(4, 10) -> 20001080
[12.5] main.c(17): realloc(0x20001000, 200) => 0x20001100
\u{1b}[0;32mrealloc((nil), 7) = 0x20001200\u{1b}[0m
1234 malloc(99999) = NULL
free(NULL)
free(): invalid pointer
heap free: 1234 bytes
__wrap_malloc (size=9) returned 0x20001300, 3 left
posix_memalign(&p, 64, 10) = 0x20001400
free(20001080)
";

pub const MALLOC_LAB: &str =
    "0\n4\n8\n0\nf -1\na 0 300\nr 1 16\nr 0 640\na 2 50\nr 1 0\nf 0\nf 2\n";

#[test]
fn each_format_gives_its_calls() {
    let failed = ["1 call that failed"];
    gives(MBED, "a 0 120; a 1 40; r 0 200; a 2 7; f 2; f 1", &failed);
    let operations = "a 0 120; a 1 40; a 2 7; a 3 256 128; a 4 101 64; f 4; a 4 102 32; f 4; f 0";
    gives(LTRACE, operations, &failed);
    gives(PLAIN, "a 0 120; a 1 40; r 0 200; a 2 7; a 3 9; a 4 10 64; f 1", &failed);
    gives(MALLOC_LAB, "a 0 300; a 1 16; r 0 640; a 2 50; f 1; f 0; f 2", &[]);
}

#[test]
fn the_malloc_lab_states_its_length() {
    gives("20000\n2\n4\n1\na 0 300\na 1 50\nf 0\nf 1\n", "a 0 300; a 1 50; f 0; f 1", &[]);
    gives("20000\n2\n4\n1\na 0 300\n", "a 0 300", &["4 operations, and the file has 1: it is cut"]);
    gives("20000\n2\n4\n1\na 0 300\na 1 5", "a 0 300", &["cut short in line 6", "4 operations"]);
    gives("20000\n1\n1\n1\na 0 30", "a 0 30", &["its size may be cut short"]);
    assert_eq!(converted(&b"0\n1\n2\n1\na 0 8\na 0 8\n"[..]), "log:6: ID 0 is reused while live");
}

#[test]
fn a_call_within_another_counts_once() {
    let new = "_Znwm(0 <unfinished ...>\nmalloc(1 <unfinished ...>\nmalloc@libc.so.6(1) = 0x40\n\
               <... malloc resumed> ) = 0x40\n<... _Znwm resumed> ) = 0x40\n";
    let realloc = "realloc(0x40, 99 <unfinished ...>\nmalloc(99) = 0x80\nfree(0x40) = <void>\n\
                   <... realloc resumed> ) = 0x80\n";
    let delete = "operator delete(void*)(0x80, 1, 2, 3 <no return ...>\nfree(0x80) = <void>\n\
                  <... operator delete(void*) resumed> ) = 0\n";
    gives(&format!("{new}{realloc}{delete}"), "a 0 1; r 0 99; f 0", &[]);
    let strdup =
        "strdup(\"abc\" <unfinished ...>\nmalloc(4) = 0x40\n<... strdup resumed> ) = 0x40\n";
    gives(strdup, "a 0 4", &[]);
    // An exception leaves `operator new` without a return.
    let thrown = "_Znwm(99999 <unfinished ...>\nmalloc(4) = 0x40\nmalloc(5) = 0x80\nfree(0x40)\n";
    gives(thrown, "a 0 4; a 1 5; f 0", &[]);
}

#[test]
fn an_allocation_that_ltrace_does_not_show_gets_a_warning() {
    let log = "malloc(4) = 0x40\nstrdup(\"abc\") = 0x80\nposix_memalign(0x7ff0, 64, 500, 1) = 0\n\
               free(0x80) = <void>\n";
    gives(log, "a 0 4", &["1 free", "2 calls such as strdup", "within libraries"]);
}

#[test]
fn ltrace_pids_are_threads_unless_they_were_forked() {
    let threads = "7 app->malloc(8) = 0x40\n7 app->realloc(0x40, 99 <unfinished ...>\n\
                   8 app->malloc(5 <unfinished ...>\n8 <... malloc resumed> ) = 0x40\n\
                   7 <... realloc resumed> ) = 0x80\n8 app->free(0x80) = <void>\n";
    gives(threads, "a 0 8; a 1 5; r 0 99; f 0", &["threads of one process: 7 (2 allocations), 8"]);
    for (fork, block) in
        [("[pid 7] fork() = 8", 0x80), ("[pid 8] <... fork resumed> ) = 0", 0x80), ("", 0x40)]
    {
        let log = format!("[pid 7] malloc(8) = 0x40\n{fork}\n[pid 8] malloc(9) = {block:#x}\n");
        gives(&log, "a 0 8", &["choose one with --process from 8"]);
        let chosen: &[&str] = if fork.is_empty() { &[] } else { &["process 8 was forked"] };
        process_gives(Some(8), &log, "a 0 9", chosen);
    }
}

#[test]
fn a_comment_or_the_programs_output_does_not_change_the_format() {
    let comments = "#m:0x20;0x1-99999999999\n# malloc(5) = 0x10\n# --1-- malloc(5) = 0x10\n";
    gives(&format!("{comments}a 7 8 # free(0x10)\n"), "a 0 8", &[]);
    let mistyped = format!("b 1 8\n{}", "a 2 8 # malloc(8) = 0x10\nf 2\n".repeat(3));
    assert!(converted(mistyped.as_bytes()).starts_with("log:1: unknown operation `b`"));

    let other = ["another format, that of ltrace or printf"];
    gives("malloc(5) = 0x10\n--1-- malloc(8) = 0x40\nmalloc(6) = 0x20\n", "a 0 8", &other);
    gives("malloc(5) = 0x10\n#m:0x20;0x1-8\n#f:0x0;0x1-0x20\n", "a 0 8; f 0", &other);
    gives("malloc(999999999) = 0x10\n#m:0x20;0x1-8\n#f:0x0;0x1-0x20\n", "a 0 8; f 0", &other);
    gives("1\n2\n3\n4\nmalloc(8) = 0x40\n", "a 0 8", &[]);
    gives("\0\0\u{1}\u{2}\0boot\n#m:0x20;0x1-8\n", "a 0 8", &[]);
}
