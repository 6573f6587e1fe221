//! What the bytes of a region mean. Every access to a region is made here.
//!
//! ```text
//! region   | block | carried bytes | block | block | carried bytes | ... | last line |
//!
//! offset   0             4       6      8      12     16
//! used     | size, state | own   | left | padding, if any; the user's bytes ...          |
//! unsplit  | size, state | lines | left | padding, if any; the user's bytes ... | excess |
//! listed   | size, state | own   | left | prev | next | ...                              |
//! held     | 0,    state | own   | left | ...
//! ```
//!
//! [`State`] defines the four kinds of block. The last line of a region is a used block that is
//! never freed, so that a header follows all free bytes. A line has at least 16 bytes, so a header
//! and its links lie in one line, and so in one set.
//!
//! `own` names the block's action, and `left` the action of the free memory that ends at the block.
//! The heap cannot clear these names from another set, so either may be out of date. `own` counts
//! only while that action has this block as its owner, and `left` only while it ends here.
//!
//! A *heap line* is the address at which a whole line of a region starts, if none of that line's
//! first 8 bytes are the user's. By ROW, each header and each line of free memory is one.

use core::ptr::NonNull;

use steadyheap_common::Geometry;
use steadyheap_common::internal::{Addr, Regions};

use crate::actions::Id;

// The offsets of the fields in the diagram. `OWN` and `LEFT` are `u16`s, and the others `u32`s.
const SIZE: usize = 0;
const OWN: usize = 4;
const LEFT: usize = 6;
const PREV: usize = 8;
const NEXT: usize = 12;

/// The bytes of a header. A used block has no links, so the user's bytes may start in their place.
pub(crate) const HEADER: u32 = PREV as u32;

/// The `next` of the last block of a list, and the head of an empty list.
pub(crate) const NO_NEXT: Addr = 0;

/// The bits of the first word that hold the state. A size is whole lines of at least 16 bytes, so
/// it leaves the low four bits clear.
const STATE: u32 = 16 - 1;

/// The kind of a block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct State(u32);

impl State {
    /// The user has the block.
    pub(crate) const USED: Self = Self(0);
    /// The user has the block, and it is larger than it need be because no action took its rest.
    /// That rest is its *excess*. It has no action, and `own` counts the lines of the excess.
    pub(crate) const UNSPLIT: Self = Self(1);
    /// The block is free, and in a list of its set.
    pub(crate) const LISTED: Self = Self(2);
    /// The block is free and in no list. Its size is 0 and its action carries all of its bytes,
    /// the header too, so that a call to any set can have a part.
    pub(crate) const HELD: Self = Self(3);

    /// Whether the block is listed or held. Only those two states have the bit of `LISTED`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn is_free(self) -> bool {
        self.0 & Self::LISTED.0 != 0
    }

    /// Whether this is one of the four states. That of an overwritten header may not be.
    pub(crate) fn is_valid(self) -> bool {
        self.0 <= Self::HELD.0
    }
}

/// A copy of a header's fields. It is plain data, and proves nothing.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    /// The bytes of the block, with its header and without those that its action carries.
    pub(crate) size: u32,
    pub(crate) state: State,
    /// The bits of an [`Id`], or in an unsplit block the lines of its excess.
    pub(crate) own: u16,
    /// The bits of an [`Id`].
    pub(crate) left: u16,
}

impl Header {
    /// The action that the header names as its own. The name may be out of date.
    ///
    /// # Safety
    ///
    /// The header keeps NAMES, as one does that was read from a block of the heap.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn own(self) -> Id {
        // SAFETY: by NAMES, `own` has the bits of an id in each block that is not unsplit.
        if self.state == State::UNSPLIT { Id::NONE } else { unsafe { Id::from_bits(self.own) } }
    }

    /// The action that the header names for the memory before it. The name may be out of date.
    ///
    /// # Safety
    ///
    /// The header keeps NAMES, as one does that was read from a block of the heap.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn left(self) -> Id {
        // SAFETY: by NAMES, `left` has the bits of an id in every block.
        unsafe { Id::from_bits(self.left) }
    }
}

/// The regions of a heap.
///
/// Invariant ROW: a region starts with a header. Behind each block come the bytes that its action
/// carries, if any, and then the next header, and so on up to the last line. All these parts are
/// whole lines. So each free byte is in exactly one listed block or is carried by one action.
///
/// Invariant NAMES: all fields of a header have been written. `left` has the bits of an [`Id`] of
/// this heap, and so has `own` unless the block is unsplit.
pub(crate) struct Memory<const REGIONS: usize> {
    /// The heap owns these bytes, apart from the user's. Only `adopt` adds a region.
    pub(crate) regions: Regions<REGIONS>,
}

impl<const REGIONS: usize> Memory<REGIONS> {
    pub(crate) const EMPTY: Self = Self { regions: Regions::EMPTY };

    /// A pointer to `addr`, which has the provenance of the whole region.
    ///
    /// # Safety
    ///
    /// `addr` lies in a region.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn pointer(&self, addr: Addr) -> NonNull<u8> {
        // SAFETY: the pointer leads into a region, and `Regions::plan` refuses one at address 0.
        unsafe { NonNull::new_unchecked(self.regions.pointer(addr)) }
    }

    /// Reads the header at `block`.
    ///
    /// # Safety
    ///
    /// A header starts at `block`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn header(&self, block: Addr) -> Header {
        // SAFETY: a header is a heap line, these are its three fields, and by NAMES each is
        // written.
        let (word, own, left): (u32, u16, u16) =
            unsafe { (self.read(block, SIZE), self.read(block, OWN), self.read(block, LEFT)) };
        Header { size: word & !STATE, state: State(word & STATE), own, left }
    }

    /// Writes all of a header but `left`.
    ///
    /// # Safety
    ///
    /// `block` is a heap line. The caller keeps ROW and NAMES with these values, so for a new
    /// header it also calls [`set_left`](Self::set_left).
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set_header(&mut self, block: Addr, size: u32, state: State, own: u16) {
        // SAFETY: both fields lie in the first 8 bytes of a heap line.
        unsafe {
            self.write(block, SIZE, size | state.0);
            self.write(block, OWN, own);
        }
    }

    /// Writes the `left` of a header. Any id keeps NAMES.
    ///
    /// # Safety
    ///
    /// `block` is a heap line.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set_left(&mut self, block: Addr, left: Id) {
        // SAFETY: the field lies in the first 8 bytes of a heap line.
        unsafe { self.write(block, LEFT, left.bits()) };
    }

    /// Makes `block` an unsplit one, whose last `excess` bytes are not the user's. If those are too
    /// many lines for `own`, that gets `u16::MAX`, and a word in the excess gets their bytes.
    ///
    /// # Safety
    ///
    /// That of [`set_header`](Self::set_header). Also, the `size` bytes at `block` lie in its
    /// region, and `excess` is whole lines and less than `size`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set_unsplit<G: Geometry>(&mut self, block: Addr, size: u32, excess: u32) {
        let lines = (excess / G::LINE as u32).min(u16::MAX.into()) as u16;
        // SAFETY: the caller vouches for `block`, and NAMES allows a count in an unsplit block.
        unsafe { self.set_header(block, size, State::UNSPLIT, lines) };
        if lines == u16::MAX {
            // SAFETY: this line is in the last way of the block. A way has at most 1,024 lines, so
            // an excess of 65,535 lines covers it, and it is not the user's.
            unsafe { self.write(Self::last_in_set::<G>(block, size), 0, excess) };
        }
    }

    /// The bytes at the end of a used block that are not the user's: 0 unless it is unsplit.
    ///
    /// # Safety
    ///
    /// `header` is that of `block`.
    pub(crate) unsafe fn excess<G: Geometry>(&self, block: Addr, header: Header) -> u32 {
        match (header.state, header.own) {
            // SAFETY: this line is within the block, and `set_unsplit` wrote the word when it wrote
            // this header. It lies in the excess, which the user does not touch.
            (State::UNSPLIT, u16::MAX) => unsafe {
                self.read(Self::last_in_set::<G>(block, header.size), 0)
            },
            (State::UNSPLIT, lines) => u32::from(lines) * G::LINE as u32,
            _ => 0,
        }
    }

    /// The last line of a block of `size` bytes that is in the same set as its header.
    #[cfg_attr(not(compact), inline(always))]
    fn last_in_set<G: Geometry>(block: Addr, size: u32) -> Addr {
        // CACHE: a whole number of ways from the header is in the header's set.
        block + (size - 1) / G::WAY as u32 * G::WAY as u32
    }

    /// Reads `prev` and `next`.
    ///
    /// # Safety
    ///
    /// `block` is in a list.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn links(&self, block: Addr) -> (Addr, Addr) {
        // SAFETY: the first line of a listed block is all the heap's, and `link` wrote both fields.
        unsafe { (self.read(block, PREV), self.read(block, NEXT)) }
    }

    /// Writes `prev`.
    ///
    /// # Safety
    ///
    /// `block` is the header of a free block, and the caller keeps LISTS.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set_prev(&mut self, block: Addr, prev: Addr) {
        // SAFETY: bytes 8 to 11 lie in the first line of the block, none of which is the user's.
        unsafe { self.write(block, PREV, prev) };
    }

    /// Writes `next`.
    ///
    /// # Safety
    ///
    /// `block` is the header of a free block, and the caller keeps LISTS.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) unsafe fn set_next(&mut self, block: Addr, next: Addr) {
        // SAFETY: bytes 12 to 15 lie in the first line of the block, none of which is the user's.
        unsafe { self.write(block, NEXT, next) };
    }

    /// The only read of a region.
    ///
    /// # Safety
    ///
    /// That of [`write`](Self::write). Also, a `T` has been written there.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn read<T: Copy>(&self, line: Addr, offset: usize) -> T {
        // SAFETY: the field ends within the first 16 bytes of a whole line of a region, so it is in
        // bounds. A line is aligned to 16, so the field is aligned, and it holds a `T`.
        unsafe { self.pointer(line).add(offset).cast().read() }
    }

    /// The only write to a region.
    ///
    /// # Safety
    ///
    /// A whole line of a region starts at `line`. `offset` is below 16 and a multiple of the size
    /// of `T`, which is `u16` or `u32`. The bytes of that field are not the user's.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn write<T: Copy>(&mut self, line: Addr, offset: usize, value: T) {
        // SAFETY: the field ends within the first 16 bytes of a whole line of a region, so it is in
        // bounds. A line is aligned to 16, so the field is aligned, and only the heap uses it.
        unsafe { self.pointer(line).add(offset).cast().write(value) }
    }
}
