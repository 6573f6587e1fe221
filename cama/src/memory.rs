//! What the bytes of a descriptor mean. Every access to a region is made here, by [`Memory::get`]
//! or [`Memory::set`].
//!
//! ```text
//! area        | header, 32 bytes | slot, 40 bytes | slot | ...
//!
//! offset      0        4      8    12     16     20      24     28       32     36     40
//! in a slot   | before | from | to | prev | next | after | key  | bitmap | prev | next |
//!                      |<-------- the gap ------>|       |<--------- the hole -------->|
//! a header    | before | from | to | prev | next | after | key  | older  |
//! ```
//!
//! `before` and `after` are the links of the ring. A gap is the bytes `from..to`. The longest hole
//! starts at `key`, and the bitmap tells where it ends. Both have their list links, `prev` and
//! `next`, at the same distance from their first word, so the lists treat them alike. `older` links
//! an area to the one that was opened before it, and a strip does not use that word.
//!
//! The *key* always lies in the descriptor's cell, even if there is no hole, and so it also tells
//! which cell that is. An odd key marks a *fixed* descriptor, which no block may join. Headers are
//! fixed, and so is a region's *origin*: the first descriptor of its ring, which lies in a slot,
//! stands for no bytes, and has the gap at the region's start.
//!
//! # What the handles prove
//!
//! A [`Descriptor`] or a [`Run`] is made by an `unsafe fn`, from another handle, or from a link of
//! the ring. So safe code cannot forge one, and a [`Word`] of one is in bounds. The compiler does
//! not tie a handle to a heap or to a time, though. That rests on two rules:
//!
//! - No handle outlives the public call that made it, and no call has two heaps.
//! - Within a call, only `merge`, `relocate` and `release_slot` end a descriptor. They are
//!   `unsafe fn`s, and their contracts forbid the further use of its handles.

use core::ptr::NonNull;

use steadyheap_common::internal::{Addr, Regions};

use crate::cell::Bitmap;

/// The bytes of a word.
pub(crate) const WORD: u32 = u32::BITS / 8;

/// The offsets of the two runs in a descriptor. The gap follows `before`, and the hole follows the
/// four words of the gap and `after`.
const GAP: u32 = WORD;
const HOLE: u32 = GAP + 4 * WORD + WORD;

/// The bytes of a header, which has `key` and `older` in place of a hole.
pub(crate) const HEADER: u32 = HOLE + 2 * WORD;

/// The bytes of a slot, which ends with the four words of the hole.
pub(crate) const SLOT: u32 = HOLE + 4 * WORD;

// Descriptors lie at multiples of 8, so one bit of a run's address tells a gap from a hole.
const _: () = assert!(GAP == 4 && (HOLE | HEADER | SLOT).is_multiple_of(8));

/// The bit that is set in the key of a fixed descriptor.
pub(crate) const FIXED: u32 = 1;

/// Stands in place of a run's address at the end of a list. No region holds address 0.
pub(crate) const NO_RUN: Addr = 0;

/// A descriptor of this heap. Its bytes are a header or a slot, so they lie in a region and in the
/// reserved sets, and no block covers them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Descriptor(Addr);

/// The four words of the gap of a [`Descriptor`], or of the hole of one that lies in a slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Run(Addr);

/// An aligned word in a descriptor or a strip, as an address and a number of words from there.
/// Kept apart, the number becomes the offset of a load or store instruction.
#[derive(Clone, Copy)]
pub(crate) struct Word(Addr, usize);

impl Word {
    /// A word of confined tables.
    ///
    /// # Safety
    ///
    /// `addr` is a multiple of 4 in a strip of this heap.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn in_strip(addr: Addr) -> Self {
        Self(addr, 0)
    }
}

/// Defines a method for each named word of a handle, from its index in the diagram above.
macro_rules! words {
    ($($name:ident = $index:literal),*) => {$(
        #[cfg_attr(not(compact), inline(always))]
        pub(crate) fn $name(self) -> Word {
            Word(self.0, $index)
        }
    )*};
}

impl Descriptor {
    // Even a header has eight words, so each of these lies in any descriptor.
    words!(before = 0, after = 5, key = 6, bitmap = 7, older = 7);

    /// The descriptor at `addr`.
    ///
    /// # Safety
    ///
    /// `addr` is the start of a header or a slot of this heap. If that is not in a ring yet, the
    /// caller reads none of its words before it has written it. `check` also passes places where a
    /// header or a slot only could lie, on the terms that are stated in check.rs.
    #[inline(always)]
    pub(crate) unsafe fn at(addr: Addr) -> Self {
        Self(addr)
    }

    #[inline(always)]
    pub(crate) fn addr(self) -> Addr {
        self.0
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn gap(self) -> Run {
        Run(self.0 + GAP)
    }

    /// # Safety
    ///
    /// The descriptor lies in a slot. A header ends before the links of a hole.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn hole(self) -> Run {
        Run(self.0 + HOLE)
    }
}

impl Run {
    // In a hole, `from` is the descriptor's key and `to` is its bitmap.
    words!(from = 0, to = 1, prev = 2, next = 3);

    /// The run at `addr`.
    ///
    /// # Safety
    ///
    /// `addr` is that of the gap of a [`Descriptor`], or of the hole of one that lies in a slot.
    #[inline(always)]
    pub(crate) unsafe fn at(addr: Addr) -> Self {
        Self(addr)
    }

    #[inline(always)]
    pub(crate) fn addr(self) -> Addr {
        self.0
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn is_hole(self) -> bool {
        self.0 & GAP == 0
    }

    /// The address of the descriptor that a run at `addr` would be a part of. For `check`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn owner_addr(addr: Addr) -> Addr {
        addr - if addr & GAP == 0 { HOLE } else { GAP }
    }

    /// The descriptor whose gap this is.
    ///
    /// # Safety
    ///
    /// The run is a gap.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn gap_owner(self) -> Descriptor {
        Descriptor(self.0 - GAP)
    }

    /// The descriptor whose hole this is. It lies in a slot.
    ///
    /// # Safety
    ///
    /// The run is a hole.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn hole_owner(self) -> Descriptor {
        Descriptor(self.0 - HOLE)
    }
}

/// The regions of a heap.
pub(crate) struct Memory<const REGIONS: usize> {
    /// With each region goes the address from which its spans are counted: see `Cama::entry`.
    pub(crate) regions: Regions<REGIONS>,
}

impl<const REGIONS: usize> Memory<REGIONS> {
    pub(crate) const fn new() -> Self {
        Self { regions: Regions::EMPTY }
    }

    /// Reads `word`.
    ///
    /// # Safety
    ///
    /// The heap has written the word since it took these bytes for a descriptor or a strip.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn get(&self, word: Word) -> u32 {
        // CACHE: this is the only read of a region, and a `Word` lies in the reserved sets.
        // SAFETY: a `Word` is aligned, and lies in the same descriptor or strip as its base
        // address. That is in a region and outside every block. The caller says that it is
        // initialised.
        unsafe { self.pointer(word.0).cast::<u32>().add(word.1).read() }
    }

    /// Writes `word`.
    ///
    /// # Safety
    ///
    /// The write itself is in bounds, but later calls make addresses of what is stored. So `value`
    /// is what the invariants in heap.rs ask of this word, by the time that anything relies on
    /// them.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set(&mut self, word: Word, value: u32) {
        // CACHE: this is the only write to a region, and a `Word` lies in the reserved sets.
        // SAFETY: a `Word` is aligned, and lies in the same descriptor or strip as its base
        // address. That is in a region and outside every block, so nothing else refers to it.
        unsafe { self.pointer(word.0).cast::<u32>().add(word.1).write(value) }
    }

    /// A pointer to `addr`. Making it touches nothing in the region.
    ///
    /// # Safety
    ///
    /// `addr` lies in a region.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn pointer(&self, addr: Addr) -> NonNull<u8> {
        // SAFETY: `addr` lies in a region, and `Regions::plan` refuses one that holds address 0.
        unsafe { NonNull::new_unchecked(self.regions.pointer(addr)) }
    }

    /// The descriptor before `of` in its ring.
    #[inline(always)]
    pub(crate) fn before(&self, of: Descriptor) -> Descriptor {
        // SAFETY: `before` is a link of the ring.
        unsafe { self.follow(of.before()) }
    }

    /// The descriptor after `of` in its ring.
    #[inline(always)]
    pub(crate) fn after(&self, of: Descriptor) -> Descriptor {
        // SAFETY: `after` is a link of the ring.
        unsafe { self.follow(of.after()) }
    }

    /// # Safety
    ///
    /// `link` is the `before` or the `after` of a descriptor.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn follow(&self, link: Word) -> Descriptor {
        // SAFETY: by RING the link has been written, and is the address of a descriptor in a ring.
        Descriptor(unsafe { self.get(link) })
    }

    #[inline(always)]
    pub(crate) fn key(&self, of: Descriptor) -> Addr {
        // SAFETY: by RING every descriptor's key has been written.
        unsafe { self.get(of.key()) }
    }

    /// The address of the first free byte of `run`.
    #[inline(always)]
    pub(crate) fn start(&self, run: Run) -> Addr {
        // SAFETY: this is the `from` of a gap or the key of a descriptor. By RING both are written.
        unsafe { self.get(run.from()) }
    }

    /// The start and the end of a gap. For a hole, the second number is the bitmap and no address.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn gap_bounds(&self, run: Run) -> (Addr, Addr) {
        // SAFETY: these are the bounds of a gap, or the key and the bitmap of a descriptor in a
        // slot. By RING all of them have been written.
        unsafe { (self.get(run.from()), self.get(run.to())) }
    }

    /// # Safety
    ///
    /// `run` is a gap, and RUNS holds of the bytes `from..to`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set_gap_bounds(&mut self, run: Run, from: Addr, to: Addr) {
        // SAFETY: in a gap these two words are the bounds, for which the caller vouches.
        unsafe {
            self.set(run.from(), from);
            self.set(run.to(), to);
        }
    }

    /// # Safety
    ///
    /// `of` lies in a slot.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn bitmap(&self, of: Descriptor) -> Bitmap {
        // SAFETY: by RING the bitmap of a descriptor in a slot has been written.
        Bitmap(unsafe { self.get(of.bitmap()) })
    }

    /// # Safety
    ///
    /// `of` lies in a slot. `bitmap` has the bits of its blocks, or is full if it is an origin.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set_bitmap(&mut self, of: Descriptor, bitmap: Bitmap) {
        // SAFETY: in a slot this word is the bitmap, for which the caller vouches.
        unsafe { self.set(of.bitmap(), bitmap.0) };
    }
}
