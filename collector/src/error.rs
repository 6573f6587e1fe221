//! The errors.

use core::fmt;

/// Why a call failed. It has changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error {
    /// No free block fits. Garbage becomes free only as the collector steps.
    Exhausted,
    /// The scoped region is full.
    RegionFull,
    /// The domain is being mutated already, by this context or another.
    Busy,
    /// The domain has no root yet.
    NoRoot,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Exhausted => "the domain has no free block that fits the request",
            Self::RegionFull => "the scoped region is full",
            Self::Busy => "the domain is being mutated already",
            Self::NoRoot => "the domain has no root: call `init` and `set_root` first",
        })
    }
}

impl core::error::Error for Error {}
