//! Which of two statics is asked to lend first.

/// What decides the place of a static in the order of lenders.
#[derive(Clone, Copy)]
pub(crate) struct Rank {
    pub(crate) is_live: bool,
    pub(crate) next_use: u32,
    pub(crate) len: usize,
    pub(crate) address: usize,
}

impl Rank {
    /// Dead ones come first, then those needed last, then the larger.
    pub(crate) fn is_before(&self, other: &Self) -> bool {
        if self.is_live != other.is_live {
            other.is_live
        } else if self.next_use != other.next_use {
            self.next_use > other.next_use
        } else if self.len != other.len {
            self.len > other.len
        } else {
            self.address < other.address
        }
    }
}
