//! One row of lifetimes.

use steadyheap_trace::quoted;

use crate::affine::Affine;
use crate::family::{Family, MAX_OFFSET};
use crate::shape::{Gap, Terms};
use crate::sheet::{Columns, Row};

const MAX_SIZE: i64 = 1 << 40;
const MAX_TIME: i64 = 1 << 62;
/// Of the factors and the constant of a time or a count, so that no value overflows.
const MAX_FACTOR: i64 = 1 << 20;

pub(super) const COLUMNS: Columns = Columns {
    names: &[
        &["id", "buffer", "buffer_id"],
        &["lower", "start", "begin"],
        &["upper", "end"],
        &["size"],
        &["alignment", "align"],
        &["count"],
        &["gaps"],
        &["offset"],
        &["hint"],
    ],
    needed: 4,
    unnamed: 5,
    summed: SIZE,
    harmless: &[],
};
const ID: usize = 0;
const LOWER: usize = 1;
const UPPER: usize = 2;
const SIZE: usize = 3;
const ALIGNMENT: usize = 4;
const COUNT: usize = 5;
const GAPS: usize = 6;
const OFFSET: usize = 7;
const HINT: usize = 8;

/// One of these in the first line is enough to take a file for lifetimes.
pub(super) const TELLING_NAMES: [&str; 8] =
    ["id", "buffer_id", "lower", "upper", "size", "alignment", "align", "count"];

/// A number up to `most`, or a sum of multiples of `n` and `i` whose factors are up to `factors`.
fn sum(row: &Row<'_>, what: &str, text: &str, [most, factors]: [i64; 2]) -> Result<Affine, String> {
    match row.number(what, text) {
        Ok(number) if number.unsigned_abs() > most as u64 => {
            Err(format!("the {what} {number} is beyond 2^{}", most.ilog2()))
        }
        Ok(number) => Ok(number.into()),
        Err(cause) => Affine::parse(text, factors).ok_or(cause),
    }
}

fn time(row: &Row<'_>, what: &str, text: &str) -> Result<Affine, String> {
    sum(row, what, text, [MAX_TIME, MAX_FACTOR])
}

/// What makes an upper time exclusive. Under the name `end` it is inclusive, in gaps too.
fn past(row: &Row<'_>) -> Affine {
    i64::from(row.name_of(UPPER) == "end").into()
}

pub(super) fn family(row: &Row<'_>, ignore_offset: bool) -> Result<Family, String> {
    if row.cell(ID).is_empty() {
        return Err("the id is missing".to_owned());
    }
    let time_in = |column: usize| time(row, row.name_of(column), row.cell(column));
    let within = |what: &str, column: usize, least: i64| match row.number(what, row.cell(column))? {
        number if (least..=MAX_SIZE).contains(&number) => Ok(number as u64),
        number => Err(format!("the {what} {number} is not from {least} to 2^40")),
    };
    let has = |column: usize| !row.cell(column).is_empty();
    let mut family = Family {
        id: row.cell(ID).into(),
        lower: time_in(LOWER)?,
        upper: time_in(UPPER)? + past(row),
        size: within("size", SIZE, 0)?,
        align: if has(ALIGNMENT) { within("alignment", ALIGNMENT, 1)? } else { 1 },
        count: if has(COUNT) { time_in(COUNT)? } else { 1.into() },
        terms: None,
    };
    let Family { lower, upper, count, .. } = family;
    if count.per_i != 0 || count.per_n < 0 || count.at(1, 0) < 0 {
        return Err(format!("the count {count} depends on i, or can be negative"));
    }
    if family.may_be_negative(upper - lower) {
        let ([first, last], upper) = ([LOWER, UPPER].map(|it| row.name_of(it)), upper - past(row));
        return Err(format!("the {last} {upper} is before the {first} {lower}"));
    }

    let place = |column: usize| {
        let read = || sum(row, row.name_of(column), row.cell(column), [MAX_OFFSET; 2]);
        has(column).then(read).transpose()
    };
    let terms = Terms {
        gaps: gaps(row, &family)?,
        offset: if ignore_offset { None } else { place(OFFSET)? },
        // minimalloc writes -1 for a block without one. No plan is wrong for lack of a hint, so a
        // column of remarks by that name does no harm.
        hint: place(HINT).ok().flatten().filter(|&hint| !family.may_be_negative(hint)),
    };
    if let Some(offset) = terms.offset {
        if family.may_be_negative(offset) {
            return Err(format!(
                "the offset {offset} is negative: leave it empty, or use --ignore-offsets"
            ));
        }
        let steps =
            [offset.constant, offset.per_n, if count == 1.into() { 0 } else { offset.per_i }];
        if steps.iter().any(|step| step % family.align as i64 != 0) {
            return Err(format!(
                "the offset {offset} is no multiple of the alignment {}",
                family.align
            ));
        }
    }
    family.terms = (terms != Terms::default()).then(|| Box::new(terms));
    Ok(family)
}

/// Such as `2-4 6-8@0:40`, in any order.
fn gaps(row: &Row<'_>, family: &Family) -> Result<Box<[Gap<Affine>]>, String> {
    let words = row.cell(GAPS).split(|it: char| it.is_whitespace() || it == ';');
    let mut gaps: Vec<(Gap<Affine>, &str)> = Vec::new();
    for word in words.filter(|word| !word.is_empty()) {
        let gap = gap(row, word, family.size);
        gaps.push((gap.map_err(|why| format!("the gap {} {why}", quoted(word)))?, word));
    }
    // Their order is the same for every block, and so for the first of a long row.
    gaps.sort_by_key(|(gap, _)| [gap.lower, gap.upper].map(|it| it.at(u32::MAX.into(), 0)));
    for (at, &(gap, word)) in gaps.iter().enumerate() {
        let refuse = |why: String| Err(format!("the gap {} {why}", quoted(word)));
        let is_after = |first: Affine, second: Affine| family.may_be_negative(second - first);
        if is_after(gap.lower, gap.upper) {
            return refuse("ends before it begins".to_owned());
        }
        if is_after(family.lower, gap.lower) || is_after(gap.upper, family.upper) {
            return refuse(
                "is not within the block's life; its times count as those do".to_owned(),
            );
        }
        if let Some((_, other)) = gaps[..at].last().filter(|it| is_after(it.0.upper, gap.lower)) {
            return refuse(format!("overlaps the gap {}", quoted(other)));
        }
    }
    Ok(gaps.into_iter().map(|(gap, _)| gap).collect())
}

fn gap(row: &Row<'_>, word: &str, size: u64) -> Result<Gap<Affine>, String> {
    const FORM: &str = "is not like 2-8, or 2-8@0:40 with a window, with spaces only between gaps";
    /// More minus signs than two sums of three terms have.
    const TOO_MANY: usize = 8;
    let (times, window) = word.split_once('@').map_or((word, None), |it| (it.0, Some(it.1)));
    let side = |text: &str| {
        let bare = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        time(row, "time", bare.unwrap_or(text)).ok()
    };
    let mut readings = times
        .match_indices(['-', '\u{2013}'])
        .take(TOO_MANY)
        .filter_map(|(at, dash)| side(&times[..at]).zip(side(&times[at + dash.len()..])));
    let (lower, upper) = readings.next().ok_or(FORM)?;
    if readings.next().is_some() {
        return Err("can be read in two ways: write it like (n-2)-(n-1)".to_owned());
    }
    let bytes = |text: &str| {
        let (start, end) = text.split_once(':').ok_or(FORM)?;
        let [start, end] = [start, end].map(|it| row.number("byte", it).map_err(|_| FORM));
        match (start?, end?) {
            (start, end) if 0 <= start && start <= end && end as u64 <= size => {
                Ok((start as u64, end as u64))
            }
            _ => Err(format!("has a window that is not within the block's {size} bytes")),
        }
    };
    Ok(Gap { lower, upper: upper + past(row), window: window.map(bytes).transpose()? })
}
