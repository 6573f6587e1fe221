//! Choosing one set for a request that allows several. It reads only the tables, once for each set.

use steadyheap_common::internal::Window;
use steadyheap_common::{Geometry, NEAR_SETS};

use super::Request;
use crate::classes::{CLASSES, class_of, from_class, sure_of};
use crate::heap::Prada;
use crate::lists::set_of;
use crate::repeat::repeat;

/// The state of the search for the set with the closest fit.
struct Choice {
    /// The size of the request.
    size: u32,
    /// The classes that are sure to serve the request.
    sure: u32,
    /// The classes that may serve it: those, and its own.
    likely: u32,
    /// The next offset in a way that the header may have.
    next: u32,
    /// The distance from one such offset to the one after it.
    stride: u32,
    /// The distance from `next` to the last such offset. It is negative when none is left.
    room: i32,
    /// The best set so far.
    set: u32,
    /// The [`misfit`] of that set.
    misfit: u32,
}

/// The bits that hold a class, or `CLASSES` for none: six, for the numbers from 0 to 32.
const CLASS_BITS: u32 = CLASSES.ilog2() + 1;

/// How badly a set that has blocks of the classes `filled` suits a request; less is better. Three
/// tests are packed into one number, so that one comparison ranks sets by each in turn:
///
/// ```text
/// | bit 7: no bytes that fit | bits 6 to 1: the least sure   | bit 0: no class that may |
/// | are about to settle here | class that has a block, or 32 | serve it has a block     |
/// ```
#[inline(always)]
fn misfit(none_settles: bool, filled: u32, choice: &Choice) -> u32 {
    u32::from(none_settles) << (1 + CLASS_BITS)
        | (filled & choice.sure).trailing_zeros() << 1
        | u32::from(filled & choice.likely == 0)
}

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// Of the sets that the header may have, the first with the closest fit. `first` is the lowest
    /// offset in `window` at which the user's bytes can start.
    #[inline(always)]
    pub(super) fn best_set(&self, first: u32, window: Window, request: Request) -> u32 {
        let lines = request.size / Self::LINE;
        let choice = &mut Choice {
            size: request.size,
            sure: sure_of(lines),
            likely: from_class(class_of(lines)),
            next: first.wrapping_sub(request.offset),
            stride: (request.mask + 1).max(Self::LINE),
            room: (window.first + window.slack).wrapping_sub(first) as i32,
            set: 0,
            misfit: u32::MAX,
        };
        // The frame is a constant for each kind of placement, so only one of these is compiled.
        if window.frame <= NEAR_SETS as u32 * Self::LINE {
            repeat!(NEAR_SETS, || self.consider(choice));
        } else {
            repeat!(G::SETS, || self.consider(choice));
        }
        choice.set
    }

    /// Looks at the next set of `choice`, and keeps it if it is the best so far. Returns false if
    /// no set was left.
    #[inline(never)]
    fn consider(&self, choice: &mut Choice) -> bool {
        if choice.room < 0 {
            return false;
        }
        let set = set_of::<G>(choice.next);
        choice.next = choice.next.wrapping_add(choice.stride);
        choice.room -= choice.stride as i32;
        let filled = self.lists.filled(set);
        let misfit = misfit(self.settling(set, choice.size).is_none(), filled, choice);
        if misfit < choice.misfit {
            (choice.set, choice.misfit) = (set, misfit);
        }
        true
    }
}
