//! What `stackpager` saves and costs, from the program `stack_bench`.

use steadyheap_cross::{Program, Target};
use steadyheap_rig::{boot, figures, firmware, json, number};

use crate::markdown::{Row, percent, table, whole};
use crate::printed::{labelled, line};

/// The instructions between two switches of tasks in `stack_bench`.
const PERIOD: f64 = 5000.0;

pub(crate) fn savings_and_costs() -> String {
    let output = boot(Program::Bin("stack_bench"), Target::V7em);
    let (small, large) = output.split_once("large inputs").unwrap();
    let [pool] = line(&output, "bytes: pool");
    format!(
        "{}\nThe pool takes {pool} bytes.\n\n{}\n{}\n{}",
        savings([small, large]),
        stacks([small, large]),
        calls(&output),
        slowdown(&output)
    )
}

fn mean(numbers: &[f64]) -> f64 {
    numbers.iter().sum::<f64>() / numbers.len() as f64
}

fn extremes(numbers: &[f64]) -> [f64; 2] {
    [f64::min, f64::max].map(|pick| numbers.iter().copied().reduce(pick).unwrap())
}

fn savings(inputs: [&str; 2]) -> String {
    let row = |(index, (label, _)): (usize, (&str, _))| {
        let (kind, page) = label.split_once(", pages of ").unwrap();
        let note = if kind == "busy" { ", and no task ends early" } else { "" };
        let of = |output| ["mso", "prs", "net"].map(|word| percent(figures(output, word)[index]));
        Row::new(&[&format!("{page}{note}")]).cells(inputs.into_iter().flat_map(of))
    };
    table(
        "page, bytes | small: MSO | PRS | net | large: MSO | PRS | net",
        labelled(inputs[0], "mso").into_iter().enumerate().map(row),
    )
}

fn stacks(inputs: [&str; 2]) -> String {
    let row = |(label, output): (&str, &str)| {
        // A workload's line has four figures, then the sizes of its four stacks, and then their peaks.
        let total = |(_, numbers): &(&str, Vec<f64>)| numbers[4..8].iter().sum();
        let totals: Vec<f64> = labelled(output, "ceiling").iter().map(total).collect();
        Row::new(&[label])
            .cells([extremes(&totals).map(whole).join(" to ")])
            .cells([percent(mean(&figures(output, "ceiling")))])
    };
    table(
        "inputs | a workload's stacks, bytes | PRS of a scheme that wastes no byte",
        ["small", "large"].into_iter().zip(inputs).map(row),
    )
}

fn calls(output: &str) -> String {
    let [quick, long, loan] = line(output, "instructions:");
    let elf = firmware(Program::Example("stack-sharing"), Target::V7em);
    let bound = |what| number(&json(&format!("bound {elf} --function {what}"), ""), "instructions");
    let costs = [
        ("a quick check in a loop, which keeps an address in a register", quick),
        ("a long check", long),
        ("a check that borrows and returns 17 pages, observed", loan),
        (
            "bound of the pool's `borrow`, for 4 tasks and up to 64 pages (`--loop-bound 7`)",
            bound("borrow --loop-bound 7"),
        ),
        ("bound of its `give_back`", bound("give_back")),
    ];
    table("cost | instructions", costs.map(|(label, cost)| Row::new(&[label]).numbers([cost])))
}

fn slowdown(output: &str) -> String {
    let [checks, all, worst] = ["checks", "overhead", "worst"].map(|word| figures(output, word));
    let range = |numbers, unit| extremes(numbers).map(|it| format!("{it:.1}{unit}")).join(" to ");
    let hooks = (mean(&all) - mean(&checks)) / 100.0 * PERIOD;
    format!(
        "When nothing overflows, the checks add {} to a workload's instructions, and {:.1}% in the mean.\n\
         The scheduler's hooks add about {} instructions to a switch, which here makes {} in all.\n\
         If every check borrowed, a workload would take {} times as many instructions.\n",
        range(&checks, "%"),
        mean(&checks),
        (hooks / 10.0).round() * 10.0,
        range(&all, "%"),
        range(&worst, "")
    )
}
