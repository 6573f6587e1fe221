//! What a program can learn of an enlisted static.

use core::fmt;

/// What a static can give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Standing {
    /// Nothing: its guard is held, or another context is working on it.
    InUse,
    /// Nothing: compressing it saved too little, and it is as it was.
    Incompressible,
    /// Its contents are dead. It has not been asked, is too small, or lies where the algorithm
    /// takes no region.
    Dead,
    /// Its contents are live, and it has not been asked or is too small.
    Idle,
    /// All of it lends, except for the algorithm's own data.
    Lending,
    /// It is compressed, and the rest lends.
    Compressed,
    /// It is a region of the main heap.
    Joined,
}

/// An enlisted static, at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Status {
    /// The name under which it was enlisted.
    pub name: &'static str,
    /// Its size.
    pub bytes: usize,
    /// What it can give.
    pub standing: Standing,
    /// The blocks that are allocated in it.
    pub loans: usize,
    /// The bytes in its free blocks; 0 unless it is [`Lending`](Standing::Lending) or
    /// [`Compressed`](Standing::Compressed). As in any heap, the largest request that it can serve
    /// may be smaller.
    pub free: usize,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { name, bytes, loans, free, .. } = self;
        write!(f, "`{name}` ({bytes} bytes) ")?;
        match self.standing {
            Standing::InUse => f.write_str("is in use"),
            Standing::Incompressible => f.write_str("does not compress"),
            Standing::Dead => f.write_str("is dead, and lends nothing"),
            Standing::Idle => f.write_str("is idle, and lends nothing"),
            Standing::Lending => write!(f, "lends: {loans} on loan, {free} bytes free"),
            Standing::Compressed => write!(f, "is compressed: {loans} on loan, {free} bytes free"),
            Standing::Joined => f.write_str("is part of the heap"),
        }
    }
}
