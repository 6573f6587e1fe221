//! The logs of glibc's `mtrace`: `@ CALLER SIGN ADDRESS [SIZE]`, where the caller may be missing.

use crate::addresses::{Addresses, Skip};
use crate::builder::{DEFAULT_ALIGN, Invalid};
use crate::logs::{Log, value};

#[derive(Default)]
pub(crate) struct Mtrace {
    /// The old address of a reallocation, until the next line gives the new one.
    from: Option<u64>,
}

enum Entry {
    Alloc(u64, u64),
    Free(u64),
    From(u64),
    To(u64, u64),
    FailedRealloc,
}

fn parse(line: &str) -> Option<Entry> {
    let address = |word: &str| value(word).filter(|_| word.starts_with("0x") || word == "(nil)");
    // A caller's path may hold spaces, so read from the end.
    let mut words = line.split_whitespace().rev();
    let entry = match (words.next()?, words.next()?) {
        (last, "-") => Entry::Free(address(last)?),
        (last, "<") => Entry::From(address(last)?),
        (size, block) => match (words.next()?, address(block)?, value(size)?) {
            ("+", block, size) => Entry::Alloc(block, size),
            (">", block, size) => Entry::To(block, size),
            ("!", ..) => Entry::FailedRealloc,
            _ => return None,
        },
    };
    // A line may be cut in front, or follow output without a line end.
    let caller = words.next();
    (caller.is_none_or(|caller| caller.ends_with(']')) || line.starts_with('@')).then_some(entry)
}

impl Mtrace {
    pub(crate) fn recognise(line: &str) -> Option<Self> {
        (parse(line).is_some() || line.split_whitespace().eq(["=", "start"])).then(Self::default)
    }
}

impl Log for Mtrace {
    fn line(&mut self, line: &str, calls: &mut Addresses) -> Result<(), Invalid> {
        let Some(entry) = parse(line) else {
            let is_ours = line.split_whitespace().next() == Some("@");
            return if is_ours { calls.skip(Skip::Unreadable) } else { Ok(()) };
        };
        let from = self.from.take();
        if from.is_some() && !matches!(entry, Entry::To(..)) {
            calls.skip(Skip::Unreadable)?;
        }
        match (entry, from) {
            (Entry::Alloc(block, size), _) => calls.alloc(block, size, DEFAULT_ALIGN),
            (Entry::Free(block), _) => calls.free(block),
            (Entry::From(block), _) => {
                self.from = Some(block);
                Ok(())
            }
            (Entry::To(block, size), Some(old)) => {
                calls.realloc((old, None, DEFAULT_ALIGN), (block, size))
            }
            (Entry::To(block, size), None) => {
                calls.skip(Skip::UnknownRealloc)?;
                calls.alloc(block, size, DEFAULT_ALIGN)
            }
            (Entry::FailedRealloc, _) => calls.skip(Skip::Failed),
        }
    }

    fn is_in_a_call(&self) -> bool {
        self.from.is_some()
    }
}
