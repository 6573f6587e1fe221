//! What ESP-IDF's `sysviewtrace_proc.py` prints of a SystemView heap trace.
//!
//! It may print each call twice, as an event and as a message, and ends with a report that repeats
//! the leaked blocks. A reallocation is a free and an allocation.

use crate::builder::DEFAULT_ALIGN;
use crate::functions;
use crate::invalid::Invalid;
use crate::logs::{Calls, Log, value};
use crate::skips::Skip;

pub(crate) const STANDALONE: &str = "this is ESP-IDF's standalone heap dump, which does not say \
    in what order blocks were freed, so it cannot be replayed: trace to the host with SystemView \
    (CONFIG_HEAP_TRACING_TOHOST), and give the output of `sysviewtrace_proc.py -p`";

pub(crate) const REPORT_ONLY: &str = "this is only the report of a SystemView trace, which lists \
    leaks and not calls: run `sysviewtrace_proc.py` with -p";

/// Whether `line` has these words in a row.
fn has(line: &str, phrase: &[&str]) -> bool {
    line.contains(phrase[0]) && {
        let words: Vec<&str> = line.split_whitespace().collect();
        words.windows(phrase.len()).any(|window| window == phrase)
    }
}

pub(crate) fn is_standalone(line: &str) -> bool {
    has(line, &["======", "heap", "trace:"])
        || has(line, &["ccount"]) && has(line, &["bytes", "(@"])
}

pub(crate) fn is_report(line: &str) -> bool {
    line.contains("===") && has(line, &["heap", "trace", "report"])
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    Event,
    Message,
}

/// An address, and a size if it was allocated.
type Call = (u64, Option<u64>);

#[derive(Default)]
pub(crate) struct SystemView {
    /// The event that the next message may repeat.
    last_event: Option<Call>,
    is_in_report: bool,
    is_certain: bool,
}

/// The call is `None` if the line is damaged.
fn parse(line: &str) -> Option<(Style, Option<Call>)> {
    let is_gap = |letter: char| letter.is_whitespace() || ",[]".contains(letter);
    // A number counts only if a word follows, since the line may be cut within it.
    let after = |text: &str, key: &str| {
        let mut words = text.split(is_gap).filter(|word| !word.is_empty());
        words.find(|&word| word == key)?;
        words.next().and_then(value).filter(|_| words.next().is_some())
    };
    let call = |address: Option<u64>, size: Option<Option<u64>>| match size {
        Some(size) => Some((address?, Some(size?))),
        None => Some((address?, None)),
    };
    if let Some((_, text)) = line.split_once("].esp_sysview_heap_trace_") {
        let call = match functions::split_word(text).0 {
            "alloc" => call(after(text, "addr:"), Some(after(text, "size:"))),
            "free" => call(after(text, "addr:"), None),
            _ => None,
        };
        return Some((Style::Event, call));
    }
    let (stamp, text) = line.split_once("heap:")?;
    let (is_stamped, verb) = (stamp.trim_end().ends_with(']'), text.split_whitespace().next());
    let call = match verb {
        Some("allocated") if is_stamped => call(after(text, "@"), Some(after(text, "allocated"))),
        Some("freed") if is_stamped => call(after(text, "@"), None),
        // The program's own messages come after `LOG:` or in an event.
        _ if stamp.contains(':') => return None,
        Some(verb) if "allocated".starts_with(verb) || "freed".starts_with(verb) => None,
        _ if has(text, &["bytes", "@"]) => None,
        _ => return None,
    };
    Some((Style::Message, call))
}

/// Whether `line` has two calls, of which the first has lost its end.
fn is_doubled(line: &str) -> bool {
    line.matches("heap:").chain(line.matches("].esp_sysview_heap_trace_")).count() > 1
}

impl Log for SystemView {
    fn line(&mut self, line: &str, calls: &mut Calls) -> Result<(), Invalid> {
        self.is_in_report |= self.is_certain && is_report(line);
        let Some((style, call)) = parse(line).filter(|_| !self.is_in_report) else { return Ok(()) };
        let call = call.filter(|_| !is_doubled(line));
        self.is_certain |= call.is_some();
        let earlier =
            std::mem::replace(&mut self.last_event, call.filter(|_| style == Style::Event));
        match call {
            None => calls.skip(Skip::Unreadable),
            Some(_) if style == Style::Message && call == earlier => {}
            Some((block, Some(size))) => {
                calls.add(functions::Call::Alloc { size, align: DEFAULT_ALIGN }, block)?;
            }
            Some((block, None)) => calls.add(functions::Call::Free(block), 0)?,
        }
        Ok(())
    }

    fn is_certain(&self) -> bool {
        self.is_certain
    }
}
