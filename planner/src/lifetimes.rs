//! Reads `id,lower,upper,size[,alignment][,count]`.

use anyhow::{Result, ensure};
use foldhash::HashMap;
use steadyheap_trace::{Input, quoted};

use crate::affine::Affine;
use crate::families::Family;
use crate::problem::Problem;
use crate::sheet::{self, Sheet};

const MAX_BLOCKS: i64 = 4_000_000;
const MAX_SIZE: i64 = 1 << 40;
/// So many may stand above the header.
const TITLE_ROWS: usize = 8;
const MAX_TIME: u64 = 1 << 62;
/// In the order that a file without a header has. The first four must be there.
const COLUMNS: [&[&str]; 6] =
    [&["id"], &["lower"], &["upper"], &["size"], &["alignment", "align"], &["count"]];

/// Whether a file looks like CSV, and not like a trace or a log.
pub fn is_lifetimes(input: &Input<'_>) -> bool {
    let text = input.ascii_head().to_ascii_lowercase();
    let mut lines = text.split(['\r', '\n']).filter(|line| !sheet::is_filler(line));
    let first = lines.next().unwrap_or_default();
    let cells: Vec<&str> = cells_of(first).collect();
    // With tabs, it would be a line of a trace.
    let is_row = cells.len() >= 4
        && !first.contains('\t')
        && cells[1..4].iter().all(|it| it.parse::<i64>().is_ok());
    let has_title = lines.take(TITLE_ROWS).any(|line| names_in(cells_of(line)) >= 4);
    cells[0].starts_with("sep=")
        || is_row
        || has_title
        || cells.len() > 1 && names_in(cells_of(first)) > 0
}

fn cells_of(line: &str) -> impl Iterator<Item = &str> {
    line.split(sheet::delimiter(line)).map(|cell| cell.trim_matches([' ', '"']))
}

fn names_in<'a>(cells: impl Iterator<Item = &'a str>) -> usize {
    cells
        .filter(|cell| {
            COLUMNS.iter().copied().flatten().any(|name| cell.eq_ignore_ascii_case(name))
        })
        .count()
}

/// The rows of a file.
pub struct Lifetimes {
    /// One for each.
    pub families: Vec<Family>,
    /// What was left out.
    pub warnings: Vec<String>,
}

impl Lifetimes {
    /// An error starts with `file`, and the line.
    pub fn read(file: &str, input: Input<'_>) -> Result<Self> {
        let (mut sheet, mut warnings) = (Sheet::read(file, input)?, Vec::<String>::new());
        let title =
            sheet.rows.iter().take(TITLE_ROWS + 1).position(|(_, row)| names_in(row.iter()) >= 4);
        let above = sheet.rows.drain(..title.unwrap_or(0));
        warnings.extend(
            above.map(|(line, _)| format!("line {line} is above the header, and is ignored")),
        );
        let (first_line, header) = &sheet.rows[0];
        let mut columns: Vec<Option<usize>> =
            COLUMNS.iter().map(|names| sheet.column(names)).collect::<Result<_>>()?;
        let has_header = columns[1..].iter().any(Option::is_some);
        if !has_header {
            columns = (0..5).map(Some).chain([None]).collect();
        } else if let Some(at) = columns[..4].iter().position(Option::is_none) {
            let cause = format!(
                "there is no column `{}`; id, lower, upper and size are needed",
                COLUMNS[at][0]
            );
            return Err(sheet.error(*first_line, cause));
        } else {
            let others = header
                .iter()
                .enumerate()
                .filter(|&(at, name)| !name.is_empty() && !columns.contains(&Some(at)));
            warnings
                .extend(others.map(|(_, name)| format!("the column {} is ignored", quoted(name))));
        }
        let width = if has_header { header.len() } else { 5 };
        let (mut families, mut lines) = (Vec::<Family>::new(), HashMap::<&str, usize>::default());
        for (line, row) in &sheet.rows[has_header.into()..] {
            let cells = std::array::from_fn(|at| {
                columns[at].and_then(|at| row.get(at)).unwrap_or_default()
            });
            let family = match lines.insert(cells[0], *line) {
                _ if row.iter().skip(width).any(|cell| !cell.is_empty()) => {
                    Err(format!("the row has more than {width} cells"))
                }
                _ if cells[0].is_empty() => Err("the id is missing".to_owned()),
                Some(earlier) => {
                    Err(format!("the id {} is in line {earlier} too", quoted(cells[0])))
                }
                None => family(&sheet, cells),
            };
            families.push(family.map_err(|cause| sheet.error(*line, cause))?);
        }
        ensure!(!families.is_empty(), "{file}: the file has a header, and no block");
        if let [others @ .., last] = &families[..]
            && ["total", "sum"].contains(&&*last.id.to_lowercase())
            && others.len() > 1
            && u128::from(last.size) == others.iter().map(|it| u128::from(it.size)).sum()
        {
            return Err(sheet.error(
                lines[&*last.id],
                "the row sums the others up: remove it, or rename the block".to_owned(),
            ));
        }
        Ok(Self { families, warnings })
    }

    /// Whether anything depends on `n`.
    pub fn has_length(&self) -> bool {
        self.families.iter().any(|it| [it.lower, it.upper, it.count].iter().any(|it| it.per_n != 0))
    }

    /// The blocks for one `n`, from 1. Those of a row with a count are called `id[i]`.
    pub fn problem(&self, n: u32) -> Result<Problem> {
        let count = self
            .families
            .iter()
            .fold(0_i64, |all, it| all.saturating_add(it.count.at(n.into(), 0)));
        ensure!(count <= MAX_BLOCKS, "it has {count} blocks, and the limit is {MAX_BLOCKS}");
        let mut problem = Problem { blocks: Vec::new(), ids: Vec::new(), end: None };
        for family in &self.families {
            for (i, block) in family.blocks(n.into()).enumerate() {
                let is_single = family.count == 1.into();
                problem.ids.push(if is_single {
                    family.id.clone()
                } else {
                    format!("{}[{i}]", family.id)
                });
                problem.blocks.push(block);
            }
        }
        Ok(problem)
    }
}

fn family(
    sheet: &Sheet,
    [id, lower, upper, size, align, count]: [&str; 6],
) -> Result<Family, String> {
    let sum = |what: &str, cell: &str| match sheet.number(what, cell) {
        Ok(number) if number.unsigned_abs() > MAX_TIME => {
            Err(format!("the {what} {number} is beyond 2^62"))
        }
        number => number.map(Affine::from).or_else(|cause| Affine::parse(cell).ok_or(cause)),
    };
    let within = |what: &str, cell: &str, least: i64| match sheet.number(what, cell)? {
        number if (least..=MAX_SIZE).contains(&number) => Ok(number as u64),
        number => Err(format!("the {what} {number} is not from {least} to 2^40")),
    };
    let family = Family {
        id: id.to_owned(),
        lower: sum("lower", lower)?,
        upper: sum("upper", upper)?,
        size: within("size", size, 0)?,
        align: if align.is_empty() { 1 } else { within("alignment", align, 1)? },
        count: if count.is_empty() { 1.into() } else { sum("count", count)? },
    };
    let Family { lower, upper, count, .. } = family;
    if count.per_i != 0 || count.per_n < 0 || count.at(1, 0) < 0 {
        return Err(format!("the count {count} depends on i, or can be negative"));
    }
    let is_plain = [lower, upper].iter().all(|it| (it.per_n, it.per_i) == (0, 0));
    if if is_plain { upper.constant < lower.constant } else { family.may_be_reversed() } {
        return Err(format!("the upper {upper} is before the lower {lower}"));
    }
    Ok(family)
}
