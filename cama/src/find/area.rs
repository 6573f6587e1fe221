//! The search for a gap in which the next area can go, and its place in that gap.

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::class::{List, Row, classes_from, very_large};
use crate::heap::{Cama, Search};
use crate::memory::Run;
use crate::shape::Shape;
use crate::tables::Tables;

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// The highest address at which an area can start if it must end by `end`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn area_below(end: Addr) -> Addr {
        let latest = end.wrapping_sub(Shape::<G>::AREA);
        // CACHE: an area that an allocation opens starts where the reserved sets do.
        latest.wrapping_sub(Shape::<G>::down_to_reserved(latest))
    }

    /// The last place for an area in `from..to`, if there is one. Blocks are cut from the front of
    /// a gap, so areas at its far end stay out of their way.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn last_area(from: Addr, to: Addr) -> Option<Addr> {
        let area = Self::area_below(to);
        (to.wrapping_sub(area) <= to - from).then_some(area)
    }
}

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize>
    Search<'_, G, T, SPANS, REGIONS>
{
    /// A listed gap of less than a way and a half that has room for an area. Using such a gap
    /// keeps the very large ones whole. It tries, in this order:
    ///
    /// 1. the nearest run that starts before the reserved sets and is sure to reach over an area;
    /// 2. the first of the least large runs, or if there is none, the smallest run that starts in
    ///    the group of the reserved sets and may hold an area. Either may turn out to have no room.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn gap_over_reserved(self) -> Option<Run> {
        let (group, area) = (Shape::<G>::group_of(Shape::<G>::RESERVED_AT), Shape::<G>::AREA);
        if let Some(list) = self.spanning(group, Shape::<G>::reach(Shape::<G>::RESERVED_AT, area)) {
            // The run crosses the start of the reserved sets. A cell starts there, so it is no
            // hole.
            return Some(self.first(list));
        }
        let run = match self.first_of(List::LEAST_LARGE) {
            Some(run) => run,
            None => {
                let lists = self.lists(group).only(classes_from(Shape::<G>::class_of(0, area)));
                self.first(lists.smallest()?)
            }
        };
        let (from, to) = self.heap().memory.gap_bounds(run);
        (!run.is_hole() && Cama::<G, T, SPANS, REGIONS>::last_area(from, to).is_some())
            .then_some(run)
    }

    /// A listed gap of a way and a half or more, which has room for an area wherever it lies.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn very_large_gap(self) -> Option<Run> {
        Some(self.first(self.lists(Row::LARGE).only(very_large()).smallest()?))
    }
}
