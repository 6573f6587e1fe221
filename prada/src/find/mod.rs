//! Serving a request: the search for free memory, and then one step in the set of the new block.
//!
//! A *plain* request names no set, and [`plain`] serves it from wherever it fits best. A *directed*
//! one names sets, or has an alignment that only some sets can meet, and [`directed`] serves it.
//! Where it allows several sets, [`choice`] picks one first. This file has what they share.
//!
//! Until it has found a block, a search changes nothing and reads only the tables. The one
//! exception is [`if_it_fits`](Prada::if_it_fits), which reads a header.
//!
//! The longest path sets a call's bound. So a call that found its block early runs any step, one
//! that has done more runs only a `split_step`, and one that has tried everything runs none.
//!
//! The searches call small functions that only look, and take the memory themselves. A helper that
//! did both would merge paths that the compiler must keep apart, and would raise the bounds. The
//! larger helpers are not in line in the dev profile, where their locals would add to the search's
//! stack.

mod choice;
mod directed;
mod plain;

use core::alloc::Layout;

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::actions::{Id, Owner, octave};
use crate::heap::Prada;
use crate::memory::HEADER;

/// The largest region. A request's size and alignment are each below this, so the size, rounded
/// up to a power of two and then padded for the alignment, still fits in 32 bits.
pub(crate) const MAX_SIZE: usize = 1 << 30;

/// The largest offset from a header at which the user's bytes start in order to be aligned. It is
/// the shortest line that a cache may have. A larger alignment is met at the start of the next
/// line.
pub(crate) const MAX_OFFSET_IN_LINE: u32 = 16;

/// Proof of a block that some region could hold. Only this module can make or change one.
///
/// ```text
/// | header | padding | the user's bytes | up to a whole line |
/// |<---- offset ---->|
/// |<------------------------- size ------------------------->|
/// ```
#[derive(Clone, Copy)]
pub(crate) struct Request {
    /// One or more whole lines, more than `offset`, and at most twice [`MAX_SIZE`].
    size: u32,
    /// From 8 bytes to a line. It is a multiple of the alignment, or else a whole line.
    offset: u32,
    /// One less than the alignment, which is a power of two below [`MAX_SIZE`].
    mask: u32,
}

impl Request {
    /// `size` and `align` are below [`MAX_SIZE`], as the one caller has checked.
    #[cfg_attr(not(compact), inline(always))]
    fn new<G: Geometry>(size: u32, align: u32, line_start: bool) -> Self {
        let line = G::LINE as u32;
        let offset =
            if line_start || align > MAX_OFFSET_IN_LINE { line } else { align.max(HEADER) };
        Self { size: block_size::<G>(offset, size), offset, mask: align - 1 }
    }

    /// The distance from the header to the user's bytes.
    #[inline(always)]
    pub(crate) fn offset(self) -> u32 {
        self.offset
    }
}

/// The size of a block that has `bytes` for the user, and at least one, from `offset` on. It is
/// rounded up to whole lines.
#[inline(always)]
pub(crate) fn block_size<G: Geometry>(offset: u32, bytes: u32) -> u32 {
    (offset + bytes.max(1) + G::LINE as u32 - 1) & !(G::LINE as u32 - 1)
}

/// Keeps those of `octaves` that may have `bytes`. An action in the octave of `bytes` itself may
/// carry too few, and one in any higher octave carries enough.
///
/// # Safety
///
/// `bytes` is not 0.
#[inline(always)]
unsafe fn octaves_that_may_have(octaves: u32, bytes: u32) -> u32 {
    // SAFETY: the caller promises that `bytes` is not 0.
    octaves & u32::MAX << unsafe { octave(bytes) }
}

/// Keeps all of `octaves` but the lowest. Of those that may have some bytes, these are sure to.
#[inline(always)]
fn without_lowest(octaves: u32) -> u32 {
    octaves & octaves.wrapping_sub(1)
}

/// Free memory that starts in a given set, and is large enough for a request. It is plain data, and
/// holds only until the heap changes.
#[derive(Clone, Copy)]
enum Source {
    /// A listed block, together with what its action carries.
    Listed(Addr),
    /// The bytes of an attached action whose owner is not listed.
    Carried(Id),
}

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// The request for `layout`, or `None` if no region could hold the block. With `line_start`,
    /// the user's bytes start a line.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn request(layout: Layout, line_start: bool) -> Option<Request> {
        // The limit is a power of two, so one comparison tests both numbers.
        let possible = (layout.size() | layout.align()) < MAX_SIZE;
        possible.then(|| Request::new::<G>(layout.size() as u32, layout.align() as u32, line_start))
    }

    /// The free block that the next step in `set` would make there, if that step is to settle and
    /// the block would have `size` bytes. It reads only the tables.
    #[cfg_attr(not(compact), inline(always))]
    fn settling(&self, set: u32, size: u32) -> Option<Source> {
        // CACHE: by QUEUES, the bytes of a probed action in this queue settle in `set`.
        let id = self.due_in(set)?;
        let action = &self.actions[id];
        let start = Self::settles_at(action);
        let source =
            if action.kind == Owner::Listed { Source::Listed(start) } else { Source::Carried(id) };
        (action.probed && action.to - start >= size).then_some(source)
    }

    /// Returns `block` if its header says that it is large enough.
    ///
    /// # Safety
    ///
    /// `block` is listed.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn if_it_fits(&self, block: Addr, request: Request) -> Option<Addr> {
        // CACHE: this is a search's only access to a region, and it commits the call to the set of
        // `block`. Each of the three paths to here says why the call touches no other set after it.
        // SAFETY: a listed block starts with a header.
        (unsafe { self.memory.header(block) }.size >= request.size).then_some(block)
    }
}
