//! Reads lifetimes: the CSV of minimalloc, and a column `count` of our own.

mod row;

use anyhow::{Context, Result, ensure};
use foldhash::HashMap;
use steadyheap_trace::{Input, quoted};

use crate::family::Family;
use crate::problem::{Ids, Problem};
use crate::sheet::{self, TITLE_ROWS, cells_of};
use row::COLUMNS;

/// Of rows, of blocks and of gaps.
const MAX_COUNT: i64 = 4_000_000;
/// So many blocks that are never live get a warning each.
const MAX_WARNINGS: usize = 10;

/// Whether a file looks like CSV, and not like a trace or a log.
pub fn is_lifetimes(input: &Input<'_>) -> bool {
    let text = input.ascii_head().to_ascii_lowercase();
    let mut lines = text.split(['\r', '\n']).filter(|line| !sheet::is_filler(line));
    let first = lines.next().unwrap_or_default();
    let cells: Vec<&str> = cells_of(first, None).collect();
    // With tabs, it would be a line of a trace.
    let is_row = cells.len() >= 4
        && !first.contains('\t')
        && cells[1..4].iter().all(|it| it.parse::<i64>().is_ok());
    let has_title = lines.take(TITLE_ROWS).any(|line| COLUMNS.named_in(cells_of(line, None)) >= 4);
    // A log may well begin with one word such as `start`.
    let is_header = cells.len() > 1 && cells.iter().any(|it| row::TELLING_NAMES.contains(it))
        || COLUMNS.named_in(cells.iter().copied()) > 2;
    cells[0].starts_with("sep=") || is_row || has_title || is_header
}

/// The rows of a file.
pub struct Lifetimes {
    /// One for each.
    pub families: Vec<Family>,
    /// What was left out, or may be a mistake.
    pub warnings: Vec<String>,
}

impl Lifetimes {
    /// An error starts with `file`, and the line. With `ignore_offsets`, the column `offset` may hold
    /// anything.
    pub fn read(file: &str, input: Input<'_>, ignore_offsets: bool) -> Result<Self> {
        let (mut families, mut lines, mut gaps) = (Vec::<Family>::new(), Vec::<usize>::new(), 0);
        let mut warnings = sheet::read(file, input, &COLUMNS, |row| {
            let family = row::family(row, ignore_offsets)?;
            gaps += family.gaps().len();
            for (count, what) in [(families.len() + 1, "rows"), (gaps, "gaps")] {
                if count > MAX_COUNT as usize {
                    return Err(format!("there are more {what} than the limit of {MAX_COUNT}"));
                }
            }
            families.push(family);
            lines.push(row.line);
            Ok(())
        })?;
        let (last, others) = families
            .split_last()
            .context(format!("{file}: the file has a header, and no block"))?;
        let mut first_with = HashMap::<&str, usize>::default();
        for (family, &line) in families.iter().zip(&lines) {
            if let Some(earlier) = first_with.insert(&family.id, line) {
                let cause = format!("the id {} is in line {earlier} too", quoted(&family.id));
                return Err(sheet::error(file, line, cause));
            }
        }
        if sheet::is_total(&last.id)
            && others.len() > 1
            && u128::from(last.size) == others.iter().map(|it| u128::from(it.size)).sum()
        {
            let cause = "the row sums the others up: remove it, or rename the block";
            return Err(sheet::error(file, lines[others.len()], cause.to_owned()));
        }

        let mut empty = families.iter().zip(&lines).filter(|(it, _)| it.lower == it.upper);
        warnings.extend(empty.by_ref().take(MAX_WARNINGS).map(|(family, line)| {
            let id = quoted(&family.id);
            format!("line {line}: {id} is never live, and gets no memory: it ends as it begins")
        }));
        let more = empty.count();
        warnings.extend((more > 0).then(|| format!("{more} more rows are never live")));
        Ok(Self { families, warnings })
    }

    /// Whether anything depends on `n`.
    pub fn has_length(&self) -> bool {
        let has_it = |family: &Family| {
            let mut numbers = family.times().chain([family.count]).chain(family.offset());
            numbers.any(|it| it.per_n != 0)
        };
        self.families.iter().any(has_it)
    }

    /// Lets each block keep its bytes through its gaps. Tells whether there were any.
    pub fn drop_gaps(&mut self) -> bool {
        let terms = self.families.iter_mut().flat_map(|it| &mut it.terms);
        terms.map(|it| std::mem::take(&mut it.gaps).len()).sum::<usize>() > 0
    }

    /// The blocks for one `n`, from 1. Those of a row with a count are called `id[i]`.
    pub fn problem(&self, n: u32) -> Result<Problem> {
        let total = |each: fn(&Family) -> usize| {
            let of = |it: &Family| it.count.at(n.into(), 0).saturating_mul(each(it) as i64);
            self.families.iter().map(of).fold(0, i64::saturating_add)
        };
        let blocks = total(|_| 1);
        for (count, what) in [(blocks, "blocks"), (total(|it| it.gaps().len()), "gaps")] {
            ensure!(count <= MAX_COUNT, "it has {count} {what}, and the limit is {MAX_COUNT}");
        }
        let has_terms = self.families.iter().any(|it| it.terms.is_some());
        let mut problem = Problem {
            blocks: Vec::with_capacity(blocks as usize),
            terms: Vec::with_capacity(if has_terms { blocks as usize } else { 0 }),
            ids: Ids::default(),
            end: None,
        };
        for family in &self.families {
            for (i, block) in (0..).zip(family.blocks(n.into())) {
                problem.ids.push(family.id_of(i));
                problem.blocks.push(block);
                if has_terms {
                    problem.terms.push(family.terms_of(n.into(), i)?);
                }
            }
        }
        Ok(problem)
    }
}
