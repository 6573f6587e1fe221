//! `steadyheap cache`.

use steadyheap_rig::{json, number, rows, steadyheap};

/// Every kind of call, sets that are named and reserved, and enough blocks for several areas.
fn churn() -> String {
    let mut rng = fastrand::Rng::with_seed(5);
    let (mut text, mut live) = (String::from("a 9999 8 64 2\n"), Vec::new());
    for id in 0..700 {
        let size = 1 << rng.u32(2..11) | rng.u32(..32);
        let index = rng.usize(..live.len().max(1));
        text += &match rng.usize(..200) {
            draw if draw >= live.len() => {
                live.push(id);
                format!("a {id} {size}\n")
            }
            draw if draw % 4 == 0 => format!("r {} {size}\n", live[index]),
            _ => format!("f {}\n", live.swap_remove(index)),
        };
    }
    text + &live.iter().map(|id| format!("f {id}\n")).collect::<String>()
}

#[test]
fn cama_touches_the_reserved_sets_and_nothing_else() {
    for (allocators, sets) in [("cama,cama-exact,cama-confined", "cycle"), ("cama", "none")] {
        let command = format!("cache - --allocator {allocators} --sets {sets} --heap 600000");
        for row in json(&command, churn())["rows"].as_array().unwrap() {
            assert_eq!([&row["guarantee"], &row["sets_touched"]], ["kept", "0-10"], "{row}");
            assert_eq!(number(row, "calls"), churn().lines().count() as f64);
            assert_eq!(number(row, "calls_in_own_set"), 0.0);
            assert!(number(row, "control") <= 12.0 * 1024.0);
        }
    }
}

#[test]
fn prada_touches_the_set_of_its_block_and_nothing_else() {
    let aligned = churn().replace("0\n", "0 32\n").replace("1\n", "1 256\n");
    // Only requests take an alignment.
    let keep =
        |(new, old): (&str, &str)| if old.starts_with('a') { new } else { old }.to_owned() + "\n";
    let aligned: String = aligned.lines().zip(churn().lines()).map(keep).collect();
    for (sets, trace) in
        [("cycle", churn()), ("none", churn()), ("cycle", aligned.clone()), ("none", aligned)]
    {
        let command = format!("cache - --allocator prada,prada0 --sets {sets} --heap 4000000");
        for row in json(&command, trace)["rows"].as_array().unwrap() {
            assert_eq!([&row["guarantee"], &row["sets_touched"]], ["kept", "none"], "{row}");
            assert_eq!(row["calls_in_own_set"], row["calls"]);
        }
    }
}

#[test]
fn tlsf_promises_nothing_and_touches_most_sets() {
    let row = &json("cache - --allocator tlsf", churn())["rows"][0];
    assert_eq!(row["guarantee"], "none");
    assert!(number(row, "sets_touched_count") > 100.0 && number(row, "stray_calls") > 700.0);
}

#[test]
fn a_single_stray_access_fails_the_check_and_is_named() {
    // The last byte of the first block is in a reserved set, and that of the second in set 43.
    let trace = "a 1 200 4 127\nf 1\na 2 200 4 37\na 3 8\nf 2\n";
    let output = steadyheap("cache - --allocator cama,planted-stray", trace);
    assert_eq!(output.status, 1);
    assert!(output.stdout.contains("kept") && output.stdout.contains("broken"));
    let parts =
        ["planted-stray on stdin", "in 1 calls", "operation 5", "planted_stray_free+", "set 43"];
    assert!(parts.iter().all(|part| output.stderr.contains(part)), "{}", output.stderr);
    assert_eq!(steadyheap("cache - --allocator planted-stray --first 4", trace).status, 0);
}

#[test]
fn a_set_that_cannot_be_had_is_named() {
    for (trace, cause) in [("a 1 8 4 128\n", "has 128 sets"), ("a 1 8 64 21\n", "multiple of 64")] {
        let output = steadyheap("cache - --allocator cama", trace);
        assert_eq!(output.status, 2);
        assert!(output.stderr.contains(cause), "{}", output.stderr);
        assert!(steadyheap("compare -", trace).stderr.contains(cause));
    }
}

#[test]
fn the_references_choose_the_first_the_smallest_and_the_largest_hole() {
    // Holes of 200, 104 and 400 bytes in set 20 of three ways, between blocks that fill the rest.
    // Whichever the small block takes decides which of those that follow find room.
    let holes = "a 0 640\na 1 200\na 4 3896\na 2 104\na 5 3992\na 3 400\na 6 8\nf 1\nf 2\nf 3\n";
    let heap = |allocator: &str, last: &str| {
        let trace = format!("{holes}a 8 8 4 20\n{last}");
        let command = format!("cache - --size-only --sets none --allocator {allocator}");
        number(&json(&command, trace)["rows"][0], "heap")
    };
    let grows = |last: &str| ["aoff", "aobf", "aowf"].map(|fit| heap(fit, last) > heap(fit, ""));
    assert_eq!(grows("a 9 400 4 20\n"), [false, false, true]);
    assert_eq!(grows("a 9 400 4 20\na 10 200 4 20\n"), [true, false, true]);
    assert_eq!(heap("aoff", "a 9 8 4 10\n"), f64::from(3 * 4096 + 10 * 32 + 8));
}

#[test]
fn placement_saves_the_scheduler_every_miss() {
    let report = json("cache --scheduler", "");
    for row in [rows(&report["rows"], "cama"), rows(&report["rows"], "prada")].concat() {
        assert_eq!(number(row, "worst_misses"), 0.0);
    }
    let [lru, random] =
        [0, 1].map(|index| number(rows(&report["rows"], "tlsf")[index], "worst_misses"));
    assert!(lru == number(&report, "reads") && (20.0..lru).contains(&random));
}

/// Heap bytes and peak live bytes in Herter's Tables 5.5 and 5.6: peak, CAMA, PRADA.
const PAPER: [(&str, [f64; 3]); 12] = [
    ("ramp-small", [1_600_540., 5_128_544., 3_758_144.]),
    ("ramp-large", [10_220_464., 17_551_456., 16_859_136.]),
    ("peak-small", [5_680., 36_544., 305_216.]),
    ("peak-large", [361_724., 730_112., 1_672_768.]),
    ("plateau-small", [4_468., 34_528., 199_520.]),
    ("plateau-large", [292_292., 565_568., 1_454_016.]),
    ("susan-small", [43_836., 48_288., 157_696.]),
    ("susan-large", [664_068., 676_736., 782_048.]),
    ("dijkstra-small", [5_040., 17_024., 181_696.]),
    ("dijkstra-large", [5_264., 17_024., 245_760.]),
    ("patricia-small", [435_640., 1_503_584., 1_229_472.]),
    ("patricia-large", [2_508_880., 8_654_912., 6_268_160.]),
];

/// Our footprint over the paper's, on the built-in workloads and on those of MiBench that
/// `STEADYHEAP_MORE_TRACES` lists.
fn against_the_paper(allocator: &str, column: usize) -> Vec<f64> {
    let more = std::env::var("STEADYHEAP_MORE_TRACES").unwrap_or_default();
    let ratio = |(index, (name, paper)): (usize, (&str, [f64; 3]))| {
        let file = more.split_whitespace().find(|file| file.ends_with(&format!("/{name}.trace")));
        let sets = if name.starts_with("susan") { "consecutive" } else { "cycle" };
        let trace = if index < 6 { name } else { file? };
        let command = format!("cache {trace} --size-only --sets {sets} --allocator {allocator}");
        let row = &json(&command, "")["rows"][0];
        Some(number(row, "heap") * paper[0] / (number(row, "peak_live") * paper[column]))
    };
    PAPER.into_iter().enumerate().filter_map(ratio).collect()
}

fn geometric_mean(ratios: &[f64]) -> f64 {
    ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64)
}

#[test]
fn cama_needs_less_memory_than_the_papers() {
    let ratios = against_the_paper("cama", 1);
    assert!(
        ratios.iter().all(|&ratio| ratio <= 1.0) && geometric_mean(&ratios) <= 0.75,
        "{ratios:?}"
    );
}

#[test]
fn prada_needs_at_most_a_tenth_more_than_the_papers_and_less_overall() {
    let ratios = against_the_paper("prada", 2);
    assert!(
        ratios.iter().all(|&ratio| ratio <= 1.1) && geometric_mean(&ratios) < 1.0,
        "{ratios:?}"
    );
}

#[test]
fn without_sets_both_run_every_real_trace_in_bounded_memory() {
    let more = std::env::var("STEADYHEAP_MORE_TRACES").unwrap_or_default();
    let command = format!(
        "cache jansson expat duktape {more} --size-only --sets none --allocator cama,prada"
    );
    for row in json(&command, "")["rows"].as_array().unwrap() {
        assert!(number(row, "heap_per_live") < 2.6, "{row}");
    }
}
