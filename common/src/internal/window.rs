//! The addresses at which a placed block may start.

use crate::cache::Geometry;

/// A *window* is the offsets from `first` to `first + slack`, in every way of the cache. It may run
/// past the end of a way, and go on at the start. Its first offset meets the request's alignment,
/// or that of a way if the request's is larger.
///
/// The heaps take windows only from a `Placement`, whose constructors establish what the fields
/// say.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    /// The first offset. It is a multiple of a line, and so of 16, and is less than the size of two ways.
    pub first: u32,
    /// How far behind `first` a block may still start. It is less than the size of a way.
    pub slack: u32,
    /// The *frame* tells a heap how narrow the window is. If it is at most the size of a way, the
    /// window lies within an aligned run of that many bytes, and each multiple of 16 in the window
    /// is as well aligned as the first. Each kind of placement has a constant here, so the compiler
    /// drops a heap's code for the other kinds.
    pub frame: u32,
}

impl Window {
    /// Returns the number of bytes from `addr` up to the window, which is 0 if `addr` lies in it.
    #[cfg_attr(not(compact), inline(always))]
    pub fn distance<G: Geometry>(self, addr: u32) -> u32 {
        let past = addr.wrapping_sub(self.first) % G::WAY as u32;
        if past <= self.slack { 0 } else { G::WAY as u32 - past }
    }
}
