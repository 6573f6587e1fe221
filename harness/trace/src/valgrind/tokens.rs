//! Splits a line into what valgrind prints in one piece, and passes over other text.

use crate::functions::{Call, Function, split_word};
use crate::logs::value;

/// What follows an `=`.
#[derive(Clone, Copy)]
pub(super) struct Returned {
    pub(super) value: u64,
    /// Pointers have `0x`. A size is decimal, and so is the 0 of a call that returns early.
    pub(super) is_pointer: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Begun {
    pub(super) function: Function,
    pub(super) call: Call,
    /// Whether valgrind may return from it without printing a result.
    pub(super) may_be_refused: bool,
    /// Whether it has a form after which some versions never print a result.
    pub(super) may_be_silent: bool,
}

impl Begun {
    fn new(name: &str, function: Function, list: &str) -> Option<Self> {
        let call = function.call(list)?;
        let last = || value(list.rsplit([' ', '\t', ',']).next()?);
        let may_be_refused = match (function, call) {
            // The product overflows, at least in a 32-bit program.
            (Function::Calloc, Call::Alloc { size, .. }) => size > u32::MAX.into(),
            (Function::AlignedNew, _) => !last()?.is_power_of_two(),
            (Function::UsableSize, _) => last()? == 0,
            _ => false,
        };
        let may_be_silent = match name {
            "posix_memalign" | "aligned_alloc" => list.starts_with("al"),
            _ => name == "memalign" && list.starts_with("alignment"),
        };
        Some(Self { function, call, may_be_refused, may_be_silent })
    }
}

pub(super) enum Token {
    /// `--PID--`, which starts a line of the trace.
    Prefix(u64),
    /// `==PID==`, which starts a message. A banner names the program that starts.
    Message {
        process: u64,
        is_banner: bool,
    },
    Call(Begun),
    Result(Returned),
    /// A call or a result that is damaged, or a call of a function that we do not know.
    Unreadable {
        is_call: bool,
    },
    /// Text that might be part of a call, if a prefix comes before it.
    Fragment,
}

pub(super) struct Tokens<'a> {
    rest: &'a str,
    follows_a_call: bool,
}

/// The process of a prefix at the start of `text`, and the rest. With `--time-stamp=yes`, the time
/// comes before the process.
fn split_prefix<'a>(text: &'a str, mark: &str) -> Option<(u64, &'a str)> {
    let text = text.strip_prefix(mark)?;
    let rest = text.trim_start_matches(|it: char| it.is_ascii_digit() || ":. \t".contains(it));
    let process = text[..text.len() - rest.len()].rsplit([' ', '\t']).next()?.parse().ok()?;
    Some((process, rest.strip_prefix(mark)?))
}

/// Where the next prefix starts.
fn find_prefix(text: &str) -> usize {
    let is_prefix =
        |&at: &usize| ["--", "=="].iter().any(|it| split_prefix(&text[at..], it).is_some());
    memchr::memchr2_iter(b'-', b'=', text.as_bytes()).find(is_prefix).unwrap_or(text.len())
}

/// The function of that name, and whether it is the form of macOS, which takes a zone first.
fn function(name: &str) -> Option<(Function, bool)> {
    let zones = ["zone_", "malloc_zone_", "malloc_type_zone_"];
    let in_zone = zones.iter().find_map(|zone| name.strip_prefix(zone));
    Some((Function::named(in_zone.unwrap_or(name))?, in_zone.is_some()))
}

/// The call at the start of `text`, and the rest.
fn split_call(text: &str) -> Option<(Token, &str)> {
    let (name, rest) = split_word(text);
    let (function, inside) = (function(name), rest.strip_prefix('(')?);
    let has_a_number = inside.starts_with(|letter: char| letter.is_ascii_digit());
    if function.is_none() && (name.is_empty() || !has_a_number) {
        return None;
    }
    // No argument holds any of these.
    let (list, rest) = inside.split_at(inside.find([')', '(', '-', '=']).unwrap_or(inside.len()));
    let Some(rest) = rest.strip_prefix(')') else { return Some((Token::Fragment, rest)) };
    // A message names a function so: "realloc() with size 0".
    let is_mallinfo = matches!(function, Some((Function::Mallinfo, _)));
    if list.is_empty() && !is_mallinfo && !rest.trim_start().starts_with('=') {
        return None;
    }
    let begun = function.and_then(|(function, has_zone)| {
        Begun::new(name, function, if has_zone { list.split_once(',')?.1 } else { list })
    });
    Some((begun.map_or(Token::Unreadable { is_call: true }, Token::Call), rest))
}

/// Whether `text`, which is no call, looks like one or like a piece of one.
fn is_fragment(text: &str) -> bool {
    let (name, rest) = split_word(text);
    rest.is_empty()
        || function(name).is_some() && !rest.starts_with("()")
        || rest.contains(") = 0x")
}

/// A result is the last thing in its line.
fn result(text: &str) -> Option<Token> {
    let word = text.strip_prefix('=')?.split_whitespace().next()?;
    Some(Token::Result(Returned { value: value(word)?, is_pointer: word.starts_with("0x") }))
}

impl<'a> Tokens<'a> {
    pub(super) fn new(line: &'a str) -> Self {
        Self { rest: line.trim_end(), follows_a_call: false }
    }

    pub(super) fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    /// The token at the start of `text`, and the rest; or, for other text, what follows it.
    fn split(&self, text: &'a str) -> (Option<Token>, &'a str) {
        if let Some((process, rest)) = split_prefix(text, "--") {
            return (Some(Token::Prefix(process)), rest);
        }
        if let Some((process, rest)) = split_prefix(text, "==") {
            let is_banner = rest.trim_start().starts_with("command:");
            return (Some(Token::Message { process, is_banner }), &rest[find_prefix(rest)..]);
        }
        if let Some((token, rest)) = split_call(text) {
            return (Some(token), rest);
        }
        let (other, rest) = text.split_at(find_prefix(text));
        let token = if other.starts_with('=') && !other.starts_with("==") {
            // With a prefix behind it, a result has lost its end.
            result(other).filter(|_| rest.is_empty()).or(Some(Token::Unreadable { is_call: false }))
        } else {
            // Output of the program may come between a call and its result.
            let last = other.rfind(" = 0x").filter(|_| self.follows_a_call && rest.is_empty());
            (last.and_then(|at| result(&other[at + 1..])))
                .or(is_fragment(other).then_some(Token::Fragment))
        };
        (token, rest)
    }
}

impl Iterator for Tokens<'_> {
    type Item = Token;

    fn next(&mut self) -> Option<Token> {
        while !self.is_at_end() {
            let (token, rest) = self.split(self.rest.trim_start());
            self.rest = rest;
            self.follows_a_call = matches!(token, Some(Token::Call(..)));
            if token.is_some() {
                return token;
            }
        }
        None
    }
}
