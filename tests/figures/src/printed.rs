//! Reads the figures that a benchmark program or a test prints.

use std::process::Command;

use steadyheap_cross::checkout;

/// What a test prints, by the names of its file and its function. Some figures are measured by the
/// test that holds them to a limit, and are taken from there rather than measured in a second way.
pub(crate) fn by_test(file: &str, function: &str) -> String {
    let mut cargo = Command::new("cargo");
    cargo.current_dir(checkout()).args(["test", "--locked", "--workspace", "--test", file]);
    // The terse format puts nothing in front of the test's first line.
    let output = cargo.args(["--", function, "--nocapture", "--format=terse"]).output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{stdout}{stderr}");
    assert!(stdout.contains(" 1 passed"), "the file of tests `{file}` has no `{function}`");
    stdout.into_owned()
}

/// Each line that reads `LABEL: REST` and has `word` in its rest, as its label and the rest's numbers.
pub(crate) fn labelled<'a>(output: &'a str, word: &str) -> Vec<(&'a str, Vec<f64>)> {
    let lines = output.lines().filter_map(|line| line.split_once(": "));
    let wanted = lines.filter(|(_, rest)| rest.contains(word));
    let found: Vec<_> = wanted.map(|(label, rest)| (label, numbers(rest))).collect();
    assert!(!found.is_empty(), "no line has `{word}` in\n{output}");
    found
}

/// The numbers of the line that starts so.
pub(crate) fn line<const N: usize>(output: &str, start: &str) -> [f64; N] {
    let rest = output.lines().find_map(|line| line.strip_prefix(start));
    let found = rest.and_then(|rest| numbers(rest).try_into().ok());
    found.unwrap_or_else(|| panic!("no line has {N} numbers behind `{start}` in\n{output}"))
}

/// The words that are numbers, apart from the punctuation around them.
fn numbers(text: &str) -> Vec<f64> {
    let words = text.split(|it: char| it.is_whitespace() || ",;%()[]".contains(it));
    words.filter_map(|word| word.parse().ok()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_words_are_numbers() {
        let output = "job 1: net -6.7% \"SHA-1\" ([16, 7])\nsum 3; own 4\n";
        assert_eq!(labelled(output, "net"), [("job 1", vec![-6.7, 16.0, 7.0])]);
        assert_eq!(line(output, "sum"), [3.0, 4.0]);
    }
}
