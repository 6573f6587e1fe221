//! What is told of a call that is not in the plan.

use core::error::Error;
use core::fmt;

/// A call, as far as a plan looks at it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Call {
    /// An allocation of so many bytes.
    Alloc(usize),
    /// A free of the block at this offset.
    Free(usize),
    /// A reallocation of the block at this offset, to so many bytes.
    Realloc(usize, usize),
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Alloc(size) => write!(f, "an allocation of {size} bytes"),
            Self::Free(offset) => write!(f, "a free at offset {offset}"),
            Self::Realloc(offset, size) => {
                write!(f, "a reallocation at offset {offset} to {size} bytes")
            }
        }
    }
}

/// A call that was not the next in the plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Departure {
    /// The index of the step that was due.
    pub step: usize,
    /// What that is, unless the plan is over.
    pub expected: Option<Call>,
    /// What came. If it equals `expected`, the planned offset does not have its alignment.
    pub found: Call,
}

impl fmt::Display for Departure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { step, expected, found } = self;
        match expected {
            None => write!(f, "{found} came after the end of the plan"),
            Some(expected @ Call::Alloc(_)) if expected == found => {
                write!(f, "step {step} of the plan, {found}, is less aligned than the request")
            }
            Some(expected) => write!(f, "step {step} of the plan is {expected}, not {found}"),
        }
    }
}

impl Error for Departure {}
