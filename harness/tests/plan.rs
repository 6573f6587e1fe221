//! `steadyheap plan`.

use std::collections::HashMap;

use serde_json::Value;
use steadyheap_cross::{Program, Target, checkout};
use steadyheap_rig::{boot, firmware, in_shell, json, number, steadyheap};

const SMALL: &str = "id,lower,upper,size\na,0,3,1024\nb,3,9,1024\nc,0,9,4\n";

/// By a look at every pair, at each time when one of the two changes.
fn assert_sound(plan: &Value) {
    let read = |block: &Value| {
        let numbers =
            |gap: &str| gap.split(['-', '@', ':']).map(|it| it.parse().unwrap()).collect();
        let gaps: Vec<Vec<i64>> =
            block["gaps"].as_str().unwrap_or("").split_whitespace().map(numbers).collect();
        let fields = ["lower", "upper", "size", "offset"].map(|key| block[key].as_i64().unwrap());
        assert!(fields[3] + fields[2] <= plan["bytes"].as_i64().unwrap());
        assert_eq!(fields[3] % block["alignment"].as_i64().unwrap_or(1), 0);
        (fields, gaps)
    };
    let bytes =
        |([lower, upper, size, offset], gaps): &([i64; 4], Vec<Vec<i64>>), time: i64| match gaps
            .iter()
            .find(|gap| (gap[0]..gap[1]).contains(&time))
            .map(|gap| &gap[2..])
        {
            Some([start, end]) => offset + start..offset + end,
            None if (lower..upper).contains(&&time) => *offset..offset + size,
            _ => 0..0,
        };
    let blocks: Vec<_> = plan["blocks"].as_array().unwrap().iter().map(read).collect();
    for (a, b) in
        blocks.iter().enumerate().flat_map(|(at, a)| blocks[..at].iter().map(move |b| (a, b)))
    {
        let ends = a.1.iter().chain(&b.1).flat_map(|gap| [gap[0], gap[1]]);
        for time in ends.chain([a.0[0].max(b.0[0])]) {
            let (first, second) = (bytes(a, time), bytes(b, time));
            assert!(first.start.max(second.start) >= first.end.min(second.end), "{a:?} {b:?}");
        }
    }
}

fn offsets(plan: &Value) -> Vec<u64> {
    plan["blocks"].as_array().unwrap().iter().map(|it| it["offset"].as_u64().unwrap()).collect()
}

fn refusal(arguments: &str, input: &str) -> (i32, String) {
    let output = steadyheap(&format!("plan - {arguments}"), input);
    assert_eq!(output.stdout, "");
    (output.status, output.stderr)
}

#[test]
fn intervals_are_half_open_and_the_csv_reads_back() {
    let output = steadyheap("plan - --format csv", SMALL);
    assert!(output.stdout.starts_with("id,lower,upper,size,offset\na,0,3,1024,"));
    assert!(output.stderr.contains("1,028 bytes, 0.00%"), "{}", output.stderr);
    let again = steadyheap("plan - --format csv", &output.stdout);
    assert_eq!((again.stdout, again.stderr), (output.stdout, output.stderr));
}

#[test]
fn the_csv_of_any_plan_reads_back_as_the_same_problem() {
    for (rows, kept) in [
        ("id,lower,upper,size,align\n=a,0,3,1,64\n''-b,0,3,1,64\n", "\n''-b,0,3,1,64,64\n"),
        ("id,start,end,size,gaps\na,-9,9,8,2-4@1:3 -5--3\nb,2,4,5,\n", ",'-5--2 2-5@1:3\n"),
        ("id,lower,upper,size,count,gaps\na,2*i,2*i+9,8,3,2*i+1-2*i+4\n", ",5-8\n"),
        ("id,lower,upper,size,count,align\na,-i,n+i,5,n,4\nb,n,2n,3,n-1,2\n", "\na,'-i,n+i,5,n,"),
        ("id,lower,upper,size,count,gaps\na,0,3n,8,n,n-(2n-1)\nb,n,2n-1,8,n,\n", ",n-(2*n-1)\n"),
        ("a 1 10 64\na 2 10\nf 1\na 3 7 8\n", "offset,alignment\n"),
    ] {
        let (first, csv) = (json("plan -", rows), steadyheap("plan - --format csv", rows).stdout);
        assert!(csv.contains(kept), "{csv}");
        for again in [json("plan -", &csv), json("plan - --ignore-offsets", &csv)] {
            assert_eq!([&again["blocks"], &again["bytes"]], [&first["blocks"], &first["bytes"]]);
        }
    }
    // As version 0.1.0 wrote it.
    let list =
        "id,lower,upper,size,count,offset\nold,i,n+2*i+1,8,n,4*n+8*i+8\nnew,n+2*i,3*n,12,n,12*i\n";
    assert_eq!(json("plan -", list)["bytes"], "12*n+8");
    assert_eq!(offsets(&json("plan - --length 2", list)), [16, 24, 0, 12]);
}

const GAPS: &str = "id,lower,upper,size,gaps\nweights,0,10,100,3-7\ntemp,3,7,100,\n";

#[test]
fn others_use_the_bytes_of_a_gap() {
    for (rows, bytes) in [
        (GAPS, 100),
        (&GAPS.replace("3-7", "3-6"), 200),
        (&GAPS.replace("3-7", "5-7 3-5"), 100),
        (&GAPS.replace("3-7", "2-8@0:40"), 140),
        ("id,lower,upper,size,gaps\na,0,10,100,2-8@0:40\nb,3,7,60,\n", 100),
        ("id,lower,upper,size,gaps\na,0,10,100,2-8@30:70\nb,3,7,30,\nc,3,7,30,\n", 100),
        ("id,lower,upper,size,gaps\na,0,10,100,2-8@30:70\nb,3,7,60,\n", 130),
        // With `end`, the gap includes the time 7, as the life of `temp` does.
        (&GAPS.replace("lower,upper", "start,end"), 100),
        (&GAPS.replace("lower,upper", "start,end").replace("3-7", "3-6"), 200),
    ] {
        for options in ["", "--forever"] {
            let plan = json(&format!("plan - --capacity {bytes} {options}"), rows);
            assert_sound(&plan);
            assert!(plan["bytes"] == bytes && plan["steps"].is_null(), "{rows}");
        }
        assert_eq!(json("plan -", rows)["least"], bytes);
        let (status, error) = refusal(&format!("--capacity {}", bytes - 1), rows);
        assert!(status == 1 && error.contains("does not fit"), "{error}");
    }
    let general = "id,lower,upper,size,count,gaps\na,i,3n+i,8,n,n-2n\nb,n,2n,8,n,\n";
    assert_eq!(json("plan -", general)["bytes"], "8*n");
    assert_eq!(json("plan - --length 5", general)["bytes"], 40);
}

#[test]
fn the_allocator_never_lends_the_bytes_of_a_gap() {
    let output = steadyheap("plan - --format rust", GAPS);
    assert!(
        output.stdout.contains("Plan([u8; 200])") && output.stderr.contains("no use of the gaps")
    );
    assert_eq!(refusal("--format rust --capacity 100", GAPS).0, 1);
    let (status, error) = refusal("--format rust", &steadyheap("plan - --format csv", GAPS).stdout);
    assert!(
        status == 2 && error.contains("no use of the gaps") && error.contains("clash"),
        "{error}"
    );
}

#[test]
fn a_fixed_offset_stays() {
    let rows = "id,lower,upper,size,offset\ndma,0,4,16,48\nwork,0,4,48,\nmore,2,9,8,\n";
    for options in ["", "--forever", "--capacity 72", "--together dma,more --line 8"] {
        assert_eq!(offsets(&json(&format!("plan - {options}"), rows)), [48, 0, 64]);
    }
    assert!(steadyheap("plan - --format rust", rows).stdout.contains("alloc(16, 48, 0)"));
    assert!(
        refusal("--capacity 112", &rows.replace(",48,\n", ",49,\n")).1.contains("at least 113")
    );
    let (status, error) = refusal("", &rows.replace(",48,\n", ",48,1\n"));
    assert!(status == 2 && error.contains("offsets of `work` and `dma` clash"), "{error}");

    let general = |offset: &str| {
        format!("id,lower,upper,size,count,offset\nq,i,n,8,n,{offset}\nx,0,n,4,1,\n")
    };
    assert_eq!(json("plan -", general("8*i+4"))["bytes"], "8*n+4");
    assert!(
        refusal("", &general("4*i"))
            .1
            .contains("for n = 2, the fixed offsets of `q[0]` and `q[1]`")
    );
    let far = "id,lower,upper,size,count,offset\nq,0,1,8,n,8*i\nx,0,1,4,1,1000000\n";
    assert!(refusal("", far).1.contains("may clash for some n"));
}

#[test]
fn the_other_names_of_minimalloc_are_read() {
    for header in ["id,start,end,size", "buffer_id,begin,end,size", "Buffer,lower,End,size"] {
        let output = steadyheap("plan -", format!("{header}\nx,0,3,8\ny,3,5,8\n"));
        assert!(output.stdout.contains("takes 16 bytes") && output.stderr.is_empty(), "{header}");
    }
    assert_eq!(json("plan -", "id,start,upper,size\nx,0,3,8\ny,3,5,8\n")["bytes"], 8);
    assert_eq!(json("plan -", "start,0,3,8\nend,3,5,8\n")["bytes"], 8);
    assert_eq!(json("plan -", "# id,size,lower,upper\nx,1,2,8\n")["bytes"], 1);
    let hinted = |hint: u32| {
        json("plan -", format!("id,lower,upper,size,hint\nx,0,3,8,{hint}\ny,0,3,8,-1\n"))
    };
    assert_eq!(json("plan -", "id,lower,upper,size,hint\nx,0,3,8,for DMA\n")["bytes"], 8);
    assert_eq!((offsets(&hinted(8)), &hinted(800)["bytes"]), (vec![8, 0], &16.into()));
}

#[test]
fn what_is_left_out_gets_a_warning() {
    for (rows, warning) in [
        ("id,lower,upper,size\nx,2,2,64\ny,0,3,64\n", "line 2: `x` is never live"),
        ("id,lower,upper,size,pinned\ny,0,3,64,1\n", "the column `pinned` is ignored"),
        ("id,lower,upper,size,end\ny,0,3,64,9\n", "the column `end` is ignored"),
        ("id,lower,upper,size,\ny,0,3,64,16\n", "column 5 has no name"),
        ("id,lower,upper,size\nx,0,3,60\ny,0,3,4\nTotal,,,64\n", "line 4 sums the others up"),
        ("Buffers\nid;lower;upper;size\ny;0;3;64\n", "line 1 is above the header"),
    ] {
        let output = steadyheap("plan -", rows);
        assert!(
            output.stdout.contains("takes 64 bytes") && output.stderr.contains(warning),
            "{}",
            output.stderr
        );
    }
}

#[test]
fn a_bad_gap_or_offset_is_named_with_its_line_and_cause() {
    for (cells, cause) in [
        ("3,", "is not like 2-8"),
        ("07-Mar,", "is not like 2-8"),
        ("3-7@40,", "is not like 2-8"),
        ("n-1-n,", "in two ways"),
        ("7-3,", "ends before it begins"),
        ("3-11,", "not within the block's life"),
        ("3-7 6-8,", "overlaps the gap `3-7`"),
        ("3-7@0:101,", "not within the block's 100 bytes"),
        (",-8", "negative"),
        (",12", "no multiple of the alignment 8"),
    ] {
        let (status, error) =
            refusal("", &format!("id,lower,upper,size,align,gaps,offset\nx,0,10,100,8,{cells}"));
        assert!(status == 2 && error.contains("stdin:2: ") && error.contains(cause), "{error}");
    }
    let endless = format!("{SMALL}\"{}", format!("{}\n", ",".repeat(1000)).repeat(3000));
    assert!(refusal("", &endless).1.contains("stdin:5: the row is longer than the limit"));
}

#[test]
fn offsets_that_are_ignored_may_be_anything() {
    let rows = "id,lower,upper,size,align,offset\na,0,4,8,8,-1\nb,0,4,8,8,3\nc,0,4,8,8,tbd\n";
    assert!(refusal("", rows).1.contains("--ignore-offsets"));
    assert_eq!(json("plan - --ignore-offsets", rows)["bytes"], 24);
}

/// Rounds of random blocks, of which some outlive their round, and of which some have gaps.
#[test]
fn gaps_and_fixed_offsets_hold_in_every_round() {
    let (mut rng, mut gains) = (fastrand::Rng::with_seed(7), 0);
    for _ in 0..40 {
        let mut rows = "id,lower,upper,size,count,offset,gaps\nkept,0,999,9,1,20,3-9\n".to_owned();
        let mut without = rows.clone();
        for id in 0..4 {
            let mut times = [0; 4].map(|_| rng.i32(1..24));
            times.sort_unstable();
            let ([lower, from, until, upper], size) = (times, rng.u32(4..20));
            let window = ["", "@0:2", "@1:3"][rng.usize(..3)];
            let row = format!("{id},20i+{lower},20i+{},{size},12,,", upper + 1);
            rows += &format!("{row}20i+{from}-20i+{until}{window}\n");
            without += &format!("{row}\n");
        }
        let bytes = |options: &str, rows: &str| {
            let plan = json(&format!("plan - --time-limit 0.02 {options}"), rows);
            assert_sound(&plan);
            assert!(offsets(&plan)[0] == 20 && number(&plan, "least") <= number(&plan, "bytes"));
            number(&plan, "bytes")
        };
        bytes("--together kept,0[1],1[1],2[1] --sets 2 --ways 1 --line 8", &rows);
        gains += u32::from(bytes("--forever", &rows) < bytes("--forever", &without));
    }
    assert!(gains > 0);
}

#[test]
fn what_a_spreadsheet_saves_gives_the_same_plan() {
    let utf16: Vec<u8> = format!("\u{feff}{}", SMALL.replace(',', "\t"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let texts = [
        "\u{feff}ID;Lower;Upper;Size;;\r\na;0;3;1.024;;\r\n;;;;;\r\nb;3,00;9;1\u{a0}024;;\r\nc;0;9;4",
        "sep=|\nsize|id|upper|lower|alignment\n0x400|a|3|0|\n1024.0|b|9|3|1\n4|c|9|0|\n",
        "# a comment\n\n\"id\",\"lower\",\"upper\",\"size\",note\n\"a\", 0, 3,\"1,024\",\"two\nlines\"\nb,3,9,1024\nc,0,9,4\n",
        "My buffers,,,\nid,lower,upper,size\na,0E+00,3,1.024E+03\nb,3,9,1024\nc,0,9,4.00E+00\n",
        "a,0,3,1024\rb,3,9,1024\rc,0,9,4\r",
    ];
    for input in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain([utf16]) {
        assert_eq!(json("plan -", input), json("plan -", SMALL));
    }
}

#[test]
fn ids_keep_their_accents_from_a_code_page() {
    let rows = b"id;lower;upper;size\nZ\xe4hler;0;3;1\xa0000\nZ\xf6hler;0;3;8\n";
    let plan = json("plan - --together Zähler,Zöhler", rows);
    assert_eq!([&plan["blocks"][0]["id"], &plan["blocks"][1]["id"]], ["Zähler", "Zöhler"]);
    assert_eq!(plan["bytes"], 1008);
    assert!(steadyheap("plan -", rows).stderr.contains("line 2 is not UTF-8"));
}

#[test]
fn a_bad_row_is_named_with_its_line_and_cause() {
    for (row, cause) in [
        ("x,5,4,1", "before the lower"),
        ("a,0,1,1", "in line 2 too"),
        ("x,0,1", "size is missing"),
        (",0,1,1", "id is missing"),
        ("x,0,1,-4", "not from 0"),
        ("x,0,1,1.5", "not a whole number"),
        ("x,0,1,1.000", "a thousand times"),
        ("x,0,1,1.05E+06", "lost digits"),
        ("Total,3,21,2052", "sums the others"),
        ("x,0,1,1,024", "more than 4 cells"),
        ("x,0,1,99999999999999999", "2^40"),
    ] {
        let (status, error) = refusal("", &format!("{SMALL}\n{row}\n"));
        assert!(status == 2 && error.contains("stdin:6: ") && error.contains(cause), "{error}");
    }
    assert!(refusal("", "id,lower,size\na,1,2").1.contains("no column `upper`"));
    assert!(refusal("", "id,lower,upper,size\n").1.contains("no block"));
    assert!(
        refusal("", "id,lower,upper,size,count\na,0,1,1,99999999999").1.contains("the limit is")
    );
    assert!(refusal("--together a,z", SMALL).1.contains("no block has the id `z`"));
    assert!(refusal("--length 3", SMALL).1.contains("depend on `n`"));
    assert!(
        refusal("--format rust", "id,lower,upper,size,alignment\na,0,1,1,3")
            .1
            .contains("alignment of 3")
    );
}

#[test]
fn not_fitting_differs_from_not_being_found_in_time() {
    let (status, error) = refusal("--capacity 1027", SMALL);
    assert!(
        status == 1 && error.contains("does not fit") && error.contains("1,028 are live"),
        "{error}"
    );
    let aligned = "id,lower,upper,size,alignment\na,0,1,1,4\nb,0,1,1,4\n";
    assert!(refusal("--capacity 4", aligned).1.contains("at least 5"));

    // A heap would leave the first block's hole.
    let holed = "id,lower,upper,size\na,0,2,1\nb,1,4,1\nc,2,4,2\n";
    let (status, error) = refusal("--capacity 3 --time-limit 0", holed);
    assert!(
        status == 1 && error.contains("not found in time") && !error.contains("does not fit"),
        "{error}"
    );
    assert_eq!(json("plan - --time-limit 0", holed)["bytes"], 4);
    assert_eq!(json("plan - --capacity 3", holed)["bytes"], 3);
}

#[test]
#[cfg(target_os = "linux")]
fn running_out_of_memory_is_a_refusal() {
    let rows = "id,lower,upper,size,count\nx,i,i+100,8,4000000\n";
    let output = in_shell("ulimit -v 131072", "plan -", rows);
    assert_eq!((output.status, &*output.stdout), (2, ""), "{}", output.stderr);
    assert!(output.stderr.starts_with("error: out of memory while planning"), "{}", output.stderr);
    assert!(output.stderr.contains("limited to 128 MiB"), "{}", output.stderr);
}

#[test]
fn traces_are_planned_close_to_their_peak() {
    assert_sound(&json("plan expat", ""));
    let more = std::env::var("STEADYHEAP_MORE_TRACES").unwrap_or_default();
    for trace in ["expat", "duktape"].into_iter().chain(more.split_whitespace()) {
        let is_exact = ["susan", "patricia", "dijkstra"].iter().any(|name| trace.contains(name));
        let gap = number(&json(&format!("plan {trace} --time-limit 600"), ""), "gap_percent");
        assert!(gap <= if is_exact { 0.0 } else { 5.0 }, "{trace}: {gap}");
    }
}

/// A rectangle is cut up at random, so its pieces fit it with no byte to spare.
#[test]
fn a_perfect_packing_is_found() {
    let (mut rng, mut pieces) = (fastrand::Rng::with_seed(5), vec![(0, 1000, 4096)]);
    while pieces.len() < 60 {
        let (lower, upper, size) = pieces.swap_remove(rng.usize(..pieces.len()));
        let (time, part) = (rng.i32(lower..=upper), rng.i32(0..=size));
        let halves = [
            [(lower, time, size), (time, upper, size)],
            [(lower, upper, part), (lower, upper, size - part)],
        ];
        pieces.extend(halves[rng.usize(..2)].into_iter().filter(|it| it.0 < it.1 && it.2 > 0));
    }
    let rows: String = pieces
        .iter()
        .enumerate()
        .map(|(id, (a, b, size))| format!("{id},{a},{b},{size}\n"))
        .collect();
    let plan = json("plan - --capacity 4096 --time-limit 600", rows);
    assert_sound(&plan);
    assert_eq!(plan["bytes"], 4096);
    let pinned = |(at, block): (usize, &Value)| {
        let offset = if at % 8 == 0 { block["offset"].to_string() } else { String::new() };
        format!("{at},{},{},{},{offset}\n", block["lower"], block["upper"], block["size"])
    };
    let rows: String = plan["blocks"].as_array().unwrap().iter().enumerate().map(pinned).collect();
    let rows = format!("id,lower,upper,size,offset\n{rows}");
    assert_sound(&json("plan - --capacity 4096 --time-limit 600", rows));
    for file in std::env::var("STEADYHEAP_PACKING").unwrap_or_default().split_whitespace() {
        assert_sound(&json(&format!("plan {file} --capacity 1048576 --time-limit 600"), ""));
    }
}

#[test]
fn blocks_that_are_used_together_leave_one_anothers_sets() {
    // Each small block lies between two large ones that outlive it, a whole way from the next.
    let row = |at: i32| {
        format!(
            "hot{at},{0},{1},32\ncold{at},{2},{3},224\n",
            2 * at,
            99 - 2 * at,
            2 * at + 1,
            98 - 2 * at
        )
    };
    let rows: String = (0..6).map(row).collect();
    let plan = json("plan - --sets 8 --ways 1 --together hot0,hot1,hot2,hot3,hot4,hot5", &rows);
    assert_sound(&plan);
    let mut lines = HashMap::new();
    for block in plan["blocks"].as_array().unwrap().iter().filter(|block| block["size"] == 32) {
        for line in [0, 31].map(|byte| (block["offset"].as_u64().unwrap() + byte) / 32) {
            assert_eq!(*lines.entry(line % 8).or_insert(line), line);
        }
    }
    assert_eq!(
        [&plan["conflict_misses"]["before"], &plan["conflict_misses"]["after"], &plan["bytes"]],
        [5, 0, 6 * 256]
    );
    let crowded = json("plan - --sets 4 --ways 1 --together hot0,hot1,hot2,hot3,hot4,hot5", &rows);
    assert_eq!(
        [&crowded["conflict_misses"]["after"], &crowded["conflict_misses"]["least"]],
        [2, 2]
    );
}

/// Blocks of each round live for up to three rounds.
fn periodic(seed: u64, rounds: i32) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut rows = "id,lower,upper,size\nkept,-5,99999,100\nstart,-4,-2,500\n".to_owned();
    for kind in 0..rng.i32(1..6) {
        let (lower, life, size) = (rng.i32(0..20), rng.i32(1..60), rng.i32(1..50));
        rows.extend((0..rounds).map(|at| {
            format!("{kind}-{at},{},{},{size}\n", 20 * at + lower, 20 * at + lower + life)
        }));
    }
    rows
}

#[test]
fn the_table_of_a_periodic_task_does_not_grow_with_its_rounds() {
    for seed in 0..25 {
        let [short, long] = [20, 80].map(|rounds| json("plan - --forever", periodic(seed, rounds)));
        assert_sound(&long);
        assert_eq!([&short["steps"], &short["bytes"]], [&long["steps"], &long["bytes"]]);
        let [short, long] = [96, 192].map(|rounds| json("plan -", periodic(seed, rounds)));
        assert_sound(&long);
        assert!(
            number(&long, "steps") <= number(&short, "steps") + 12.0,
            "{seed}: {} {}",
            short["steps"],
            long["steps"]
        );
    }
    assert_eq!(json("plan - --forever", "a 1 8\na 2 4\nf 1\nf 2")["steps"], 5);
    let leaking: String = (0..9).map(|id| format!("a {id} 8\na 99 4\nf 99\n")).collect();
    assert!(refusal("--forever", &leaking).1.contains("leak"));
}

#[test]
fn a_list_is_copied_in_place_for_any_length() {
    for (old, new, bytes) in [(8, 12, "12*n+8"), (12, 8, "12*n+8"), (32, 32, "32*n+32")] {
        let rows =
            format!("id,lower,upper,size,count\nold,i,n+2*i+1,{old},n\nnew,n+2*i,3*n,{new},n\n");
        let general = json("plan -", &rows);
        assert!(
            general["bytes"] == bytes
                && general["sample"]["bytes"] == general["sample"]["peak_live"],
            "{general}"
        );
        let fixed = json("plan - --length 20", &rows);
        assert_sound(&fixed);
        assert_eq!(fixed["blocks"][39]["id"], "new[19]");
    }
    let by_parity = "id,lower,upper,size,count\na,2*i,9*n,8,n\nb,n+2*i,9*n,4,n\n";
    assert_eq!(json("plan -", by_parity)["bytes"], "12*n");
    assert!(refusal("--format rust", by_parity).1.contains("--length"));
    assert!(refusal("", "id,lower,upper,size,count\na,i,5,1,n").1.contains("before the lower"));
}

#[test]
fn random_families_get_plans_that_pass_the_check() {
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..12 {
        let mut row = |id| {
            let lower = format!("{}n{:+}i+{}", rng.u8(..3), rng.i8(-1..3), rng.u8(..4));
            let life = ["1", "3", "n", "i+1", "2n-i"][rng.usize(..5)];
            format!(
                "{id},{lower},{lower}+{life},{},{},{}\n",
                rng.u8(1..20),
                1 << rng.u8(..3),
                ["1", "n", "n-1", "2n"][rng.usize(..4)]
            )
        };
        let rows: String = (0..4).map(&mut row).collect();
        let sample =
            &json("plan -", format!("id,lower,upper,size,alignment,count\n{rows}"))["sample"];
        assert!(number(sample, "bytes") >= number(sample, "peak_live"), "{rows}");
    }
}

#[test]
fn the_example_runs_on_the_plans_that_the_command_writes() {
    let directory = checkout().join("firmware/examples/planned");
    for (input, source) in [("task.trace --forever", "task_plan.rs"), ("list.csv", "list_plan.rs")]
    {
        let written =
            steadyheap(&format!("plan {}/{input} --format rust", directory.display()), "");
        assert_eq!(written.stdout, std::fs::read_to_string(directory.join(source)).unwrap());
    }
    let output = boot(Program::Example("planned"), Target::V7em);
    assert!(
        output.contains("5000 rounds in 576 bytes") && output.contains("copied in 3608 bytes"),
        "{output}"
    );
}

/// `cargo xtask figures` reads what this prints.
#[test]
fn a_call_that_follows_the_plan_takes_at_most_30_instructions() {
    let elf = firmware(Program::Bin("plan_cost"), Target::V7em);
    for call in ["alloc", "free"] {
        let bound = json(&format!("bound {elf} --function planned_{call} --no-return depart"), "");
        println!("{call}: {} instructions, {} cycles", bound["instructions"], bound["cycles"]);
        assert!(number(&bound, "instructions") <= 30.0);
    }
}
