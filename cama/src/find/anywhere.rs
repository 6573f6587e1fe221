//! The search for a block that may start in any set.

use core::marker::PhantomData;

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Addr, leading_zeros};

use super::{Choice, Request, Spot, Stocked};
use crate::class::{CLASSES, List, Row, bit, classes_above, classes_from, largest_of, very_large};
use crate::heap::Search;
use crate::shape::Shape;
use crate::tables::Tables;

/// The classes that have a run in some group, for the first two steps of a binary search for that
/// group. A *quarter* is four groups.
#[derive(Clone, Copy)]
struct Quarters {
    /// In groups 0 to 15.
    all: u32,
    /// In groups 8 to 15.
    upper: u32,
    /// In groups 12 to 15.
    last: u32,
    /// In groups 4 to 7.
    second: u32,
}

/// Keeps those of the `close` classes that are at least two above the smallest. If that one may
/// hold a block, every run of these does. One class would not be enough: a class that counts
/// groups does not tell how late in its first group a run starts.
#[inline(always)]
fn two_classes_on(close: u32) -> u32 {
    close & classes_from(leading_zeros(close)) >> 2
}

impl<'h, G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize>
    Search<'h, G, T, SPANS, REGIONS>
{
    /// Finds room for a block in any set. It tries, in this order:
    ///
    /// 1. the first run of the smallest class that may be long enough;
    /// 2. for a block that is not large, a run of some group that is sure to be long enough;
    /// 3. a large run, or if there is none, the longest run of any group.
    ///
    /// # Safety
    ///
    /// The size and the pad of `request` add up to less than `Shape::BEYOND`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn anywhere(self, request: Request) -> Option<Spot> {
        let need = request.size + request.pad;
        let mut large = self.lists(Row::LARGE);
        if need >= Shape::<G>::MIN_LARGE {
            let own = Shape::<G>::large_class_of(need);
            // SAFETY: `need` is more than a way and less than `BEYOND`, so its class exists.
            if let Some(list) = unsafe { large.of_class(own) }
                && let Some(spot) = self.try_first(list, request, None)
            {
                return Some(spot);
            }
            large = large.only(classes_above(own));
        } else {
            let quarters = self.quarters();
            let close = quarters.all & classes_from(Shape::<G>::class_of(0, need));
            if close != 0 {
                // SAFETY: `close` is a part of `quarters.all`, and is not empty.
                let closest = unsafe { self.in_any_group(quarters, close) };
                if let Some(spot) = self.try_first(closest, request, None) {
                    return Some(spot);
                }
                let sure = two_classes_on(close);
                if sure != 0 || large.classes == 0 {
                    let classes = if sure != 0 { sure } else { largest_of(close) };
                    // SAFETY: either is a part of `close`, and so of `quarters.all`, and not empty.
                    let list = unsafe { self.in_any_group(quarters, classes) };
                    return self.try_first(list, request, None);
                }
            }
        }
        // Every large run has a way. For more than that, class 0 is only a last resort.
        if need > Shape::<G>::WAY {
            large = large.only(very_large() | large.largest());
        }
        self.try_large(large.smallest()?, request, None)
    }

    /// The bounds of each run that [`anywhere`](Self::anywhere) can try: one for each class.
    pub(crate) fn candidates(self) -> impl Iterator<Item = (Addr, Addr)> {
        let (large, quarters) = (self.lists(Row::LARGE), self.quarters());
        let large = (0..CLASSES).filter_map(move |class| large.only(bit(class)).smallest());
        let grouped = (0..CLASSES).map(bit).filter(move |class| quarters.all & class != 0);
        // SAFETY: the filter has kept only single classes that are in `quarters.all`.
        let grouped = grouped.map(move |class| unsafe { self.in_any_group(quarters, class) });
        large.chain(grouped).map(move |list| self.heap().bounds(self.first(list)))
    }

    /// Reads the bitmaps of all 16 groups.
    #[cfg_attr(not(compact), inline(always))]
    fn quarters(self) -> Quarters {
        // SAFETY: `first` is 0, 4, 8 or 12 in the four calls below, so each row is below 16.
        let of = |first: u32| unsafe {
            self.in_group(first)
                | self.in_group(first + 1)
                | self.in_group(first + 2)
                | self.in_group(first + 3)
        };
        let (last, third) = (of(12), of(8));
        let (second, upper) = (of(4), last | third);
        Quarters { all: upper | second | of(0), upper, last, second }
    }

    /// The list of the smallest of `classes` in the last group that has a run of that class. Taking
    /// the last keeps blocks out of the reserved sets, which by default start a way, for as long as
    /// it can, and so leaves room for areas.
    ///
    /// # Safety
    ///
    /// `quarters` came from this search. `classes` is a part of `quarters.all`, and is not empty.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn in_any_group(self, quarters: Quarters, classes: u32) -> Stocked<'h> {
        let class = leading_zeros(classes);
        let has = |filled: u32| filled & bit(class) != 0;
        // Each step halves the groups, and keeps the upper half if that has the class.
        let (mut row, quarter) =
            if has(quarters.upper) { (8, quarters.last) } else { (0, quarters.second) };
        if has(quarter) {
            row += 4;
        }
        // SAFETY: `row` is at most 12, so both rows are below 16.
        if has(unsafe { self.in_group(row + 2) | self.in_group(row + 3) }) {
            row += 2;
        }
        // SAFETY: `row` is at most 14, so the next one is below 16.
        row += u32::from(has(unsafe { self.in_group(row + 1) }));
        // SAFETY: `row` is at most 15, and `classes` is not zero, so `class` is below 32. Some
        // group has a run of that class, and each step has kept a half with such a group.
        Stocked(unsafe { List::new(Row::new(row), class) }, PhantomData)
    }

    /// The classes that have a run in `group`.
    ///
    /// # Safety
    ///
    /// `group` is below 16.
    #[inline(always)]
    unsafe fn in_group(self, group: u32) -> u32 {
        // SAFETY: the tables of a `Search` exist, and each group has a row.
        unsafe { self.heap().filled(Row::new(group)) }
    }
}

impl<'h> Choice<'h> {
    /// The list of `class`, if it is among these.
    ///
    /// # Safety
    ///
    /// `class` is below [`CLASSES`].
    #[inline(always)]
    unsafe fn of_class(self, class: u32) -> Option<Stocked<'h>> {
        if self.classes & bit(class) == 0 {
            return None;
        }
        // SAFETY: `class` is below `CLASSES`.
        Some(Stocked(unsafe { List::new(self.row, class) }, PhantomData))
    }
}
