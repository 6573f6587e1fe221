//! The errors.

use core::error::Error;
use core::fmt;

/// Why a static cannot be taken now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Unavailable {
    /// Its guard is held.
    InUse,
    /// So many blocks are allocated in it. Free them first.
    OnLoan(usize),
    /// A context that this one has preempted is compressing it, or setting it up for loans.
    Busy,
    /// It has been retired.
    Retired,
}

/// A static could not be taken. It and its loans are as they were.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct TakeError {
    /// The name under which it was enlisted, if it was.
    pub name: Option<&'static str>,
    /// Why.
    pub cause: Unavailable,
}

impl fmt::Display for TakeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name {
            Some(name) => write!(f, "`{name}` "),
            None => f.write_str("the static "),
        }?;
        match self.cause {
            Unavailable::InUse => f.write_str("is in use"),
            Unavailable::OnLoan(1) => f.write_str("has 1 block on loan"),
            Unavailable::OnLoan(blocks) => write!(f, "has {blocks} blocks on loan"),
            Unavailable::Busy => f.write_str("is being prepared for a loan"),
            Unavailable::Retired => f.write_str("is retired"),
        }
    }
}

impl Error for TakeError {}

/// A static can be enlisted once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct AlreadyEnlisted {
    /// The name that it has.
    pub name: &'static str,
}

impl fmt::Display for AlreadyEnlisted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the static is already enlisted, as `{}`", self.name)
    }
}

impl Error for AlreadyEnlisted {}
