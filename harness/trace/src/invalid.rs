//! The limits of a trace, and the reasons for which an operation is refused.

use std::fmt;

/// The most bytes that may be live at once.
pub const MAX_LIVE: u64 = 256 << 20;
pub(crate) const MAX_ALIGN: u64 = 16 << 20;
pub(crate) const MAX_OPS: usize = 100_000_000;

/// Why an operation is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    /// The ID names a live block already.
    StillLive(u64),
    /// The ID names no live block.
    NotLive(u64),
    /// It is no power of two, or too large.
    Alignment(u64),
    /// It is too large.
    Set(u64),
    /// This size takes the live bytes past the limit.
    Overflow(u64),
    /// There are too many operations.
    TooLong,
    /// The system has no memory for it.
    NoMemory,
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::StillLive(id) => write!(f, "ID {id} is reused while live"),
            Self::NotLive(id) => write!(f, "ID {id} was never allocated, or is freed already"),
            Self::Alignment(align) => {
                write!(f, "the alignment {align} is not a power of two from 1 to {MAX_ALIGN}")
            }
            Self::Set(set) => write!(f, "the set {set} is above the limit of {}", u16::MAX),
            Self::Overflow(size) => {
                let limit = MAX_LIVE >> 20;
                write!(f, "the size {size} overflows the limit of {limit} MiB live at once")
            }
            Self::TooLong => write!(f, "the trace has more than {MAX_OPS} operations"),
            Self::NoMemory => write!(
                f,
                "there is not enough memory to hold the trace: shorten it, or allow more memory"
            ),
        }
    }
}

impl std::error::Error for Invalid {}
