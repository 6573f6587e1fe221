//! What a checked heap reports.

use core::fmt;

/// A mistake of the program, and what the heap did about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum MisuseKind {
    /// A block in quarantine was freed or reallocated. Nothing was done.
    DoubleFree,
    /// The pointer lies in no block, perhaps since that has left the quarantine. Nothing was done.
    ForeignPointer,
    /// The pointer lies inside a block. Nothing was done.
    InteriorPointer,
    /// The size or the alignment is not the block's. The call went on with the right ones.
    WrongLayout,
    /// A byte behind a live block was written.
    Overrun,
    /// A byte of a freed block was written.
    WriteAfterFree,
    /// More than `BLOCKS` blocks would be live. The request failed.
    TooManyBlocks,
}

/// A report of a [`Checked`](crate::Checked) heap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Misuse {
    /// What happened.
    pub kind: MisuseKind,
    /// The pointer that was passed, or the first byte that was written; 0 if there is neither.
    pub address: usize,
    /// The start of the block, if there is one.
    pub block: Option<usize>,
}

impl fmt::Display for Misuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.kind {
            MisuseKind::DoubleFree => "a double free",
            MisuseKind::ForeignPointer => "a pointer to no block",
            MisuseKind::InteriorPointer => "a pointer into a block",
            MisuseKind::WrongLayout => "a wrong size or alignment",
            MisuseKind::Overrun => "an overrun",
            MisuseKind::WriteAfterFree => "a write after free",
            MisuseKind::TooManyBlocks => return f.write_str("too many live blocks: raise BLOCKS"),
        };
        write!(f, "{what} at {:#x}", self.address)?;
        self.block.map_or(Ok(()), |block| write!(f, ", block {block:#x}"))
    }
}

impl core::error::Error for Misuse {}

/// Gets the reports of a [`Checked`](crate::Checked) heap.
pub trait OnMisuse {
    /// Runs outside the lock, in the context of the call. It may allocate, though that fails while
    /// the table is full. If it returns, the heap goes on. A panic that would unwind out of it
    /// aborts the program.
    fn on_misuse(misuse: Misuse);
}
