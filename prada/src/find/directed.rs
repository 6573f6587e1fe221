//! The search for a request that only some sets can serve. It tries in this order:
//!
//! 1. free memory that starts in the chosen set: bytes that are about to settle there, or a listed
//!    block;
//! 2. a place in the middle of carried bytes, wherever those start;
//! 3. the first block of the request's own class in the chosen set, which may be too small.
//!
//! A [`Window`] is the offsets in a way at which the user's bytes may start. A request is *pinned*
//! if its window lies within one line. Its header then has the same set whichever memory serves it,
//! so it may read a header there early, and tries its own class as a part of 1.

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Addr, Window};

use super::{Request, Source, octaves_that_may_have, without_lowest};
use crate::actions::{Id, octave};
use crate::classes::{above_class, class_of, sure_of};
use crate::heap::Prada;
use crate::lists::set_of;
use crate::memory::NO_NEXT;

/// The most bytes that a block may have to move down in order to meet its alignment and its window.
/// A window comes round once in each way, so it costs less than a way.
#[inline(always)]
fn most_padding<G: Geometry>(request: Request, window: Option<Window>) -> u32 {
    if window.is_some() { request.mask | (G::WAY as u32 - 1) } else { request.mask }
}

/// The lowest of the `likely` octaves, which are those that may have the block and its padding. If
/// there is none, it is the highest of `octaves`, where the block may still fit with less padding.
#[inline(always)]
fn first_octave_to_try(octaves: u32, likely: u32) -> u32 {
    // SAFETY: `octaves | 1` is not 0. Its highest bit is that of `octaves`, if that has any.
    unsafe { if likely != 0 { likely.trailing_zeros() } else { octave(octaves | 1) } }
}

/// The bytes, in whole lines, by which the user's bytes at the real address `user` must move down
/// in order to start no later than `window` ends.
#[inline(always)]
fn bytes_past<G: Geometry>(window: Window, user: u32) -> u32 {
    let past = user.wrapping_sub(window.first) % G::WAY as u32;
    (past.saturating_sub(window.slack) + G::LINE as u32 - 1) & !(G::LINE as u32 - 1)
}

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// Makes a used block whose user's bytes start in `window`, and returns its header. It is
    /// always in line, so that the bound of a call for one set or few does not include the search
    /// of all.
    #[inline(always)]
    pub(crate) fn take_in(&mut self, window: Window, request: Request) -> Option<Addr> {
        // The window of a `Placement` starts a line, and `place` has chosen an offset that fits it.
        let first = window.first + request.offset % Self::LINE;
        let set = match window.frame == Self::LINE {
            // The header lies in the line before the window only if the offset is a whole line. No
            // smaller offset has the bit of `LINE`.
            true => set_of::<G>(window.first.wrapping_sub(request.offset & Self::LINE)),
            false => self.best_set(first, window, request),
        };
        self.take_directed(Some(set), Some(window), request)
    }

    /// Makes a used block that meets the request's alignment and `window`, and returns its header.
    /// The caller must choose `set` so that a header there meets both, unless the alignment is
    /// above a way. Nothing tests that: a wrong set gives a block that is in bounds but misaligned
    /// or misplaced.
    #[cfg_attr(not(compact), inline(always))]
    pub(super) fn take_directed(
        &mut self,
        set: Option<u32>,
        window: Option<Window>,
        request: Request,
    ) -> Option<Addr> {
        // A set says nothing of an alignment above a way.
        let set = set.filter(|_| request.mask < G::WAY as u32);
        let is_pinned = window.is_some_and(|window| window.frame == Self::LINE);
        let block = 'listed: {
            // 1. Free memory that starts in `set`.
            if let Some(set) = set {
                match self.settling(set, request.size) {
                    Some(Source::Carried(id)) => {
                        // SAFETY: `settling` found `id` in a set's queue, so it is attached. Its
                        // owner is not listed, and it carries at least the request's size.
                        return Some(unsafe { self.take_front(id, request.size) });
                    }
                    Some(Source::Listed(block)) => break 'listed block,
                    None => {}
                }
                let lines = request.size / Self::LINE;
                // CACHE: a pinned request gets its header in `set` even if this block is too small.
                if is_pinned && let Some(block) = self.own_class(set, request) {
                    break 'listed block;
                }
                // Having tried its own class, a pinned request needs only the classes above it.
                let sure = if is_pinned { above_class(class_of(lines)) } else { sure_of(lines) };
                if let sure @ 1.. = self.lists.filled(set) & sure {
                    break 'listed self.lists.head(set, sure.trailing_zeros());
                }
            }

            // 2. A place in carried bytes: in the lowest likely octave, or else in the next.
            let pad = most_padding::<G>(request, window);
            let octaves = self.summary.octaves();
            // SAFETY: a request's size is not 0, and its limits keep the sum from wrapping.
            let likely = unsafe { octaves_that_may_have(octaves, request.size + pad) };
            let first = first_octave_to_try(octaves, likely);
            let mut place = if octaves == 0 {
                None
            } else {
                // SAFETY: the summary has some bit, so `first` is one of them.
                unsafe { self.place_in(first, request, window) }
            };
            match place {
                // An action that stays wide needs no queue, which leaves time for a step.
                Some((id, start)) if start - self.actions[id].from >= Self::WIDE => {
                    // SAFETY: `place_in` found `id` in the index, and `start` as a line from which
                    // on it carries the request's size.
                    unsafe { self.take_middle(id, start, request.size) };
                    self.split_step(start);
                    return Some(start);
                }
                None => {
                    if let sure @ 1.. = without_lowest(likely) {
                        // SAFETY: `sure` has only bits of the summary, and this is its lowest.
                        place = unsafe { self.place_in(sure.trailing_zeros(), request, window) };
                    }
                }
                _ => {}
            }
            if let Some((id, start)) = place {
                // SAFETY: one of the two calls of `place_in` found `id` in the index, and `start`
                // as a line from which on it carries the request's size. The heap has not changed
                // since.
                unsafe { self.take_middle(id, start, request.size) };
                return Some(start);
            }

            // 3. The request's own class in `set`.
            // CACHE: nothing else is left to try, so the call takes this block or fails. A pinned
            // request has tried it already.
            let block = self.own_class(set.filter(|_| !is_pinned)?, request)?;
            // SAFETY: `own_class` returns a listed block that has the request's size.
            unsafe { self.take_listed(block, request.size, true) };
            return Some(block);
        };
        // SAFETY: `block` is listed. `settling` or `own_class` has found that it has the request's
        // size, with what its action carries, or else by LISTS it is of a class that is sure to.
        unsafe { self.take_listed(block, request.size, true) };
        self.split_step(block);
        Some(block)
    }

    /// The first block of the request's own class in `set`, if it fits. It reads that block's
    /// header.
    #[cfg_attr(not(compact), inline(always))]
    fn own_class(&self, set: u32, request: Request) -> Option<Addr> {
        match self.lists.head(set, class_of(request.size / Self::LINE)) {
            NO_NEXT => None,
            // SAFETY: by LISTS, any other head is a listed block.
            head => unsafe { self.if_it_fits(head, request) },
        }
    }

    /// The first action of an octave, and the last line in its bytes at which the block can start.
    /// What the block leaves in front stays with that action, and what it leaves behind is its
    /// rest. It reads only the tables.
    ///
    /// ```text
    /// from                start                           to
    /// | stays carried ... | the block, `size` | `back` ... |     room = to - from - size
    /// ```
    ///
    /// # Safety
    ///
    /// The summary has the bit of `octave`.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn place_in(
        &self,
        octave: u32,
        request: Request,
        window: Option<Window>,
    ) -> Option<(Id, Addr)> {
        // SAFETY: the caller promises that the summary has this bit.
        let id = unsafe { self.actions.first_in(&self.summary, octave) };
        let action = &self.actions[id];
        let room = (action.to - action.from).checked_sub(request.size)?;
        // An alignment above a way needs the real address, which on a host is not the `Addr`.
        // SAFETY: an action in the index carries bytes, so by OWNER `from` lies in a region.
        let from = unsafe { self.memory.pointer(action.from) }.addr().get() as u32;
        let user = from.wrapping_add(room + request.offset);
        // This is whole lines: either the offset meets the alignment, or `user` starts a line.
        let mut back = user & request.mask;
        if let Some(window) = window {
            back += bytes_past::<G>(window, user.wrapping_sub(back));
        }
        (back <= room).then(|| (id, action.from + room - back))
    }
}
