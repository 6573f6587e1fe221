//! What a bound rests on.

use crate::loops::Shape;

/// Something that a bound rests on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Note {
    Loop {
        head: u32,
        bound: u64,
        shape: Shape,
    },
    /// A loop whose bound is in the file.
    Marked {
        head: u32,
        bound: u64,
    },
    Targets {
        address: u32,
    },
    /// Paths through this instruction never return; it may call this function.
    DeadEnd {
        address: u32,
        callee: Option<u32>,
    },
    /// A path that never returns runs code that was not seen, from this instruction.
    Unseen {
        address: u32,
    },
    /// This access is priced as unaligned.
    Split {
        address: u32,
    },
    /// Some access is taken to be aligned.
    Aligned,
    Barrier,
    Float,
    Coprocessor,
    /// The core's table, as we have it, lacks this instruction.
    Unpriced {
        address: u32,
    },
}
