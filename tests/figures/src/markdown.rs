//! Writes numbers and tables as the manual has them.

use std::fmt;

/// A line of a table: the cells that name it, and then those with its figures.
#[derive(Clone, Debug)]
pub struct Row {
    labels: Vec<String>,
    cells: Vec<String>,
}

impl Row {
    /// A row that has no figures yet.
    pub fn new(labels: &[&str]) -> Self {
        Self { labels: labels.iter().map(|&label| label.to_owned()).collect(), cells: Vec::new() }
    }

    /// Adds cells as they are.
    pub fn cells(mut self, cells: impl IntoIterator<Item = String>) -> Self {
        self.cells.extend(cells);
        self
    }

    /// Adds a cell for each number.
    pub fn numbers(self, numbers: impl IntoIterator<Item = f64>) -> Self {
        self.cells(numbers.into_iter().map(whole))
    }

    /// Adds a cell such as `195 / 170` for each pair.
    pub fn pairs(self, pairs: impl IntoIterator<Item = [f64; 2]>) -> Self {
        self.cells(pairs.into_iter().map(|pair| pair.map(whole).join(" / ")))
    }

    /// The line up to its first figure, by which the row is found in a page.
    pub(crate) fn start(&self) -> String {
        format!("| {} |", self.labels.join(" | "))
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.start())?;
        self.cells.iter().try_for_each(|cell| match cell.as_str() {
            "" => f.write_str(" |"),
            cell => write!(f, " {cell} |"),
        })
    }
}

/// A table with its figures set to the right. `header` has ` | ` between the columns' names.
pub(crate) fn table(header: &str, rows: impl IntoIterator<Item = Row>) -> String {
    let rows: Vec<Row> = rows.into_iter().collect();
    let labels = rows.first().unwrap_or_else(|| panic!("no rows for `{header}`")).labels.len();
    let figures = header.split(" | ").count() - labels;
    let mut text =
        format!("| {header} |\n|{}{}\n", " --- |".repeat(labels), " --: |".repeat(figures));
    for row in rows {
        assert_eq!((row.labels.len(), row.cells.len()), (labels, figures), "{row}\nin `{header}`");
        text += &format!("{row}\n");
    }
    text
}

/// The nearest whole number, with commas between the thousands.
pub(crate) fn whole(number: f64) -> String {
    assert!(number.is_finite(), "{number} is no figure");
    match number.round() as i64 {
        ..0 => format!("-{}", whole(-number)),
        number @ 0..1000 => number.to_string(),
        number => format!("{},{:03}", whole((number / 1000) as f64), number % 1000),
    }
}

/// The nearest whole percentage.
pub(crate) fn percent(number: f64) -> String {
    whole(number) + "%"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_and_grouped() {
        let numbers = [-0.2, 12.5, 999.5, -1208.0, 10_063_044.0];
        assert_eq!(numbers.map(whole), ["0", "13", "1,000", "-1,208", "10,063,044"]);
    }

    #[test]
    fn figures_are_set_to_the_right() {
        let row = Row::new(&["a", "b"]).pairs([[1.0, 2000.0]]).cells([String::new()]);
        assert_eq!(
            table("w | x | y | z", [row]),
            "| w | x | y | z |\n| --- | --- | --: | --: |\n| a | b | 1 / 2,000 | |\n"
        );
    }
}
