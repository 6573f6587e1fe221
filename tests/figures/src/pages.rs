//! Reads and replaces the tables in the manual's pages.
//!
//! A table stands between the lines `<!-- figures: NAME -->` and `<!-- end of figures -->`, together
//! with the version of the compiler that it was measured with. The rest of a page is left alone,
//! except in [`GENERATED`], where it comes from this package's `figures.md.in`.

use std::fs;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use steadyheap_cross::checkout;
use steadyheap_rig::{allowance, published};

use crate::{Row, TABLES, Table};

/// The page that nobody edits.
pub const GENERATED: &str = "docs/reference/figures.md";

const TEMPLATE: &str = "tests/figures/figures.md.in";
const START: &str = "<!-- figures: ";
const END: &str = "<!-- end of figures -->";

/// The text of a file of the checkout, with Unix line ends.
pub fn read(path: &str) -> Result<String> {
    let text = fs::read_to_string(checkout().join(path));
    Ok(text.with_context(|| format!("cannot read {path}"))?.replace("\r\n", "\n"))
}

/// Where the text between a table's markers is.
fn locate(page: &str, name: &str) -> Result<Range<usize>> {
    let marker = format!("{START}{name} -->\n");
    let count = page.matches(&marker).count();
    let start = page.find(&marker).filter(|_| count == 1);
    let start = start.with_context(|| format!("`{START}{name} -->` stands {count} times"))?;
    let start = start + marker.len();
    let length = page[start..].find(END).filter(|&it| !page[start..][..it].contains(START));
    Ok(start..start + length.with_context(|| format!("the table `{name}` lacks its `{END}`"))?)
}

/// The generated page, with the tables of `old`. One that `old` lacks is left empty.
pub fn generate(old: &str) -> Result<String> {
    let mut page = read(TEMPLATE)?;
    for table in TABLES.iter().filter(|table| table.page == GENERATED) {
        let place = locate(&page, table.name).context(TEMPLATE)?;
        page.replace_range(place, locate(old, table.name).map_or("", |place| &old[place]));
    }
    Ok(format!(
        "<!-- Do not edit: `cargo xtask figures` makes this page from {TEMPLATE}. -->\n\n{page}"
    ))
}

/// A table's page as it is to be written, and the table's place in it.
fn open(table: &Table) -> Result<(String, Range<usize>)> {
    let page = match table.page {
        GENERATED if checkout().join(GENERATED).exists() => generate(&read(GENERATED)?)?,
        GENERATED => generate("")?,
        path => read(path)?,
    };
    let place = locate(&page, table.name).context(table.page)?;
    Ok((page, place))
}

/// Fails if [`write()`] would find no place for the table.
pub fn ensure_place(table: &Table) -> Result<()> {
    open(table).map(drop)
}

/// Puts fresh figures into a table's page. Returns whether the table now reads differently.
pub fn write(table: &Table, figures: &str, compiler: &str) -> Result<bool> {
    let (mut page, place) = open(table)?;
    let command = format!("cargo xtask figures {}", table.name);
    let text = format!("\n{figures}\nMeasured with rustc {compiler} by `{command}`.\n\n");
    let has_changed = page[place.clone()] != text;
    page.replace_range(place, &text);
    let written = fs::write(checkout().join(table.page), page);
    written.with_context(|| format!("cannot write {}", table.page))?;
    Ok(has_changed)
}

/// A table as its page has it, and the fresh rows that disagree with it.
pub struct Published {
    table: &'static Table,
    text: String,
    /// The factor by which a figure may be higher: 1 with the compiler that the table names.
    pub allowance: f64,
    disagreeing: Vec<String>,
}

impl Published {
    /// Reads the table of this name.
    pub fn read(name: &str) -> Result<Self> {
        let table = Table::named(name)?;
        let page = read(table.page)?;
        let text = page[locate(&page, name).context(table.page)?].to_owned();
        ensure!(text.contains("rustc "), "run `cargo xtask figures {name}` to fill that table");
        Ok(Self { table, allowance: allowance(&text), text, disagreeing: Vec::new() })
    }

    /// The published numbers of the row with the same labels; none if there is no such row.
    pub fn numbers(&self, row: &Row) -> Vec<f64> {
        published(&self.text, &row.start())
    }

    /// Notes a fresh row unless `agrees` accepts its numbers and the published ones, in that order.
    pub fn check(&mut self, row: &Row, agrees: impl FnOnce(&[f64], &[f64]) -> bool) {
        let (new, old) = (published(&row.to_string(), &row.start()), self.numbers(row));
        if !agrees(&new, &old) {
            self.disagreeing.push(format!("{row} against {old:?}"));
        }
    }

    /// Panics if a row was noted, and says how to renew the table.
    #[track_caller]
    pub fn conclude(self) {
        let Table { name, page, .. } = self.table;
        assert!(
            self.disagreeing.is_empty(),
            "these rows disagree with {page}, or are missing there:\n{}\n\
             If the change is meant, renew the table: cargo xtask figures {name}",
            self.disagreeing.join("\n")
        );
    }
}

/// Whether there are as many `new` figures as `old` ones, and none is above `room` times the old.
pub fn is_within(new: &[f64], old: &[f64], room: f64) -> bool {
    new.len() == old.len() && new.iter().zip(old).all(|(&new, old)| new <= old * room)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_found_only_between_its_own_two_markers() {
        let page =
            format!("text\n{START}a -->\n1\n{END}\n{START}open -->\n{START}b -->\n2\n{END}\n");
        assert_eq!(["a", "b"].map(|name| &page[locate(&page, name).unwrap()]), ["1\n", "2\n"]);
        let error = |page: &str, name| locate(page, name).unwrap_err().to_string();
        assert!(error(&page, "open").contains("lacks"));
        assert!(error(&page, "c").contains("0 times"));
        assert!(error(&page.repeat(2), "a").contains("2 times"));
    }

    #[test]
    fn each_table_is_filled_and_each_marker_has_a_table() {
        for table in TABLES {
            let (page, name) = (read(table.page).unwrap(), table.name);
            let text = &page[locate(&page, name).context(table.page).unwrap()];
            assert!(text.contains("rustc "), "run `cargo xtask figures {name}`");
            let on_page = TABLES.iter().filter(|other| other.page == table.page).count();
            assert_eq!(page.matches(START).count(), on_page, "{}", table.page);
        }
    }

    #[test]
    fn the_generated_page_follows_its_template() {
        let page = read(GENERATED).unwrap();
        assert!(
            generate(&page).unwrap() == page,
            "edit {TEMPLATE}, and renew any table of {GENERATED}: cargo xtask figures plan-calls"
        );
    }

    #[test]
    #[should_panic = "renew the table: cargo xtask figures flash"]
    fn a_figure_above_the_published_one_names_the_command() {
        let (mut table, row) = (Published::read("flash").unwrap(), Row::new(&["dev"]));
        let mut numbers = table.numbers(&row);
        numbers[0] += 1.0;
        table.check(&row.numbers(numbers), |new, old| is_within(new, old, 1.0));
        table.conclude();
    }
}
