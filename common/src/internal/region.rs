//! One *region*: a run of memory that the program has given to a heap.
//!
//! This file only converts between addresses and pointers. It never touches the memory, so a wrong
//! argument gives a wrong number or raw pointer, and the proof is owed where that is dereferenced.

use core::ptr::{self, NonNull};

use super::address::{Addr, Addressing};

/// The cheapest addressing that this target allows.
#[cfg(target_pointer_width = "32")]
pub type Native = super::address::Real;

/// The cheapest addressing that this target allows.
#[cfg(not(target_pointer_width = "32"))]
pub type Native = super::made_up::MadeUp;

/// A run of memory whose start and length are multiples of 4.
#[derive(Clone, Copy)]
pub struct Region<M = Native> {
    /// The *anchor* is the pointer from which all others into the region get their provenance. With
    /// real addresses it points to the first byte, and with made-up ones to where address 0 would
    /// be.
    pub(super) anchor: *mut u8,
    start: M,
    /// The length in bytes. It is 0 in an unused slot, one short while the region is
    /// [unfinished](Self::unfinished), and one more if it [has a tail](Self::has_tail).
    pub(super) len: u32,
}

impl Region {
    /// Returns the start and the length of the usable part of `memory`. That starts at a multiple
    /// of `align`, which is a power of two from 4, and its length is a multiple of 4, possibly 0.
    ///
    /// The part never includes the last byte of the address space. A pointer to its end would be
    /// null, and `memset` and `memcpy` would then take it for empty.
    #[inline]
    pub fn trim(memory: NonNull<[u8]>, align: usize) -> (*mut u8, usize) {
        let (first, mut len) = (memory.as_ptr() as *mut u8, memory.len());
        let skip = first.addr().wrapping_neg() & (align - 1);
        if len > !first.addr() {
            len = !first.addr();
        }
        (first.wrapping_add(skip), len.saturating_sub(skip) & !3)
    }
}

impl<M: Addressing> Region<M> {
    pub(super) const NONE: Self = Self { anchor: ptr::null_mut(), start: M::NONE, len: 0 };

    /// Describes `len` bytes at `base`. If addresses are made up, `start` is that of the first
    /// byte.
    #[inline]
    pub(super) fn new(base: *mut u8, start: Addr, len: u32) -> Self {
        let anchor = if M::REAL { base } else { base.wrapping_sub(start as usize) };
        Self { anchor, start: M::new(start), len }
    }

    /// The address of the first byte.
    #[inline]
    pub fn start(&self) -> Addr {
        self.start.start(self.anchor)
    }

    /// The length in bytes. On a host, `start() + size()` may be 2^32.
    #[inline]
    pub fn size(&self) -> u32 {
        self.len
    }

    /// Returns the region, noted as *unfinished*: the heap is still setting it up, and uses only
    /// its first part. The note is a length that is one short. No word starts at the last byte, so
    /// looking up a word's region gives the same answer as before.
    #[inline]
    pub fn unfinished(self) -> Self {
        Self { len: self.len.wrapping_sub(1), ..self }
    }

    /// Returns the region with its true length, and so without either note.
    #[inline]
    pub fn finished(self) -> Self {
        Self { len: self.len.wrapping_add(1) & !3, ..self }
    }

    /// Whether the region is noted as [unfinished](Self::unfinished).
    #[inline]
    pub fn is_unfinished(&self) -> bool {
        self.len & 2 != 0
    }

    /// Whether an extension has left bytes behind the region's last word, as `extension.rs`
    /// describes. The note is a length that includes the first of them, where no other region starts.
    #[inline]
    pub(super) fn has_tail(&self) -> bool {
        self.len & 3 == 1
    }

    /// Whether `addr` lies in the region.
    #[inline]
    pub fn contains(&self, addr: Addr) -> bool {
        addr.wrapping_sub(self.start()) < self.len
    }

    /// Converts `addr` to a pointer, which is valid only if `addr` lies in this region.
    #[inline]
    pub fn pointer(&self, addr: Addr) -> *mut u8 {
        if M::REAL {
            // `anchor.with_addr` would say the same, but costs two instructions an access.
            ptr::with_exposed_provenance_mut(addr as usize)
        } else if cfg!(target_pointer_width = "32") {
            // As a number, the anchor can stay in a register: see `Store::changing`.
            ptr::with_exposed_provenance_mut(self.anchor.addr().wrapping_add(addr as usize))
        } else {
            self.anchor.wrapping_add(addr as usize)
        }
    }

    /// Converts `pointer` to an address, which has a meaning only if it points into this region.
    #[inline]
    pub fn address(&self, pointer: NonNull<u8>) -> Addr {
        let anchor = if M::REAL { 0 } else { self.anchor.addr() };
        pointer.as_ptr().addr().wrapping_sub(anchor) as Addr
    }

    /// The distance of `pointer` from the first byte. It wraps if the pointer is below that.
    #[inline]
    pub(super) fn offset(&self, pointer: *mut u8) -> usize {
        pointer.addr().wrapping_sub(self.pointer(self.start()).addr())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_region_stops_short_of_the_end_of_the_address_space() {
        for (below_top, len, trimmed) in [(4096, 4096, 4092), (4096, 4092, 4092), (3, 3, 0)] {
            let start = NonNull::new(ptr::without_provenance_mut(0_usize.wrapping_sub(below_top)));
            let memory = NonNull::slice_from_raw_parts(start.unwrap(), len);
            assert_eq!(Region::trim(memory, 4).1, trimmed);
        }
    }
}
