//! The logs of `valgrind --trace-malloc=yes`.
//!
//! A call is printed as it begins, and its result as it returns. So a call that hands over to
//! another shares its line, and a message in between moves the result to a later one:
//!
//! ```text
//! --12-- realloc(0x0,20)malloc(20) = 0x4D70D30
//! --12-- realloc(0x4D70D30,0)free(0x4D70D30)
//! --12--  = 0
//! ```

use crate::addresses::{Addresses, Skip};
use crate::builder::{DEFAULT_ALIGN, Invalid};
use crate::logs::{Log, value};

pub(crate) struct Valgrind {
    process: u64,
    /// The call whose result comes next.
    pending: Option<Call>,
}

#[derive(Clone, Copy)]
enum Call {
    Alloc {
        size: u64,
        align: u64,
    },
    Realloc {
        old: u64,
        size: u64,
    },
    Free(u64),
    /// One that only asks.
    Query,
}

/// The process of `--PID--` or `--TIME PID--`, and what follows. Output may come before.
fn split_prefix(line: &str) -> Option<(u64, &str)> {
    line.rmatch_indices("--").find_map(|(end, _)| {
        let is_stamp = |letter: char| letter.is_ascii_digit() || ":. \t".contains(letter);
        let before = line[..end].trim_end_matches(is_stamp);
        let process = line[before.len()..end].split_whitespace().last()?.parse().ok()?;
        before.ends_with("--").then(|| (process, line[end + 2..].trim()))
    })
}

/// Makes a call of its arguments, and of the one that is labelled as an alignment.
type Function = fn(&[u64], Option<u64>) -> Option<Call>;

/// `None` if it is none of the allocator's.
fn function(name: &str) -> Option<Function> {
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
    Some(match name {
        "calloc" => |sizes, _| {
            let &[count, size] = sizes else { return None };
            Some(Call::Alloc { size: count.saturating_mul(size), align: DEFAULT_ALIGN })
        },
        "realloc" | "reallocf" | "reallocarray" => |arguments, _| match *arguments {
            [old, size] => Some(Call::Realloc { old, size }),
            [old, count, size] => Some(Call::Realloc { old, size: count.saturating_mul(size) }),
            _ => None,
        },
        "malloc_usable_size" | "mallinfo" => |_, _| Some(Call::Query),
        _ if starts(&[
            "free",
            "cfree",
            "_zdl",
            "_zda",
            "__builtin_delete",
            "__builtin_vec_del",
        ]) =>
        {
            |arguments, _| arguments.first().copied().map(Call::Free)
        }
        _ if starts(&["malloc", "memalign", "posix_memalign", "aligned_alloc"])
            || starts(&["_znw", "_zna", "__builtin_new", "__builtin_vec_new"]) =>
        {
            |sizes, align| {
                // `memalign` rounds an alignment up, and fails on one that is too large.
                let align = align.unwrap_or(DEFAULT_ALIGN).checked_next_power_of_two();
                Some(Call::Alloc { size: *sizes.last()?, align: align.unwrap_or(u64::MAX) })
            }
        }
        _ => return None,
    })
}

/// The call at the start of `text` and the rest; or an error, if one starts there and is damaged.
fn parse_call(text: &str) -> Result<Option<(Call, &str)>, ()> {
    let (name, rest) = text.split_once('(').unwrap_or((text, ""));
    let is_name = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let Some(function) = function(name).filter(|_| is_name) else { return Ok(None) };
    let (list, rest) = rest.split_once(')').ok_or(())?;
    let (mut arguments, mut align) = (Vec::<u64>::new(), None);
    for argument in list.split(',').filter(|argument| !argument.is_empty()) {
        let mut words = argument.split_whitespace().rev();
        let number = words.next().and_then(value).ok_or(())?;
        match words.next() {
            Some("al") => align = Some(number),
            _ => arguments.push(number),
        }
    }
    Ok(Some((function(&arguments, align).ok_or(())?, rest.trim_start())))
}

impl Valgrind {
    pub(crate) fn recognise(line: &str) -> Option<Self> {
        let (process, text) = split_prefix(line)?;
        parse_call(text).ok()?.map(|_| Self { process, pending: None })
    }
}

impl Log for Valgrind {
    fn line(&mut self, line: &str, calls: &mut Addresses) -> Result<(), Invalid> {
        let Some((process, mut text)) = split_prefix(line) else { return Ok(()) };
        if process != self.process {
            return calls.skip(Skip::OtherProcess);
        }
        loop {
            let (call, rest) = match parse_call(text) {
                Ok(Some(found)) => found,
                Ok(None) => break,
                Err(()) => {
                    self.pending = None;
                    return calls.skip(Skip::Unreadable);
                }
            };
            match (self.pending.replace(call), call) {
                // These hand over to the call that follows.
                (None | Some(Call::Query | Call::Realloc { old: 0, .. }), _) => {}
                (Some(Call::Realloc { .. }), Call::Realloc { .. }) => {}
                (Some(Call::Realloc { size: 0, .. }), Call::Free(_)) => {}
                // A product that overflows gets no result.
                (Some(Call::Alloc { size: u64::MAX, .. }), _) => calls.skip(Skip::Failed)?,
                _ => calls.skip(Skip::Unreadable)?,
            }
            if let Call::Free(block) = call {
                self.pending = None;
                calls.free(block)?;
            }
            text = rest;
        }
        let result = text.strip_prefix('=').and_then(|rest| value(rest.split_whitespace().next()?));
        let Some(block) = result else { return Ok(()) };
        match self.pending.take() {
            Some(Call::Alloc { size, align }) => calls.alloc(block, size, align),
            Some(Call::Realloc { old, size }) => {
                calls.realloc((old, None, DEFAULT_ALIGN), (block, size))
            }
            _ => Ok(()),
        }
    }

    fn is_in_a_call(&self) -> bool {
        matches!(self.pending, Some(Call::Alloc { .. } | Call::Realloc { .. }))
    }
}
