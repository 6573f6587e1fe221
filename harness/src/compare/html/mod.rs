//! A comparison as one page, without scripts or links to anything else.

mod charts;

use anyhow::Result;
use maud::{DOCTYPE, Markup, PreEscaped, html};
use plotters::style::{BLACK, Color, RGBColor};

use super::figures::{Calls, Fit, Row};
use super::profile::{Profile, WATCHED_CALLS};
use super::report::{BOUNDS, Comparison, cost_cell};
use crate::machine::{Cpu, KIND_NAMES};
use crate::output::grouped;
use charts::{Dot, Line, colour};

pub fn page(comparison: &Comparison<'_>) -> Result<String> {
    let traces: Vec<&[Row<'_>]> = comparison.by_trace();
    let has_cycles =
        comparison.rows.iter().flat_map(|row| &row.fit).any(|fit| fit.calls.cycles[0].is_some());
    let unit = if has_cycles { "cycles" } else { comparison.cpu.unit() };
    let mut method = comparison.method();
    if comparison.cpu == Cpu::Host {
        method += " With --cpu cortex-m4, the page shows cycles and their bounds.";
    }
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Steadyheap report" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { "Steadyheap report" }
                p { (method) " RAM is the heap and the control data." }
                @for warning in comparison.rows.iter().filter_map(Row::complaint).chain(comparison.left_out()) {
                    p.warning { "Warning: " (warning) "." }
                }
                (overview(comparison, traces[0], unit)?)
                @for rows in &traces { (section(rows, unit)?) }
            }
        }
    };
    Ok(page.into_string())
}

/// The static bound of allocating and freeing if there is one, and else the worst that was seen.
fn worst(calls: &Calls, unit: &str) -> (f64, bool) {
    let in_cycles = unit == "cycles";
    if let Some([Some(alloc), Some(free)]) = calls.bounds {
        let both =
            [alloc, free].map(|bound| if in_cycles { bound.cycles } else { bound.instructions });
        return (both[0].max(both[1]) as f64, true);
    }
    let costs = if in_cycles { calls.cycles } else { calls.measured };
    (costs[..2].iter().flatten().map(|cost| cost.max).fold(1, u32::max).into(), false)
}

/// `order` gives the allocators their colours.
fn overview(comparison: &Comparison<'_>, order: &[Row<'_>], unit: &str) -> Result<Markup> {
    let dots = order.iter().enumerate().filter_map(|(index, row)| {
        let name = row.subject.name;
        let summary = comparison.summaries.iter().find(|summary| summary.subject.name == name)?;
        let (cost, is_bound) = worst(&summary.calls, unit);
        Some(Dot {
            name,
            colour: colour(index),
            at: (cost, (100.0 * summary.ratio - 100.0).max(0.01)),
            is_bound,
        })
    });
    let dots: Vec<Dot> = dots.collect();
    Ok(html! {
        h2 { "RAM against worst-case " (unit) }
        @if dots.is_empty() {
            p { "No allocator ran every trace." }
        } @else {
            p {
                "Lower and further left is better. A full dot is a bound for any call, derived from "
                "the machine code. A ring is only the worst call seen."
            }
            (PreEscaped(charts::overview(&dots, &format!("{unit} of the worst alloc or free"))?))
        }
        @if let Some((header, lines)) = comparison.bounds() {
            h3 { (BOUNDS) }
            .wide { table {
                tr { @for title in header { th { (title) } } }
                @for line in lines { tr { @for cell in line { td { (cell) } } } }
            } }
        }
    })
}

fn swatch(index: usize) -> Markup {
    let RGBColor(red, green, blue) = colour(index);
    html! { span style={ "color:rgb(" (red) "," (green) "," (blue) ")" } { "\u{25a0} " } }
}

fn section(rows: &[Row<'_>], unit: &str) -> Result<Markup> {
    let trace = rows[0].trace;
    let fitted = rows.iter().enumerate().filter_map(|(index, row)| {
        let fit = row.fit.as_ref().ok()?;
        Some((index, fit, fit.profile.as_ref()?))
    });
    let fitted: Vec<(usize, &Fit, &Profile)> = fitted.collect();
    let lines = |pick: fn(&Profile) -> &[charts::Point]| -> Vec<Line<'_>> {
        let line = |&(index, _, profile): &(usize, _, _)| Line {
            points: pick(profile),
            style: colour(index).stroke_width(2),
        };
        fitted.iter().map(line).collect()
    };
    let mut bytes = lines(|profile| &profile.footprint);
    bytes.extend(
        fitted.first().map(|(.., profile)| Line { points: &profile.live, style: BLACK.into() }),
    );
    Ok(html! {
        h2 { (trace.name) }
        p { (grouped(trace.ops.len() as u64)) " operations, " (grouped(trace.peak_live)) " bytes live at the peak." }
        @for warning in &trace.warnings { p.warning { (warning) } }
        (table(rows, unit))
        @if let Some((.., first)) = fitted.first() {
            .pair {
                div {
                    h3 { "Live bytes and footprint over time" }
                    p { "Black: live bytes. Colours: the span of all blocks so far." }
                    (PreEscaped(charts::over_time(&bytes)?))
                }
                div {
                    h3 { "The distribution of call costs" }
                    p { "All kinds of call. A realloc that moves includes its copy." }
                    (PreEscaped(charts::tails(&lines(|profile| &profile.costs), unit)?))
                }
            }
            h3 { "A map of each heap over time, and the cache sets touched" }
            p {
                "Time runs to the right and addresses upward; darker is fuller. The strip below has "
                "the 128 sets of 32-byte lines, and shows where blocks start. "
                @if first.call_sets.is_some() {
                    "The black one shows the sets that the first " (grouped(WATCHED_CALLS as u64))
                    " calls read or write, apart from their stack."
                } @else {
                    "With --cpu, a second one shows the sets that the calls themselves touch."
                }
            }
            .heaps {
                @for &(index, fit, profile) in &fitted { (heap(rows[index].subject.name, index, fit, profile)?) }
            }
        }
    })
}

fn table(rows: &[Row<'_>], unit: &str) -> Markup {
    html! {
        .wide { table {
            tr {
                th { "allocator" } th { "RAM" } th { "RAM / live" }
                @for kind in KIND_NAMES { th { (kind) } }
            }
            @for (index, row) in rows.iter().enumerate() {
                tr {
                    td { (swatch(index)) (row.subject.name) }
                    @match &row.fit {
                        Ok(fit) => {
                            td { (grouped(fit.ram())) }
                            td { (format!("{:.2}", row.ratio().unwrap_or_default())) }
                            @let costs = if unit == "cycles" { fit.calls.cycles } else { fit.calls.measured };
                            @for cost in costs { td { (cost_cell(cost)) } }
                        }
                        Err(misfit) => td colspan="5" { (misfit) },
                    }
                }
            }
        } }
        p { "Calls are in " (unit) ": mean / 99th percentile / maximum." }
    }
}

fn heap(name: &str, index: usize, fit: &Fit, profile: &Profile) -> Result<Markup> {
    let from_the_top = (0..profile.map[0].len()).rev();
    let map: Vec<u8> =
        from_the_top.flat_map(|part| profile.map.iter().map(move |column| column[part])).collect();
    let strip = |counts: &[u32], colour: RGBColor, what: &str| -> Result<Markup> {
        let most = counts.iter().copied().fold(1, u32::max);
        let shade = |&count: &u32| (255 * u64::from(count)).div_ceil(most.into()) as u8;
        let shades: Vec<u8> = counts.iter().map(shade).collect();
        let text = format!("{what} {} sets", counts.iter().filter(|&&count| count > 0).count());
        Ok(
            html! { img src=(charts::shaded(counts.len(), &shades, colour)?) alt=(text) title=(text); },
        )
    };
    Ok(html! {
        figure {
            figcaption { (swatch(index)) (name) ", " (grouped(fit.heap)) " bytes" }
            img.map src=(charts::shaded(profile.map.len(), &map, colour(index))?) alt="heap map";
            (strip(&profile.block_sets, colour(index), "blocks start in")?)
            @if let Some(sets) = &profile.call_sets { (strip(sets, BLACK, "calls touch")?) }
        }
    })
}
