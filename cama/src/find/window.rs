//! The search for a block that must start in a *window*: the same stretch of each way.
//!
//! ```text
//! groups      | 2         | 3         | 4         | 5
//! the window                            |-|
//! step 1                              |-----|             the smallest run of its group
//! step 2         |---------------------------------|      the nearest run that is sure to reach
//! step 3      a large run, or the run that the last freed block joined
//! ```
//!
//! A *narrow* window lies within one group. A *wide* one may cover several.

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Window, unrolled};

use super::{Request, Spot, Stocked};
use crate::class::{Row, classes_from, reaching, very_large};
use crate::heap::Search;
use crate::memory::Run;
use crate::shape::Shape;
use crate::tables::Tables;

impl<'h, G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize>
    Search<'h, G, T, SPANS, REGIONS>
{
    /// Finds room for a block that starts in `window`.
    ///
    /// The spot can be trusted only if `window` is that of a `Placement` for `G`, and `request` is
    /// for its layout. Step 2 relies on what `Window` says of its fields, and tests nothing.
    #[cfg_attr(not(dev), inline(always))]
    pub(crate) fn in_window(self, window: Window, request: Request) -> Option<Spot> {
        if request.pad >= Shape::<G>::WAY {
            // The alignment is more than a way, so every aligned address is in the window. The
            // largest run is the likeliest to hold one.
            let large = self.lists(Row::LARGE);
            return self.try_large(large.only(large.largest()).smallest()?, request, None);
        }
        if window.frame > Shape::<G>::GROUP {
            return self.in_wide(window, request);
        }
        // The window is narrow, and so every granule of it is aligned well enough.
        let (group, request) = (Shape::<G>::group_of(window.first), Request { pad: 0, ..request });
        // Step 1.
        if let Some(list) = self.closest_fit(group, request.size)
            && let Some(spot) = self.try_first(list, request, Some(window))
        {
            return Some(spot);
        }
        // Step 2 looks in the window's own group and then in those before it. Step 3 follows.
        let reach = Shape::<G>::reach(window.first, request.size);
        let run = if window.frame < Shape::<G>::GROUP
            && let Some(list) = self.reaching_from(group, reach)
            && let run = self.first(list)
            && self.starts_by(run, window)
        {
            run
        } else if let Some(list) = self.spanning(group, reach) {
            self.first(list)
        } else {
            return self.last_resort(window, request);
        };
        // The run starts no later than the window, and its class says that it ends no earlier than
        // the block. So nothing is left to test, and the end of a hole need not be worked out.
        let (from, to) = self.heap().memory.gap_bounds(run);
        let start = from + window.first.wrapping_sub(from) % Shape::<G>::WAY;
        debug_assert!(start + request.size <= self.heap().bounds(run).1);
        Some(Spot { run, start, from, to })
    }

    /// The three steps, for a wide window. The first looks in the window's last group.
    #[cfg_attr(not(compact), inline(always))]
    fn in_wide(self, window: Window, request: Request) -> Option<Spot> {
        let last = (window.first + window.slack) / Shape::<G>::GROUP;
        if let Some(list) = self.closest_fit(Row::of_group(last), request.size)
            && let Some(spot) = self.try_first(list, request, Some(window))
        {
            return Some(spot);
        }
        match self.inside_or_spanning(window, last, request) {
            Some(list) => self.try_first(list, request, Some(window)),
            None => self.last_resort(window, request),
        }
    }

    /// Step 1: the list of the smallest runs in a group's `row` that may hold `size` bytes. For a
    /// size that only large runs have, it is a list of those.
    #[cfg_attr(not(compact), inline(always))]
    fn closest_fit(self, mut row: Row, size: u32) -> Option<Stocked<'h>> {
        let class = if size < Shape::<G>::MIN_LARGE {
            Shape::<G>::class_of(0, size)
        } else {
            row = Row::LARGE;
            Shape::<G>::large_class_of(size)
        };
        self.lists(row).only(classes_from(class)).smallest()
    }

    /// The start of step 2, for a window that is only a part of its group. The run of step 1 then
    /// often lies in another set, so this tries one more list of that group: that of the smallest
    /// runs which end `reach` groups on or later.
    #[inline(always)]
    fn reaching_from(self, group: Row, reach: u32) -> Option<Stocked<'h>> {
        self.lists(group).only(reaching(reach)).smallest()
    }

    /// Whether `run`, which starts in the group of a narrow window, starts no later than that.
    #[inline(always)]
    fn starts_by(self, run: Run, window: Window) -> bool {
        self.heap().memory.start(run) % Shape::<G>::WAY <= window.first
    }

    /// Step 2 for a wide window: the nearest list, going back from the window's `last` group, whose
    /// runs are sure to do. A run that starts in a group that is wholly inside the window only
    /// needs the size. One that starts earlier must also reach the window, as in `spanning`.
    ///
    /// Groups are counted on from the start of the way here, so `last` may be `GROUPS` or more.
    #[cfg_attr(not(compact), inline(always))]
    fn inside_or_spanning(
        self,
        window: Window,
        last: u32,
        request: Request,
    ) -> Option<Stocked<'h>> {
        let need = request.size + request.pad;
        let first_inside = window.first.div_ceil(Shape::<G>::GROUP);
        let inside = last.saturating_sub(first_inside);
        // A block from a run that starts before the group `last - inside` starts by `latest`, and
        // so ends by the start of the group `end`.
        let latest =
            if last < first_inside { window.first } else { first_inside * Shape::<G>::GROUP };
        let end = (latest + request.size).div_ceil(Shape::<G>::GROUP);
        let sure = Shape::<G>::sure_to_hold(need);
        let spanning = reaching(end + inside - last);
        unrolled!(back in [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15] {
            let classes = if back <= inside { sure } else { spanning >> (back - inside) };
            // SAFETY: `back` is at most 15.
            let lists = unsafe { self.lists_before(last, back) };
            if let list @ Some(_) = lists.only(classes).smallest() {
                return list;
            }
        });
        None
    }

    /// Step 3: a large run, or if there is none, the run that the last freed block joined. The
    /// classes cannot tell whether a run has room in its last group, so without the second a full
    /// heap could refuse the very request for which it has just got room.
    #[cfg_attr(not(compact), inline(always))]
    fn last_resort(self, window: Window, request: Request) -> Option<Spot> {
        // Any very large run holds a block of half a way. A larger block takes the largest run.
        let (large, small) = (self.lists(Row::LARGE), request.size <= Shape::<G>::WAY / 2);
        let classes = large.largest() | if small { very_large() } else { 0 };
        if let Some(list) = large.only(classes).smallest() {
            return self.try_large(list, request, Some(window));
        }
        self.try_first(self.if_stocked(self.heap().freed.list())?, request, Some(window))
    }
}
