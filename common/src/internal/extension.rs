//! How the last region of a store grows, while its blocks are in use.
//!
//! ```text
//! before   | blocks ...          | marks |tail|
//! after    | blocks ...          | gained blocks ...    | marks | new marks |tail|
//! ```
//!
//! The region is divided as if it had had its new length from the start. So its marks move up, and
//! their old place becomes a part of the blocks. Every allocation and every free changes the marks,
//! which is why they move in one step, under the lock. The new marks are cleared before that, a few
//! in each step, in bytes that the heap does not use yet.
//!
//! The heap keeps no note of an extension that is under way. Each step judges the request anew, and
//! starts the clearing over if another context has extended the region meanwhile.
//!
//! # The tail
//!
//! A region is whole words, but may be extended by any number of bytes. The one to three that are
//! left over are its *tail*, and count towards the next extension. The region notes that it
//! [has one](Region::has_tail), and the tail's first byte holds their number four times over, so
//! that a hardened heap can tell a flipped bit.

use super::address::{Addr, Addressing};
use super::region::Region;
use super::shape::{Shape, Span};
use super::store::Store;
use super::zero::zero;
use crate::error::RegionError;
use crate::guard::Code;

/// The most bytes of new marks that one step clears.
const CLEARED_IN_A_STEP: u32 = 128;

/// Multiplying a number below 4 by this repeats it in each two bits of a byte.
const FOURFOLD: u8 = 0b0101_0101;

/// A request to extend the last region, and how far it has come.
pub struct Extension {
    pub(crate) bytes: usize,
    /// The start and the length, tail included, that the region had at the previous step.
    seen: Option<(Addr, u32)>,
    /// The bytes at the end of the new marks that have been cleared for a region of that length.
    cleared: u32,
}

impl Extension {
    /// Calls `step` with a request for `bytes` bytes, until it returns true or an error.
    #[inline(always)]
    pub fn run(
        bytes: usize,
        mut step: impl FnMut(&mut Self) -> Result<bool, RegionError>,
    ) -> Result<(), RegionError> {
        let mut request = Self { bytes, seen: None, cleared: 0 };
        while !step(&mut request)? {}
        Ok(())
    }
}

impl<S: Shape, const REGIONS: usize> Store<S, REGIONS> {
    /// Takes one step of an extension. The last one returns the blocks that the region has gained,
    /// which may be none, or only a granule. They count as free and are the caller's to file. Their
    /// marks are clear, like those of a used block, unless a free block ends where they start.
    ///
    /// # Safety
    ///
    /// `max` is the one with which the regions were added, and the earlier steps of `request` were
    /// taken on this store. The contract of `RawHeap::extend` holds for its bytes.
    #[cfg_attr(not(dev), inline(always))]
    pub unsafe fn extend(
        &mut self,
        request: &mut Extension,
        max: usize,
    ) -> Result<Option<Span>, RegionError> {
        const { assert!(!S::NATURAL, "the marks of a natural shape may lie before its blocks") };
        self.verify_regions();
        let (old, origin) = self.regions.last().ok_or(RegionError::NoRegion)?;
        if old.is_unfinished() || request.seen.is_some_and(|(start, _)| start != old.start()) {
            return Err(RegionError::Busy);
        }
        // SAFETY: this is a region of the store.
        let len = old.finished().size() + unsafe { Self::tail_of(&old) };
        let (new, tail) = self.regions.plan_longer(len, request.bytes, max, Self::TOP)?;
        if request.seen.replace((old.start(), len)) != Some((old.start(), len)) {
            request.cleared = 0;
        }

        // Neither the blocks nor the marks get fewer when a region gets longer.
        let ((_, from), (_, to)) = (Self::parts(&old.finished()), Self::parts(&new.finished()));
        let words = |addr: Addr| new.pointer(addr) as *mut u32;
        let uncleared = to.len - from.len - request.cleared;
        if uncleared > CLEARED_IN_A_STEP {
            let slice = to.start + from.len + (uncleared - CLEARED_IN_A_STEP);
            // SAFETY: these are new marks. So many come only with kilobytes of gained blocks, and so
            // they lie far behind the old region, among the bytes that the caller gives.
            unsafe { zero(words(slice), CLEARED_IN_A_STEP as usize / 4) };
            request.cleared += CLEARED_IN_A_STEP;
            return Ok(None);
        }
        let gained = Span { start: from.start, len: to.start - from.start };
        // SAFETY: the old marks, the new ones and the tail all lie in the longer region, behind the
        // old blocks. The marks are aligned words, and the old ones are initialised.
        unsafe {
            if gained.len != 0 {
                move_up(words(from.start), words(to.start), from.len as usize / 4);
            }
            zero(words(to.start).add(from.len as usize / 4), uncleared as usize / 4);
            if tail != 0 {
                Self::first_of_tail(&new).write(tail * FOURFOLD);
            }
        }
        self.regions.replace_last(new, origin.wrapping_add(gained.len));
        Ok(Some(self.gain(gained)))
    }

    /// The number of bytes in the tail of `region`.
    ///
    /// # Safety
    ///
    /// It is a region of a store.
    #[inline(always)]
    unsafe fn tail_of(region: &Region<impl Addressing>) -> u32 {
        if !region.has_tail() {
            return 0;
        }
        // SAFETY: the extension that left the tail wrote this byte, which is no part of a block.
        let byte = unsafe { Self::first_of_tail(region).read() };
        S::Guard::require(byte == (byte & 3) * FOURFOLD);
        (byte & 3).into()
    }

    #[inline(always)]
    fn first_of_tail(region: &Region<impl Addressing>) -> *mut u8 {
        region.pointer(region.start() + region.finished().size())
    }
}

/// Copies `count` words to a higher address, the last ones first. It is a loop of our own, as the
/// compiler's `memmove` is slower and larger. The writes are volatile to keep it one.
///
/// # Safety
///
/// `from` is below `to`. Both are aligned, and valid for reads and writes of `count` words, which are
/// initialised at `from`.
#[inline(always)]
unsafe fn move_up(from: *mut u32, to: *mut u32, count: usize) {
    // SAFETY: the pointers go down from the ends to the starts, and each access is within the words.
    // A write lands above the word that was read for it, and so on none that is still to be read.
    unsafe {
        let (mut source, mut target) = (from.add(count), to.add(count));
        let odd_ones = from.add(count % 4);
        while source != odd_ones {
            (source, target) = (source.sub(4), target.sub(4));
            let (a, b, c, d) = (*source, *source.add(1), *source.add(2), *source.add(3));
            target.add(3).write_volatile(d);
            target.add(2).write_volatile(c);
            target.add(1).write_volatile(b);
            target.write_volatile(a);
        }
        while source != from {
            (source, target) = (source.sub(1), target.sub(1));
            target.write_volatile(*source);
        }
    }
}
