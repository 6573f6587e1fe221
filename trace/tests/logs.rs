//! Other tools' logs. The samples are written after what the tools print.

use std::io::{Read, Write};

use steadyheap_trace::{Options, read_from, write};

fn converted(bytes: impl Read) -> String {
    let trace = match read_from("log", bytes, Options::default()) {
        Ok(trace) => trace,
        Err(error) => return format!("{error:#}"),
    };
    let mut text = Vec::new();
    write(&trace, &mut text).unwrap();
    String::from_utf8(text).unwrap().trim_end().replace('\n', "; ").replace("# warning: ", "")
}

const VALGRIND: &str = "\
a program starts
==7== Memcheck, a memory error detector
--7-- calloc(5,6) = 0x100
no line end--7-- realloc(0x0,7)malloc(7) = 0x200
--7-- realloc(0x100,900) = 0x300
--7-- malloc(0) = 0x100
--7-- realloc(0x200,0)free(0x200)
--7--  = 0
--7-- free(0x0)
--7-- malloc_usable_size(0x300) = 900
--7-- memalign(al 48, size 10) = 0x400
--7-- _ZnamSt11align_val_t(size 11, al 32) = 0x500
--7-- _ZdaPvSt11align_val_t(0x500)
--00:00:00:01.250 7-- _Znwm(12) = 0x500
--7-- _ZdlPvm(0x500)
--7-- malloc(13)Warning: set address range perms: large range [0x600, 0x700) (undefined)
--7--  = 0x600
--7-- calloc(9223372036854775807,4)malloc(99999999999) = 0x0
--7-- realloc(0x300,99999999999) = 0x0
--8-- malloc(1) = 0x100
--7-- free(0x300)
";

const MTRACE: &str = "\
= Start
@ ./my app:[0x1139] + 0x5a0 0x1e
@ ./my app:(main+0x1d)[0x1140] + 0x5d0 0
1 + 2 3
@ ./my app:[0x1150] < 0x5a0
@ ./my app:[0x1150] > 0x600 0x200
@ ./my app:[0x1160] + (nil) 0xffffffffffff
@ ./my app:[0x1170] ! 0x600 0xffffffffffff
+ 0x5a0 0x8
@ [0x1180] - 0x600
= End
";

const SYSTEM_VIEW: &str = "\
EVENT[0]: 0.000000000 - core[0].svTraceStart(10), plen 0: []
EVENT[1]: 0.001 - core[0].esp_sysview_heap_trace_alloc(512), plen 40: [addr: 4096, size: 24, callers: [1, 0]]
[0.001] HEAP: Allocated 24 bytes @ 0x1000 from task \"main\" on core 0 by:
[0.002] LOG: I (2) app: allocated 24 bytes @ 0x1000
EVENT[2]: 0.003 - core[1].esp_sysview_heap_trace_free(513), plen 27: [addr: 4096, callers: [1, 0]]
[0.003] HEAP: Freed bytes @ 0x1000 from task \"main\" on core 1 by:
EVENT[3]: 0.004 - core[0].esp_sysview_heap_trace_alloc(512), plen 40: [addr: 4096, size: 24, callers: [1, 0]]
[0.004] HEAP: Allocated 24 bytes @ 0x1000 from task \"main\" on core 0 by:
=============== HEAP TRACE REPORT ===============
[0.004] HEAP: Allocated 24 bytes @ 0x1000 from task \"main\" on core 0 by:
";

#[test]
fn each_log_gives_its_calls() {
    assert_eq!(
        converted(VALGRIND.as_bytes()),
        "a 0 30; a 1 7; r 0 900; a 2 1; f 1; a 1 10 64; a 3 11 32; f 3; a 3 12; f 3; a 3 13; f 0; \
         skipped 3 calls that failed in the program; \
         skipped 1 line of other processes than the first"
    );
    assert_eq!(
        converted(MTRACE.as_bytes()),
        "a 0 30; a 1 1; r 0 512; a 2 8; f 0; skipped 2 calls that failed in the program"
    );
    for left_out in ["nothing", "EVENT[", "] HEAP:"] {
        let lines: Vec<_> = SYSTEM_VIEW.lines().filter(|line| !line.contains(left_out)).collect();
        assert_eq!(converted(lines.join("\n").as_bytes()), "a 0 24; f 0; a 0 24");
    }
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_log_reads_the_same_however_it_was_saved() {
    for log in [VALGRIND, MTRACE, SYSTEM_VIEW, "a 1 24\nf 1\n"] {
        let marked = format!("\u{feff}{log}");
        let (front, back) = log.as_bytes().split_at(9);
        let variants = [
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            log.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            gzipped(&marked.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()),
            [gzipped(front), gzipped(back)].concat(),
            marked.into_bytes(),
            log.replace('\n', " \r\n\r\n ").into_bytes(),
            log.replace(' ', "\t").to_uppercase().into_bytes(),
            log.replace(" 24", " 0x18").replace("(12)", "(0xC)").trim_end().into(),
        ];
        for variant in variants {
            assert_eq!(converted(&variant[..]), converted(log.as_bytes()), "{variant:?}");
        }
    }
}

#[test]
fn a_log_that_starts_and_ends_mid_run_counts_what_it_skips() {
    let expected = "a 0 16; f 0; a 0 32; skipped 1 free of memory from before the start of the log; \
        took 1 realloc of memory from before the start of the log for new; \
        added 1 free that the log lacks, where an address is reused; \
        skipped 1 line cut short or damaged";
    for log in [
        "x40\n--1-- free(0x10)\n--1-- realloc(0x20,16) = 0x30\n--1-- malloc(32) = 0x30\n--1-- malloc(4",
        "@ [0x1] > 0x30 0x10\n@ [0x1] - 0x10\n@ [0x1] + 0x30 0x20\n@ [0x1] < 0x30\n",
    ] {
        assert_eq!(converted(log.as_bytes()), expected);
    }
}

#[test]
fn a_cut_anywhere_gives_a_trace_or_an_error() {
    for log in [VALGRIND, MTRACE, SYSTEM_VIEW].map(str::as_bytes) {
        for (front, back) in (0..log.len()).map(|at| log.split_at(at)) {
            for text in [converted(front), converted(back)] {
                assert!(text.starts_with("a 0 ") || text.starts_with("log:"), "{text}");
            }
        }
    }
}

#[test]
fn what_cannot_be_replayed_is_named() {
    let dump = "I (31) app: done\n====== Heap Trace: 1 records (8 capacity) ======\n";
    let cut = gzipped(VALGRIND.as_bytes());
    for (input, words) in [
        (dump.as_bytes(), "log:2: this is ESP-IDF's standalone heap dump"),
        (b"  6 bytes (@ 0x3fc0, Internal) allocated CPU 0 ccount 0x1a", "in what order"),
        (&SYSTEM_VIEW.as_bytes()[SYSTEM_VIEW.find("===").unwrap()..], "only the report"),
        (b"==7== Memcheck\n", "nor is it a recording, or a log of"),
        (b"--1-- free(0x10)", "no operation; skipped 1 free"),
        (b"\n--1-- malloc(268435457) = 0x10", "log:2: the size 268435457 overflows the limit"),
        (&cut[..cut.len() / 2], "the gzip data is cut short"),
    ] {
        assert!(converted(input).contains(words), "{}", converted(input));
    }
    assert!(converted(std::io::repeat(b'a')).contains("log:1: the line is longer than the limit"));
}

#[test]
fn a_converted_trace_keeps_its_warnings() {
    let mut text = Vec::new();
    write(&read_from("log", MTRACE.as_bytes(), Options::default()).unwrap(), &mut text).unwrap();
    assert_eq!(converted(&text[..]), converted(MTRACE.as_bytes()));
}
