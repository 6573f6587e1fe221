//! Where a jump or call to a known value, or through a table, can go.

use std::ops::Range;

use crate::image::Image;
use crate::value::{Series, Table, Value};

/// The most entries of a table.
const MAX_TABLE: u32 = 1 << 16;

/// How far an instruction can be from its literal.
const LITERAL_REACH: u32 = 4100;

/// Every address that a jump or call at `from` to `value` can go to, if that is known.
pub(crate) fn targets(image: &Image<'_>, from: u32, value: Value) -> Option<Vec<u32>> {
    let mut targets: Vec<u32> = match value {
        Value::Const(target) => vec![target & !1],
        Value::Series(series) => each(series, series.count.filter(|&count| count <= 256)?)
            .map(|target| target & !1)
            .collect(),
        Value::Table(table) => match image.inline_data(table.addresses.base) {
            Some(data) => inline_targets(image, from, table, data)?,
            None => {
                let count = table.addresses.count.filter(|&count| count <= MAX_TABLE)?;
                each(table.addresses, count)
                    .map(|at| entry(image, table, at))
                    .collect::<Option<_>>()?
            }
        },
        _ => return None,
    };
    targets.sort_unstable();
    targets.dedup();
    (!targets.is_empty() && targets.iter().all(|&target| image.is_code(target))).then_some(targets)
}

fn each(series: Series, count: u32) -> impl Iterator<Item = u32> {
    (0..count).map(move |i| series.base.wrapping_add(series.step.wrapping_mul(i)))
}

fn entry(image: &Image<'_>, table: Table, address: u32) -> Option<u32> {
    let entry = image.constant(address, table.width, table.signed)?;
    Some((entry << table.shift).wrapping_add(table.add) & !1)
}

/// Of a table within `data` of a function. The assembler marked where that ends, which also bounds
/// an index that the compiler knew to be in range.
fn inline_targets(
    image: &Image<'_>,
    from: u32,
    table: Table,
    data: Range<u32>,
) -> Option<Vec<u32>> {
    let function = |address: u32| image.symbols.holding(address).map(|it| it.start);
    let is_inside =
        |target: u32| function(target) == function(from) && !image.symbols.starts_function(target);
    let Series { mut base, mut step, count } = table.addresses;
    if count.is_none() {
        // Anywhere else, the constant may as well be the offset of a field from an unknown pointer.
        if base - data.start >= 4 || function(base) != function(from) {
            return None;
        }
        // The index may be negative.
        step = table.width.into();
        base -= (base - data.start) / step * step;
    }
    let room = |end: u32| (end - base).div_ceil(step.max(1));
    let before_literals = room(first_literal(image, table.addresses.base, data.end));
    // A mask may allow more entries than there are. A range check does not.
    let checked = count.filter(|&count| count <= room(data.end));

    let mut targets: Vec<u32> = Vec::new();
    let addresses = each(Series { base, step, count }, checked.unwrap_or(before_literals));
    for (index, address) in (0..).zip(addresses) {
        let Some(target) = entry(image, table, address) else { continue };
        let is_code = image.is_code(target) && !image.is_padding(target);
        let is_plausible = is_inside(target) || image.symbols.starts_function(target);
        // Padding and unused entries are null, or lead to the table itself or behind the function.
        let is_unused =
            target == 0 || !is_code && !image.bytes(target.saturating_sub(1)).is_empty();
        if is_code && is_plausible {
            targets.push(target);
        } else if index < before_literals && !is_unused {
            // The middle of other code, or code that is not in the file: an entry, or a literal?
            checked?;
            targets.push(target);
        }
    }
    (count.is_some() || targets.iter().any(|&target| is_inside(target))).then_some(targets)
}

/// The first word behind `base` that an instruction of the function uses as a literal, or else `end`.
fn first_literal(image: &Image<'_>, base: u32, mut end: u32) -> u32 {
    let Some(function) = image.symbols.holding(base) else { return end };
    let mut address = function.start;
    while address < function.end().min(end.saturating_add(LITERAL_REACH)) {
        let Some((run, is_code)) = image.run(address) else { break };
        if !is_code || run.end.saturating_add(LITERAL_REACH) < base {
            address = run.end.max(address + 1);
            continue;
        }
        let half = |at: usize| {
            let bytes = image.bytes(address).get(at..at + 2);
            bytes.map_or(0, |bytes| u32::from(bytes[0]) | u32::from(bytes[1]) << 8)
        };
        let (first, second) = (half(0), half(2));
        let signed = |offset: u32| if first & 0x80 == 0 { offset.wrapping_neg() } else { offset };
        let offset = match first {
            // The short LDR, and ADR.
            0x4800..0x5000 | 0xa000..0xa800 => Some(4 * (first & 0xff)),
            // The wide LDR.
            0xf85f | 0xf8df => Some(signed(second & 0xfff)),
            // VLDR and LDRD.
            0xed1f | 0xed5f | 0xed9f | 0xeddf | 0xe95f | 0xe9df => {
                Some(signed(4 * (second & 0xff)))
            }
            _ => None,
        };
        let literal = offset.map(|offset| ((address + 4) & !3).wrapping_add(offset));
        end = literal.filter(|&literal| literal > base).map_or(end, |literal| literal.min(end));
        address += if first >= 0xe800 { 4 } else { 2 };
    }
    end
}
