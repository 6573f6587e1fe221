//! Requests that name cache sets, and the trait of the heaps that serve them.

use core::alloc::Layout;
use core::fmt;
use core::marker::PhantomData;
use core::ops::{Bound, Range, RangeBounds};
use core::ptr::NonNull;

use crate::cache::{Cache, Geometry};
use crate::error::AllocError;
use crate::internal::Window;
use crate::raw::RawHeap;
use crate::stats::Backlog;

/// The sets in a group of [`Placement::near_set`].
pub const NEAR_SETS: usize = 8;

/// The largest block that [`Placement::near_set`] may move to another set of its group.
pub const NEAR_BYTES: usize = 160;

/// The shortest line that a [`Geometry`] can have.
const MIN_LINE: usize = 16;

/// A heap that places blocks in chosen cache sets.
///
/// # Safety
///
/// What [`RawHeap`] guarantees of a block also holds for one from [`place`](Self::place).
pub unsafe trait PlacingHeap: RawHeap {
    /// The cache that it places blocks for.
    type Geometry: Geometry;

    /// Returns a block that meets `placement`, or `None` if the heap finds none. It is freed and
    /// resized like any other.
    fn place(&mut self, placement: Placement<Self::Geometry>) -> Option<NonNull<u8>>;

    /// Does a bounded part of the work that the heap has put off. It returns false if there was
    /// none, as it always does in a heap that puts nothing off.
    fn maintain(&mut self) -> bool {
        false
    }

    /// The work that the heap has put off. Bounded time.
    fn backlog(&self) -> Backlog {
        Backlog::new(0, 0)
    }
}

/// A layout, and the sets in which its block may start. Making one takes no heap and no lock, and
/// fails where no heap could ever serve it.
pub struct Placement<G = Cache> {
    layout: Layout,
    window: Window,
    geometry: PhantomData<fn() -> G>,
}

impl<G: Geometry> Placement<G> {
    /// The block's first byte maps to exactly `set`. Constant time.
    #[inline(always)]
    pub fn in_set(layout: Layout, set: usize) -> Result<Self, AllocError> {
        Self::at_set(layout, set, 1)
    }

    /// A block of up to [`NEAR_BYTES`], aligned to 16 or less, starts anywhere in the aligned group
    /// of [`NEAR_SETS`] sets that holds `set`, but not in a reserved set unless `set` is one. So
    /// small blocks can lie side by side. Any other block starts in exactly `set`. Constant time.
    #[inline(always)]
    pub fn near_set(layout: Layout, set: usize) -> Result<Self, AllocError> {
        if layout.size() > NEAR_BYTES || layout.align() > MIN_LINE {
            return Self::at_set(layout, set, NEAR_SETS);
        }
        let mut first = Self::existing(set)? / NEAR_SETS * NEAR_SETS;
        let mut end = first + NEAR_SETS.min(G::SETS);
        if set >= G::RESERVED.end {
            first = first.max(G::RESERVED.end);
        } else if set < G::RESERVED.start {
            end = end.min(G::RESERVED.start);
        }
        Ok(Self::with(layout, first * G::LINE, (end - first) * G::LINE - 1, NEAR_SETS))
    }

    /// Every byte of the block maps to one of `sets`. Constant time.
    #[cfg_attr(not(dev), inline(always))]
    pub fn within(layout: Layout, sets: impl RangeBounds<usize>) -> Result<Self, AllocError> {
        let sets = range_of::<G>(&sets)?;
        let room = sets.end.saturating_sub(sets.start) * G::LINE;
        // Whatever its size, a block stays within all sets.
        let size = if room == G::WAY { 1 } else { layout.size().max(1) };
        let slack = room.checked_sub(size).ok_or(AllocError::Unplaceable)?;
        Self::new(layout, sets.start * G::LINE, slack)
    }

    /// The block starts in the set in which all of `blocks` start; with none, in any. Linear in
    /// their number. Only their addresses are used, so they need not come from a heap.
    pub fn same_set_as(layout: Layout, blocks: &[NonNull<u8>]) -> Result<Self, AllocError> {
        let mut sets = blocks.iter().map(|block| G::set_of(block.as_ptr()));
        match sets.next() {
            None => Self::starting_in(layout, 0..G::SETS),
            Some(set) if sets.all(|other| other == set) => Self::in_set(layout, set),
            Some(_) => Err(AllocError::Unplaceable),
        }
    }

    /// The block starts in a set in which none of `blocks` starts. Of the runs of such sets it
    /// takes the longest that its alignment allows, and reserved sets only where there is no
    /// other. Quadratic in the number of blocks, of which only the addresses are used.
    pub fn other_set_than(layout: Layout, blocks: &[NonNull<u8>]) -> Result<Self, AllocError> {
        let longest_run = |reserved: Range<usize>| {
            let starts = blocks.iter().map(|block| G::set_of(block.as_ptr()));
            let taken = starts.map(|set| set..set + 1).chain([reserved]);
            let taken = taken.filter(|sets| !sets.is_empty());
            let run_behind = |sets: Range<usize>| {
                let first = sets.end % G::SETS;
                let until = |sets: Range<usize>| match sets.contains(&first) {
                    true => 0,
                    false => sets.start.wrapping_sub(first) % G::SETS,
                };
                let len = taken.clone().map(until).min().filter(|&len| len > 0)?;
                Self::starting_in(layout, first..first + len).ok()
            };
            taken.clone().filter_map(run_behind).max_by_key(|run| run.window.slack)
        };
        match longest_run(G::RESERVED).or_else(|| longest_run(0..0)) {
            None if blocks.is_empty() => Self::starting_in(layout, 0..G::SETS),
            run => run.ok_or(AllocError::Unplaceable),
        }
    }

    /// The size and alignment of the block.
    #[cfg_attr(not(compact), inline(always))]
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Whether a block at `start` would meet this placement.
    #[cfg_attr(not(compact), inline(always))]
    pub fn admits(&self, start: NonNull<u8>) -> bool {
        let start = start.addr().get();
        start & (self.layout.align() - 1) == 0 && self.window.distance::<G>(start as u32) == 0
    }

    /// The offsets in a way at which the block may start, for the heaps' own use.
    #[doc(hidden)]
    #[inline(always)]
    pub fn window(&self) -> Window {
        self.window
    }

    /// Returns `set` if the cache has such a set.
    #[cfg_attr(not(compact), inline(always))]
    fn existing(set: usize) -> Result<usize, AllocError> {
        if set < G::SETS { Ok(set) } else { Err(AllocError::NoSuchSet) }
    }

    /// Makes a placement whose block starts in exactly `set`. A block that is aligned to more than
    /// the shortest line starts where its line does.
    ///
    /// This and its callers are always in line, so that a heap sees the window's frame as a
    /// constant.
    #[inline(always)]
    fn at_set(layout: Layout, set: usize, frame_sets: usize) -> Result<Self, AllocError> {
        let first = Self::existing(set)? * G::LINE;
        if first & (layout.align() - 1) != 0 {
            return Err(AllocError::Unplaceable);
        }
        let slack = if layout.align() > MIN_LINE { 0 } else { G::LINE - 1 };
        Ok(Self::with(layout, first, slack, frame_sets))
    }

    /// Makes a placement whose block starts in one of `sets`. The range is not empty, and may run
    /// past the last set, to go on with the first.
    #[cfg_attr(not(compact), inline(always))]
    fn starting_in(layout: Layout, sets: Range<usize>) -> Result<Self, AllocError> {
        Self::new(layout, sets.start * G::LINE, (sets.end - sets.start) * G::LINE - 1)
    }

    /// Makes a placement whose block starts at an offset from `first` to `first + slack` in a way.
    /// It moves both ends inwards to the alignment, and fails if no offset is left.
    #[cfg_attr(not(dev), inline(always))]
    fn new(layout: Layout, first: usize, slack: usize) -> Result<Self, AllocError> {
        let mask = (layout.align() - 1) % G::WAY;
        let skip = first.wrapping_neg() & mask;
        let slack = slack.checked_sub(skip).ok_or(AllocError::Unplaceable)? & !mask;
        Ok(Self::with(layout, first + skip, slack, usize::MAX))
    }

    /// Puts a placement together from a window that is already aligned, and whose frame has
    /// `frame_sets` sets.
    #[inline(always)]
    fn with(layout: Layout, first: usize, slack: usize, frame_sets: usize) -> Self {
        let frame = frame_sets.saturating_mul(G::LINE).min(2 * G::WAY) as u32;
        let window = Window { first: first as u32, slack: slack as u32, frame };
        Self { layout, window, geometry: PhantomData }
    }
}

/// Converts `sets` to a range, which may be empty. It fails if they include a set that does not
/// exist.
#[cfg_attr(not(compact), inline(always))]
pub(crate) fn range_of<G: Geometry>(
    sets: &impl RangeBounds<usize>,
) -> Result<Range<usize>, AllocError> {
    let start = match sets.start_bound() {
        Bound::Included(&set) => set,
        Bound::Excluded(&set) => set.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match sets.end_bound() {
        Bound::Included(&set) => set.saturating_add(1),
        Bound::Excluded(&set) => set,
        Bound::Unbounded => G::SETS,
    };
    if start < G::SETS && end <= G::SETS { Ok(start..end) } else { Err(AllocError::NoSuchSet) }
}

impl<G> Clone for Placement<G> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<G> Copy for Placement<G> {}

impl<G: Geometry> fmt::Debug for Placement<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let set = |offset: u32| offset as usize / G::LINE % G::SETS;
        f.debug_struct("Placement")
            .field("layout", &self.layout)
            .field("first_set", &set(self.window.first))
            .field("last_set", &set(self.window.first + self.window.slack))
            .finish()
    }
}
