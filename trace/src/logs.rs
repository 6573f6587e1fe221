//! What the readers of other tools' logs share.

use anyhow::{Result, anyhow};

use crate::addresses::{Addresses, Skip};
use crate::builder::{Builder, Invalid};
use crate::esp_idf::SystemView;
use crate::input::{Lines, number};
use crate::mtrace::Mtrace;
use crate::valgrind::Valgrind;

/// The reader of one format. It gets lines in lower case, and ignores those of the program.
pub(crate) trait Log {
    fn line(&mut self, line: &str, calls: &mut Addresses) -> Result<(), Invalid>;

    /// Whether a call has begun, and its result is still to come.
    fn is_in_a_call(&self) -> bool {
        false
    }
}

/// The reader of the log that has this line.
pub(crate) fn recognise(line: &str) -> Option<Box<dyn Log>> {
    fn boxed(log: impl Log + 'static) -> Box<dyn Log> {
        Box::new(log)
    }
    (Valgrind::recognise(line).map(boxed))
        .or_else(|| Mtrace::recognise(line).map(boxed))
        .or_else(|| SystemView::recognise(line).map(boxed))
}

pub(crate) fn read(
    file: &str,
    lines: &mut Lines<'_>,
    log: &mut dyn Log,
) -> Result<(Builder, Vec<String>)> {
    let (mut calls, mut lower) = (Addresses::default(), String::new());
    while let Some((number, line)) = lines.next_line()? {
        line.clone_into(&mut lower);
        lower.make_ascii_lowercase();
        log.line(&lower, &mut calls).map_err(|invalid| anyhow!("{file}:{number}: {invalid}"))?;
    }
    if log.is_in_a_call() {
        calls.skip(Skip::Unreadable)?;
    }
    Ok(calls.finish())
}

/// A size or an address, as C prints them.
pub(crate) fn value(word: &str) -> Option<u64> {
    match word {
        "(nil)" => Some(0),
        _ if word.starts_with(|letter: char| letter.is_ascii_digit()) => number("", word).ok(),
        _ => None,
    }
}
