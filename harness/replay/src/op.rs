//! One operation of a trace.

/// What an operation does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Allocate.
    Alloc,
    /// Free.
    Free,
    /// Reallocate.
    Realloc,
}

/// An operation, with its ID replaced by a slot: a small number that is reused once freed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Op {
    /// What it does.
    pub kind: Kind,
    /// The block.
    pub slot: u32,
    /// The size asked for; 0 in a free.
    pub size: u32,
    /// The logarithm of the alignment; 0 unless it allocates.
    pub align_log2: u8,
    /// The cache set asked for.
    pub set: Option<u16>,
}
