//! The search, from a request to a place in a run. It changes nothing, and reads only the tables
//! and descriptors.
//!
//! A search never walks a list. It reads a fixed number of bitmaps, and tries the first run of a
//! few lists: usually a close fit that may be too short, and then one that is sure to do.
//!
//! | file | finds |
//! | --- | --- |
//! | anywhere.rs | room for a block in any set |
//! | window.rs | room for a block that must start in certain sets |
//! | area.rs | a gap for the next area |
//!
//! This file has what those share. [`Search`] (in heap.rs), [`Choice`] and [`Stocked`] borrow the
//! heap, so no list can change while one of them exists, and what they prove cannot go out of date.
//!
//! Inside this module and its three files the compiler checks less than that suggests. Safe code
//! here can build a `Choice` or a `Stocked` from any numbers, and `try_run` trusts the bounds that
//! it is given. So a review must read each place that builds one of the two or calls `try_run`.

mod anywhere;
mod area;
mod window;

use core::marker::PhantomData;

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Addr, Window, unrolled};

use crate::class::{GROUPS, List, Row, reaching};
use crate::heap::Search;
use crate::memory::{NO_RUN, Run};
use crate::tables::Tables;

/// The size and alignment of a block, in the form that the search needs.
#[derive(Clone, Copy)]
pub(crate) struct Request {
    /// The bytes of the block, which are one granule or several.
    pub(crate) size: u32,
    /// The most bytes that the alignment can waste: one granule less than it, or 0. This is also
    /// the mask of the bits that must be zero in the block's address.
    pub(crate) pad: u32,
}

/// Room for a block at `start`, in a run that is the first of its list. It is plain data and
/// proves nothing, so the functions that act on one are `unsafe`.
#[derive(Clone, Copy)]
pub(crate) struct Spot {
    pub(crate) run: Run,
    pub(crate) start: Addr,
    /// The start of the run.
    pub(crate) from: Addr,
    /// The end of the run if that is a gap. For a hole it must not be used.
    pub(crate) to: Addr,
}

/// A list that holds a run.
#[derive(Clone, Copy)]
struct Stocked<'h>(List, PhantomData<&'h ()>);

/// Some of the lists of one row, each of which holds a run. Its methods can only drop lists.
#[derive(Clone, Copy)]
struct Choice<'h> {
    row: Row,
    classes: u32,
    heap: PhantomData<&'h ()>,
}

impl<'h> Choice<'h> {
    /// Keeps the lists of `classes`.
    #[inline(always)]
    fn only(self, classes: u32) -> Self {
        Self { classes: self.classes & classes, ..self }
    }

    /// A set of classes that has the largest of these lists, and none of the others. The largest is
    /// the lowest set bit, which is the only bit that a number shares with its negation.
    #[inline(always)]
    fn largest(self) -> u32 {
        self.classes.wrapping_neg()
    }

    /// The list of the smallest class, if any is left.
    #[cfg_attr(not(compact), inline(always))]
    fn smallest(self) -> Option<Stocked<'h>> {
        if self.classes == 0 {
            return None;
        }
        // SAFETY: `classes` is not empty.
        Some(Stocked(unsafe { List::smallest(self.row, self.classes) }, PhantomData))
    }
}

impl<'h, G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize>
    Search<'h, G, T, SPANS, REGIONS>
{
    /// All the lists of `row` that hold a run.
    #[inline(always)]
    fn lists(self, row: Row) -> Choice<'h> {
        // SAFETY: the tables of a `Search` exist. By LISTS each set bit is a list that holds a run.
        Choice { row, classes: unsafe { self.heap().filled(row) }, heap: PhantomData }
    }

    /// All the lists that hold a run in the group that lies `back` groups before the group `from`.
    ///
    /// # Safety
    ///
    /// `back` is at most `GROUPS`.
    #[inline(always)]
    unsafe fn lists_before(self, from: u32, back: u32) -> Choice<'h> {
        let row = Row::of_group(from.wrapping_sub(back));
        // SAFETY: the tables of a `Search` exist. The remainder is below `GROUPS`, so the index is
        // from 0 to `2 * GROUPS - 1`.
        let classes = unsafe { self.heap().filled_twice(from % GROUPS + GROUPS - back) };
        Choice { row, classes, heap: PhantomData }
    }

    /// All the lists of the group `index % GROUPS` that hold a run.
    ///
    /// # Safety
    ///
    /// `index` is below `2 * GROUPS`.
    #[inline(always)]
    unsafe fn lists_twice(self, index: u32) -> Choice<'h> {
        let row = Row::of_group(index);
        // SAFETY: the tables of a `Search` exist, and `index` is in range. By LISTS the copy of a
        // bitmap is as true as the bitmap.
        let classes = unsafe { self.heap().filled_twice(index) };
        Choice { row, classes, heap: PhantomData }
    }

    /// `list`, if it holds a run.
    #[inline(always)]
    fn if_stocked(self, list: List) -> Option<Stocked<'h>> {
        // SAFETY: the tables of a `Search` exist.
        if unsafe { self.heap().head(list) } == NO_RUN {
            None
        } else {
            Some(Stocked(list, PhantomData))
        }
    }

    /// The first run of `list`.
    #[inline(always)]
    fn first(self, list: Stocked<'h>) -> Run {
        // SAFETY: the tables of a `Search` exist. A `Stocked` list is not empty, so by LISTS its
        // head is the address of a run.
        unsafe { Run::at(self.heap().head(list.0)) }
    }

    /// The first run of `list`, if it has one.
    #[inline(always)]
    fn first_of(self, list: List) -> Option<Run> {
        // SAFETY: the tables of a `Search` exist.
        match unsafe { self.heap().head(list) } {
            NO_RUN => None,
            // SAFETY: by LISTS a head other than `NO_RUN` is the address of a run.
            head => Some(unsafe { Run::at(head) }),
        }
    }

    /// Where the first run of `list` has room for the block, if it has.
    #[cfg_attr(not(compact), inline(always))]
    fn try_first(
        self,
        list: Stocked<'h>,
        request: Request,
        window: Option<Window>,
    ) -> Option<Spot> {
        let run = self.first(list);
        // SAFETY: the first run of a stocked list is listed, and these are its bounds.
        unsafe { self.try_run(run, self.heap().bounds(run), request, window) }
    }

    /// [`try_first`](Self::try_first) for a list of large runs, which are never holes.
    #[cfg_attr(not(compact), inline(always))]
    fn try_large(
        self,
        list: Stocked<'h>,
        request: Request,
        window: Option<Window>,
    ) -> Option<Spot> {
        let run = self.first(list);
        // SAFETY: the first run of a stocked list is listed, and these are its bounds.
        unsafe { self.try_run(run, self.heap().memory.gap_bounds(run), request, window) }
    }

    /// The first address in `from..to` that is aligned and in the window, if the block fits there.
    ///
    /// # Safety
    ///
    /// `run` is listed, and `from..to` are its bounds.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn try_run(
        self,
        run: Run,
        (from, to): (Addr, Addr),
        request: Request,
        window: Option<Window>,
    ) -> Option<Spot> {
        // Alignment is a matter of the pointer. On a host, `from` agrees with it only within a way.
        // SAFETY: `from` is the start of a listed run, so by RUNS it lies in a region.
        let real = unsafe { self.heap().memory.pointer(from) }.addr().get();
        let mut skip = real.wrapping_neg() as u32 & request.pad;
        if let Some(window) = window {
            skip += window.distance::<G>(from.wrapping_add(skip));
        }
        if skip + request.size > to - from {
            return None;
        }
        Some(Spot { run, start: from + skip, from, to })
    }

    /// The list of the runs that start in the nearest group before `group`, among those that end
    /// at least `reach` groups after the start of `group`.
    ///
    /// A run that starts one group earlier must be one class larger to end as late. So a shift of
    /// each row's bitmap by its distance lines the rows up, and one mask tests four of them at
    /// once.
    #[cfg_attr(not(compact), inline(always))]
    fn spanning(self, group: Row, reach: u32) -> Option<Stocked<'h>> {
        let (heap, group, classes) = (self.heap(), group.index(), reaching(reach));
        // Find the nearest four groups that have such a run. They are those just before `at`.
        let mut at = group + GROUPS;
        let classes = 'quarter: {
            unrolled!(back in [0, 4, 8, 12] {
                let row = |more: u32| {
                    // SAFETY: the tables of a `Search` exist. A row's index is at most `GROUPS`,
                    // and `back + more` is from 1 to `GROUPS`, so this is from 0 to
                    // `2 * GROUPS - 1`.
                    (unsafe { heap.filled_twice(group + GROUPS - back - more) }) << more
                };
                if (row(1) | row(2) | row(3) | row(4)) & classes >> back != 0 {
                    at -= back;
                    break 'quarter classes >> back;
                }
            });
            return None;
        };
        // Take the nearest of those four.
        unrolled!(more in [1, 2, 3] {
            // SAFETY: `at - more` is one of the four indices that were read last.
            let lists = unsafe { self.lists_twice(at - more) };
            if let list @ Some(_) = lists.only(classes >> more).smallest() {
                return list;
            }
        });
        // SAFETY: `at - 4` is the last of those four indices.
        let last = unsafe { self.lists_twice(at - 4) }.only(classes >> 4);
        // SAFETY: one of the four rows has such a run, and the other three have none.
        Some(Stocked(unsafe { List::smallest(last.row, last.classes) }, PhantomData))
    }
}
