//! What placing blocks in cache sets costs and saves, from `steadyheap cache`.

use serde_json::Value;
use steadyheap_rig::{json, number, rows};

use crate::markdown::{Row, table, whole};
use crate::workloads::{MORE_TRACES, TIME_LIMIT, more_traces, name_of};

/// Heap / peak live of CAMA, PRADA and aoff in Tables 5.5 and 5.6 of Herter's thesis. The first
/// [`BUILT_IN`] traces are built-in workloads, and the others are of MiBench.
const THESIS: [(&str, [f64; 3]); 12] = [
    ("ramp-small", [3.2043, 2.3480, 1.63]),
    ("ramp-large", [1.7173, 1.6495, 1.20]),
    ("peak-small", [6.4338, 53.7352, 3.78]),
    ("peak-large", [2.0184, 4.6244, 1.49]),
    ("plateau-small", [7.7278, 44.6553, 4.25]),
    ("plateau-large", [1.9349, 4.9745, 1.72]),
    ("susan-small", [1.1016, 3.5974, 1.00]),
    ("susan-large", [1.0191, 1.1777, 1.00]),
    ("dijkstra-small", [3.3778, 36.0508, 2.43]),
    ("dijkstra-large", [3.2340, 46.6869, 2.34]),
    ("patricia-small", [3.4514, 2.8222, 1.40]),
    ("patricia-large", [3.4497, 2.4984, 1.40]),
];
const BUILT_IN: usize = 6;

/// Ours, in groups that each stand behind one column of the thesis.
const ALLOCATORS: [&[&str]; 3] =
    [&["cama", "cama-exact"], &["prada", "prada0"], &["aoff", "aobf", "aowf"]];

/// The peak live bytes of a trace, and the ratios of its row.
fn ratios(trace: &str, thesis: [f64; 3]) -> (f64, Vec<f64>) {
    let sets = if name_of(trace).starts_with("susan") { "consecutive" } else { "cycle" };
    let options = format!("--sets {sets} --allocator {}", ALLOCATORS.concat().join(","));
    let report = json(&format!("cache {trace} --size-only {options} {TIME_LIMIT}"), "");
    let peak = number(&report["rows"][0], "peak_live");
    let mut ratios = Vec::new();
    for (theirs, ours) in thesis.into_iter().zip(ALLOCATORS) {
        ratios.push(theirs);
        ratios
            .extend(ours.iter().map(|name| number(rows(&report["rows"], name)[0], "heap") / peak));
    }
    (peak, ratios)
}

pub(crate) fn memory() -> String {
    let files = more_traces();
    let file = |name| {
        let file = files.iter().find(|file| name_of(file) == name);
        file.unwrap_or_else(|| panic!("{MORE_TRACES} lists no {name}.trace")).as_str()
    };
    let traces: [&str; THESIS.len()] =
        std::array::from_fn(|row| if row < BUILT_IN { THESIS[row].0 } else { file(THESIS[row].0) });
    let cells = |ratios: &[f64]| ratios.iter().map(|it| format!("{it:.2}")).collect::<Vec<_>>();
    let (mut lines, mut means) = (Vec::new(), Vec::new());
    for (trace, (name, thesis)) in traces.into_iter().zip(THESIS) {
        let (peak, ratios) = ratios(trace, thesis);
        lines.push(Row::new(&[name]).numbers([peak]).cells(cells(&ratios)));
        means.resize(ratios.len(), 1.0);
        for (mean, ratio) in means.iter_mut().zip(ratios) {
            *mean *= ratio.powf(1.0 / THESIS.len() as f64);
        }
    }
    lines.push(Row::new(&["geometric mean"]).cells([String::new()]).cells(cells(&means)));
    let [cama, prada, references] = ALLOCATORS.map(|group| group.join(" | "));
    let header = format!(
        "trace | peak live | thesis: CAMA | {cama} | thesis: PRADA | {prada} | thesis: aoff | {references}"
    );
    table(&header, lines)
}

pub(crate) fn scheduler() -> String {
    let report = json("cache --scheduler", "");
    let row = |run: &Value| {
        let [allocator, policy] =
            ["allocator", "replacement"].map(|key| run[key].as_str().unwrap());
        Row::new(&[allocator, &policy.replace("lru", "LRU")])
            .numbers([number(run, "layouts_with_misses")])
            .cells([number(run, "mean_misses").to_string()])
            .numbers(["worst_misses", "worst_high_priority_misses"].map(|key| number(run, key)))
            .cells([run["worst_stack_bytes"].as_f64().map(whole).unwrap_or_default()])
    };
    let header = "allocator | replacement | layouts with misses | mean misses | most misses | \
                  of those, high priority | at stacks of, bytes";
    format!(
        "A round makes {} reads, and there are {} layouts.\n\n{}",
        report["reads"],
        report["rows"][0]["layouts"],
        table(header, report["rows"].as_array().unwrap().iter().map(row))
    )
}
