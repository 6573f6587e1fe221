//! What a heap reports of its use: its present state, and the optional counters.

use crate::raw::RawHeap;

/// The state of a heap at one instant, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Stats {
    /// Bytes in live blocks, rounding included.
    pub used: usize,
    /// Bytes in free blocks.
    pub free: usize,
    /// The largest request that would succeed, at an alignment of up to 4.
    pub largest_request: usize,
}

impl Stats {
    pub(crate) fn of(heap: &impl RawHeap) -> Self {
        Self { used: heap.used(), free: heap.free(), largest_request: heap.largest_request() }
    }
}

/// The splits and merges that a heap has put off.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Backlog {
    /// The number of splits and merges that wait in a queue now.
    pub queued: usize,
    /// The number that found their queue full, since the start. It stops at `u32::MAX`.
    pub dropped: usize,
}

impl Backlog {
    /// Makes the value that an implementation of [`PlacingHeap`](crate::PlacingHeap) reports.
    pub const fn new(queued: usize, dropped: usize) -> Self {
        Self { queued, dropped }
    }
}

/// Whether a heap keeps a history: [`Counters`] or [`NoCounters`]. Sealed.
pub trait Counting: sealed::Counting {}

pub(crate) mod sealed {
    pub trait Counting: Send {
        const ZERO: Self;
        const ENABLED: bool;
        fn note_used(&mut self, used: usize);
        fn note_failure(&mut self);
    }
}

/// Keeps no history, and costs no byte and no instruction.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NoCounters;

impl Counting for NoCounters {}

impl sealed::Counting for NoCounters {
    const ZERO: Self = Self;
    const ENABLED: bool = false;

    #[inline]
    fn note_used(&mut self, _used: usize) {}

    #[inline]
    fn note_failure(&mut self) {}
}

/// The history of a heap that has this type as its parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Counters {
    /// The most bytes that were in use at once, since the start or the last `reset_peak`.
    pub peak: usize,
    /// Requests that failed for good, after any retry. It stops at `usize::MAX`.
    pub failures: usize,
}

impl Counting for Counters {}

impl sealed::Counting for Counters {
    const ZERO: Self = Self { peak: 0, failures: 0 };
    const ENABLED: bool = true;

    #[inline]
    fn note_used(&mut self, used: usize) {
        self.peak = self.peak.max(used);
    }

    #[inline]
    fn note_failure(&mut self) {
        self.failures = self.failures.saturating_add(1);
    }
}
