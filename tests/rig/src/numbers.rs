//! Picks numbers out of reports, of a firmware's output and of the manual.

use serde_json::Value;
use steadyheap_cross::Toolchain;

/// The number after each `word`.
pub fn figures(output: &str, word: &str) -> Vec<f64> {
    let words: Vec<_> = output.split_whitespace().collect();
    let found = words.windows(2).filter(|pair| pair[0] == word);
    found.map(|pair| pair[1].parse().unwrap()).collect()
}

/// The rows of `list` that belong to `allocator`.
pub fn rows<'a>(list: &'a Value, allocator: &str) -> Vec<&'a Value> {
    let rows: Vec<_> =
        list.as_array().unwrap().iter().filter(|row| row["allocator"] == allocator).collect();
    assert!(!rows.is_empty(), "no row for {allocator}");
    rows
}

/// The number that `row` has under `key`.
pub fn number(row: &Value, key: &str) -> f64 {
    row[key].as_f64().unwrap_or_else(|| panic!("no number `{key}` in {row}"))
}

/// The figures of a page hold for the compilers that it names. Another one gets some room.
pub fn allowance(page: &str) -> f64 {
    let version = Toolchain::find().unwrap().version().unwrap();
    if page.contains(&format!("rustc {version}")) { 1.0 } else { 1.15 }
}

/// The numbers of the table row that starts so; none if the page has no such row.
pub fn published(page: &str, start: &str) -> Vec<f64> {
    let row = page.lines().find_map(|line| line.strip_prefix(start)).unwrap_or_default();
    row.split(['|', '/']).filter_map(|cell| cell.trim().replace(',', "").parse().ok()).collect()
}
