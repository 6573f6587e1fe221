//! The search for a request that names no set. It takes the closest fit, and tries in this order:
//!
//! 1. carried bytes that fit as closely as any listed block does. They go first because using them
//!    up ends an action;
//! 2. if no class that is sure to serve the request has a block, the last resorts: larger carried
//!    bytes, and then the largest free memory;
//! 3. otherwise a listed block of the least such class.

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use super::{Request, octaves_that_may_have, without_lowest};
use crate::actions::{Actions, Id, octave};
use crate::classes::{FINE, rounded_to_class, sure_of};
use crate::heap::Prada;
use crate::lists::set_of;

/// Once listed blocks outnumber used ones by this many, a plain request splits no listed block
/// unless its rest is wide, so that merging catches up before more fragments are made. The number
/// is a margin that lets a nearly empty heap still split. No invariant depends on it.
const MAX_SURPLUS: i32 = 32;

/// Keeps those of `octaves` whose carried bytes fit as closely as a listed block of `class` does:
/// all up to and including the octave of that block. Cutting from a higher one would break up a
/// larger run of free memory while a smaller one would do.
///
/// Class 3 starts at 4 lines, and from there each [`FINE`] classes double the size. So a block of
/// `class` has from `2^n` lines to below twice that, with `n = 1 + (class + 1) / FINE`. That is
/// exact from 2 to 255 lines. For one line it also keeps 2 and 3 lines. From 256 lines on it keeps
/// too few octaves, and the listed block is taken. Either way, only the choice is affected.
#[cfg_attr(not(dev), inline(always))]
fn octaves_as_close_as<G: Geometry>(octaves: u32, class: u32) -> u32 {
    // SAFETY: a line has at least 16 bytes.
    let highest = unsafe { octave(G::LINE as u32) } + 1 + (class + 1) / FINE;
    let above_highest = !1 << highest;
    octaves & !above_highest
}

impl<G: Geometry, const DEPTH: usize, const ACTIONS: usize, const REGIONS: usize>
    Prada<G, DEPTH, ACTIONS, REGIONS>
{
    /// Makes a used block for `request` in any set, and returns its header.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn take_anywhere(&mut self, request: Request) -> Option<Addr> {
        if request.mask >= Self::LINE {
            let guess = self.last_freed_suits(request).then_some(set_of::<G>(self.last_freed));
            return self.take_directed(guess, None, request);
        }
        let lines = self.rounded_lines(request);
        let (least, request) = (request, Request { size: lines * Self::LINE, ..request });
        let sure = self.lists.classes() & sure_of(lines);
        let class = sure.trailing_zeros();
        // SAFETY: the size of a request is not 0.
        let octaves = unsafe { octaves_that_may_have(self.summary.octaves(), request.size) };

        // 1. Carried bytes that fit as closely as a listed block would.
        let close = if sure == 0 { octaves } else { octaves_as_close_as::<G>(octaves, class) };
        if close != 0
            // SAFETY: `close` has only bits of the summary, and this is its lowest.
            && let Some(id) = unsafe { self.carrying(close.trailing_zeros(), request) }
        {
            // SAFETY: `carrying` found `id` in the index, with at least the request's size.
            let block = unsafe { self.take_end(id, request.size) };
            self.step(block);
            return Some(block);
        }

        // 2. The last resorts, if no class is sure to serve the request.
        if sure == 0 {
            let (octave, request) = self.last_octave_to_try(octaves, request, least);
            if let Some(octave) = octave
                // SAFETY: `octave` is the highest bit of the summary, or a bit of `octaves`.
                && let Some(id) = unsafe { self.carrying(octave, request) }
            {
                // SAFETY: `carrying` found `id` in the index, with at least the request's size.
                let block = unsafe { self.take_end(id, request.size) };
                self.split_step(block);
                return Some(block);
            }
            let class = self.lists.classes().checked_ilog2()?;
            // CACHE: nothing else is left to try, so the call takes this block or fails.
            // SAFETY: `class` is the highest whose bit is set, so by LISTS this is a listed block.
            let block = unsafe { self.if_it_fits(self.lists.head_in_any_set(class), least) }?;
            // SAFETY: the block is listed, and its header has just shown that it is large enough.
            unsafe { self.take_listed(block, least.size, true) };
            return Some(block);
        }

        // 3. A listed block of the least class that is sure to serve the request.
        let block = self.lists.head_in_any_set(class);
        // SAFETY: the bit of `class` is set, so by LISTS `block` is a listed block of that class,
        // which is sure to have the request's size.
        unsafe { self.take_listed(block, request.size, self.lists.surplus < MAX_SURPLUS) };
        self.split_step(block);
        Some(block)
    }

    /// Whether a block at the header of the last free would meet an alignment above a line. No
    /// table says which of the sets that meet it have a block, so that set is the one guess.
    #[cfg_attr(not(dev), inline(always))]
    fn last_freed_suits(&self, request: Request) -> bool {
        (self.last_freed + Self::LINE) & request.mask == 0
    }

    /// The lines of a plain request, rounded up to the start of a class. A listed block is taken
    /// only for a request that its class is sure to serve, so only a rounded block, once freed,
    /// serves its own size again. The coarse classes need that only when wide blocks may be listed
    /// for want of an action, so those sizes are rounded only once less than a quarter of the pool
    /// is spare.
    #[cfg_attr(not(dev), inline(always))]
    fn rounded_lines(&self, request: Request) -> u32 {
        let short = self.actions.len(Actions::<G, ACTIONS>::SPARE) < ACTIONS / 4;
        rounded_to_class(request.size / Self::LINE, short)
    }

    /// The octave to try when the lowest of `octaves` had too few bytes, and the request to try
    /// there. That is the next of `octaves`. Without one it is the highest that has an action, for
    /// `least`, the request before it was rounded.
    #[cfg_attr(not(dev), inline(always))]
    fn last_octave_to_try(
        &self,
        octaves: u32,
        request: Request,
        least: Request,
    ) -> (Option<u32>, Request) {
        match without_lowest(octaves) {
            0 => (self.summary.octaves().checked_ilog2(), least),
            higher => (Some(higher.trailing_zeros()), request),
        }
    }

    /// The first action of an octave, if it carries enough for `request`.
    ///
    /// # Safety
    ///
    /// The summary has the bit of `octave`.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn carrying(&self, octave: u32, request: Request) -> Option<Id> {
        // SAFETY: the caller promises that the summary has this bit.
        let id = unsafe { self.actions.first_in(&self.summary, octave) };
        (self.actions[id].to - self.actions[id].from >= request.size).then_some(id)
    }
}
