//! CSV, also as a spreadsheet saves it. No more than a few rows are held at a time.

mod number;
mod text;

use anyhow::{Result, anyhow, bail, ensure};
use csv::StringRecord;
use steadyheap_trace::{Input, quoted};

use text::{Start, Text};
pub(crate) use text::{TITLE_ROWS, cells_of, is_filler};

/// What a row of totals is called, in lower case.
const TOTALS: [&str; 7] = ["", "total", "totals", "grand total", "sum", "summe", "gesamt"];

/// The columns of one kind of file.
pub struct Columns {
    /// The names of each, the usual one first. The first column names a row.
    pub names: &'static [&'static [&'static str]],
    /// So many of them must be there.
    pub needed: usize,
    /// A file without a header has up to so many, in this order.
    pub unnamed: usize,
    /// The column that a row of totals sums up.
    pub summed: usize,
    /// Further names, of columns that are known to mean nothing.
    pub harmless: &'static [&'static str],
}

impl Columns {
    /// How many of `cells` name a column.
    pub(crate) fn named_in<'a>(&self, cells: impl Iterator<Item = &'a str>) -> usize {
        let names = || self.names.iter().copied().flatten();
        cells.filter(|cell| names().any(|name| is_named(cell, name))).count()
    }
}

fn is_named(cell: &str, name: &str) -> bool {
    cell.trim_matches('"').eq_ignore_ascii_case(name)
}

/// Whether a spreadsheet would take `text` for a formula, unless an apostrophe is put in front. So
/// that the reader can take that off again, this is also true of such text behind apostrophes.
pub fn needs_apostrophe(text: &str) -> bool {
    text.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// `cause`, with the file and the line.
pub(crate) fn error(file: &str, line: usize, cause: String) -> anyhow::Error {
    anyhow!("{file}:{line}: {cause}")
}

/// Where a file has its columns.
struct Header {
    /// Empty if the file has none.
    cells: StringRecord,
    /// For each of the [`Columns`]: its place, and the name that it has there.
    places: Vec<Option<(usize, &'static str)>>,
    width: usize,
}

impl Header {
    fn new(columns: &Columns, first: &StringRecord) -> Result<Self, String> {
        let rest = || first.iter().skip(1);
        if columns.named_in(rest()) == 0 && rest().any(|it| it.contains(|c: char| c.is_numeric())) {
            let place = |at: usize| (at < columns.unnamed).then(|| (at, columns.names[at][0]));
            let places = (0..columns.names.len()).map(place).collect();
            return Ok(Self { cells: StringRecord::new(), places, width: columns.unnamed });
        }
        let mut places: Vec<Option<(usize, &'static str)>> = Vec::new();
        for names in columns.names {
            let with = |names: &'static [&'static str]| -> Vec<(usize, &'static str)> {
                let name = |cell: &str| names.iter().copied().find(|name| is_named(cell, name));
                first.iter().enumerate().filter_map(|(at, cell)| Some((at, name(cell)?))).collect()
            };
            // Beside the usual name, another may well mean something else.
            let found = Some(with(&names[..1])).filter(|it| !it.is_empty());
            match found.unwrap_or_else(|| with(names))[..] {
                [] if places.len() < columns.needed => {
                    let all: Vec<&str> = columns.names.iter().map(|names| names[0]).collect();
                    let (others, last) = (&all[..columns.needed - 1], all[columns.needed - 1]);
                    let (name, others) = (names[0], others.join(", "));
                    return Err(format!(
                        "there is no column `{name}`; {others} and {last} are needed"
                    ));
                }
                [] => places.push(None),
                [only] => places.push(Some(only)),
                _ => return Err(format!("there are two columns for `{}`", names[0])),
            }
        }
        Ok(Self { cells: first.clone(), places, width: first.len() })
    }

    /// The cells of the columns that are not read.
    fn others(&self) -> impl Iterator<Item = (usize, &str)> {
        let is_read = |at: usize| self.places.iter().flatten().any(|place| place.0 == at);
        self.cells.iter().enumerate().filter(move |&(at, _)| !is_read(at))
    }
}

/// A row that is not empty, and no comment.
pub struct Row<'a> {
    /// Where it begins.
    pub line: usize,
    cells: &'a StringRecord,
    header: &'a Header,
    decimal_mark: char,
}

impl Row<'_> {
    /// Its trimmed cell in one of the [`Columns`], or nothing.
    pub fn cell(&self, column: usize) -> &str {
        let cell = self.header.places[column].and_then(|(at, _)| self.cells.get(at)).unwrap_or("");
        cell.strip_prefix('\'').filter(|rest| needs_apostrophe(rest)).unwrap_or(cell)
    }

    /// What the file calls a column.
    pub(crate) fn name_of(&self, column: usize) -> &'static str {
        self.header.places[column].map_or("", |(_, name)| name)
    }

    /// A whole number: decimal, perhaps grouped or with zeros for a fraction, or hexadecimal. The
    /// error calls it `what`.
    pub fn number(&self, what: &str, text: &str) -> Result<i64, String> {
        number::parse(what, text, self.decimal_mark)
    }
}

/// Whether `name` is what a row of totals might have.
pub(crate) fn is_total(name: &str) -> bool {
    TOTALS.contains(&name.trim_end_matches(':').to_lowercase().as_str())
}

/// Hands each row to `take`, and returns warnings on what was left out. A row that `take` refuses
/// is an error with the file and the line, unless it repeats the header or sums up those above.
pub fn read(
    file: &str,
    input: Input<'_>,
    columns: &Columns,
    mut take: impl FnMut(&Row<'_>) -> Result<(), String>,
) -> Result<Vec<String>> {
    let (mut text, Start { titles, decimal_mark }) = Text::open(file, input, columns)?;
    let above = |line: usize| format!("line {line} is above the header, and is ignored");
    let mut warnings: Vec<String> = titles.into_iter().map(above).collect();
    let mut cells = StringRecord::new();
    let Some(first) = text.next_row(&mut cells)? else { bail!("{file}: the file has no rows") };
    let header = Header::new(columns, &cells).map_err(|cause| error(file, first, cause))?;

    let mut next = if header.cells.is_empty() { Some(first) } else { text.next_row(&mut cells)? };
    let (mut sum, mut totals, mut is_used) = (0_i128, None, vec![false; header.width]);
    while let Some(line) = next {
        let row = Row { line, cells: &cells, header: &header, decimal_mark };
        let is_wide = cells.iter().skip(header.width).any(|cell| !cell.is_empty());
        ensure!(
            !is_wide,
            error(file, line, format!("the row has more than {} cells", header.width))
        );
        let amount = row.number("", row.cell(columns.summed)).ok().map(i128::from);
        match take(&row) {
            Ok(()) => {
                sum += amount.unwrap_or(0);
                is_used.iter_mut().zip(&cells).for_each(|(is, cell)| *is |= !cell.is_empty());
            }
            Err(_) if cells == header.cells => {}
            Err(_) if totals.is_none() && amount == Some(sum) && is_total(row.cell(0)) => {
                totals = Some(line);
            }
            Err(cause) => return Err(error(file, line, cause)),
        }
        next = text.next_row(&mut cells)?;
    }

    for (at, name) in header.others() {
        if name.is_empty() && is_used[at] {
            warnings.push(format!("column {} has no name, and is ignored", at + 1));
        } else if !name.is_empty() && !columns.harmless.iter().any(|it| is_named(name, it)) {
            warnings.push(format!("the column {} is ignored", quoted(name)));
        }
    }
    warnings.extend(totals.map(|line| format!("line {line} sums the others up, and is ignored")));
    warnings.extend(text.first_in_code_page().map(|line| {
        format!("line {line} is not UTF-8, and is read as Windows-1252: if names look wrong, save the file as UTF-8")
    }));
    Ok(warnings)
}
