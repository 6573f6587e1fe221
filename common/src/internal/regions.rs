//! The regions of a heap: which memory may join them, and which of them holds an address.
//!
//! Like `region.rs`, this file never touches the memory of a region.

use core::ops::RangeInclusive;
use core::ptr::{self, NonNull};

use super::address::{Addr, Addressing, LOWEST_ADDR};
use super::made_up::{Congruence, first_floor, start_above, start_below};
use super::region::{Native, Region};
use crate::error::RegionError;

/// Runs `$body` for each `$index` from 1 to below the constant `$count`. Up to eight slots need no
/// loop, so `steadyheap bound` can bound the code.
macro_rules! for_later_slots {
    ($index:ident < $count:ident => $body:block) => {
        super::unrolled!(step in [1, 2, 3, 4, 5, 6, 7] if < $count, {
            let $index = step as usize;
            $body
        });
        if const { $count > 8 } {
            for $index in 8..$count $body
        }
    };
}

/// Up to `N` regions, each with one word that the algorithm may use as it likes. With `N` = 1,
/// finding the region of an address takes no instruction; otherwise up to `N - 1` comparisons.
pub struct Regions<const N: usize, M = Native> {
    /// The slots in use come first, and their regions do not overlap.
    slots: [(Region<M>, u32); N],
}

// SAFETY: the pointers stand for memory that the heap owns alone, whichever thread has it.
unsafe impl<const N: usize, M: Send> Send for Regions<N, M> {}

impl<const N: usize, M: Addressing> Regions<N, M> {
    /// No regions.
    pub const EMPTY: Self = {
        assert!(N >= 1, "a heap needs room for at least one region");
        Self { slots: [(Region::NONE, 0); N] }
    };

    /// Checks that `memory` can join the other regions, and returns the region that it would
    /// become. It changes nothing.
    ///
    /// After [trimming](Region::trim) to `align`, the memory must have at least `sizes.start()`
    /// bytes. Before trimming it may have at most `sizes.end()`, which must be below 2^32.
    #[inline]
    pub fn plan(
        &self,
        memory: NonNull<[u8]>,
        align: usize,
        sizes: RangeInclusive<usize>,
        congruence: Congruence,
    ) -> Result<Region<M>, RegionError> {
        let first = memory.as_ptr().addr();
        if first < LOWEST_ADDR as usize {
            return Err(RegionError::Null);
        }
        if memory.len() > first.wrapping_neg() {
            return Err(RegionError::Wraps);
        }
        let (base, len) = Region::trim(memory, align);
        if len < *sizes.start() {
            return Err(RegionError::TooSmall);
        }
        if memory.len() > *sizes.end() {
            return Err(RegionError::TooLarge);
        }
        let overlaps = |other: &Region<M>| {
            let offset = other.offset(base);
            other.len != 0 && (offset < other.len as usize || offset.wrapping_neg() < len)
        };
        if overlaps(&self.slots[self.index(overlaps)].0) {
            return Err(RegionError::Overlaps);
        }
        if self.slots[const { N - 1 }].0.len != 0 {
            return Err(RegionError::TooManyRegions);
        }
        let start = if M::REAL { 0 } else { self.make_up(base, len, *sizes.end(), congruence)? };
        Ok(Region::new(base, start, len as u32))
    }

    /// Makes up an address for a new region, next to that of the region which was added last.
    fn make_up(
        &self,
        base: *mut u8,
        len: usize,
        max: usize,
        rule: Congruence,
    ) -> Result<Addr, RegionError> {
        let last = &self.slots[self.index(|region| region.len != 0)].0;
        let (modulus, top) = match rule {
            Congruence::Rising(top) => {
                let end = u64::from(last.start()) + u64::from(last.len);
                let floor = if last.len == 0 { first_floor(N, max, top) } else { end };
                return start_above(floor, base, len, top);
            }
            Congruence::Natural => ((len as u64).next_power_of_two(), 1 << 32),
            Congruence::Way(bytes) => (bytes.into(), u32::MAX.into()),
        };
        start_below(if last.len == 0 { top } else { last.start().into() }, base, len, modulus)
    }

    /// Checks that the last region, which has `len` bytes with its tail, can have `bytes` more. It
    /// returns the region that it would become and the length of its tail, and changes nothing.
    ///
    /// The region may have at most `max` bytes, which must be below 2^32, and a made-up one must end
    /// at or below `top`.
    #[inline(always)]
    pub(super) fn plan_longer(
        &self,
        len: u32,
        bytes: usize,
        max: usize,
        top: u64,
    ) -> Result<(Region<M>, u8), RegionError> {
        let last = self.slots[self.index(|region| region.len != 0)].0;
        // The pointer that the region came with may not reach the new bytes.
        let base = ptr::with_exposed_provenance_mut::<u8>(last.pointer(last.start()).addr());
        let room = base.addr().wrapping_neg();
        if bytes > room - len as usize {
            return Err(RegionError::Wraps);
        }
        let len = len as usize + bytes;
        if len > max || !M::REAL && u64::from(last.start()) + len as u64 > top {
            return Err(RegionError::TooLarge);
        }
        let mut overlaps = false;
        self.for_each(|other, _| overlaps |= (1..len).contains(&other.offset(base).wrapping_neg()));
        if overlaps {
            return Err(RegionError::Overlaps);
        }
        // As in `Region::trim`, the last byte of the address space stays out.
        let len = len.min(room - 1) as u32;
        let tail = len % 4;
        Ok((Region::new(base, last.start(), len - tail + u32::from(tail != 0)), tail as u8))
    }

    /// The region that was added last, and its word.
    #[inline(always)]
    pub(super) fn last(&self) -> Option<(Region<M>, u32)> {
        if self.is_empty() { None } else { Some(self.find(|region| region.len != 0)) }
    }

    /// Puts the region that [`plan_longer`](Self::plan_longer) last returned in its place.
    #[inline(always)]
    pub(super) fn replace_last(&mut self, region: Region<M>, word: u32) {
        self.slots[self.index(|region| region.len != 0)] = (region, word);
    }

    /// Adds the region that [`plan`](Self::plan) last returned.
    #[inline]
    pub fn push(&mut self, region: Region<M>, word: u32) {
        region.anchor.expose_provenance();
        let mut free = 0;
        for_later_slots!(index < N => {
            if self.slots[free].0.len != 0 {
                free = index;
            }
        });
        self.slots[free] = (region, word);
    }

    /// Notes that the region which holds `addr` is [unfinished](Region::unfinished).
    #[inline]
    pub fn unfinish(&mut self, addr: Addr) {
        let region = &mut self.slots[self.index(|region| region.contains(addr))].0;
        *region = region.unfinished();
    }

    /// Finishes the region that holds `addr`, and returns it with its word.
    #[inline]
    pub fn finish(&mut self, addr: Addr) -> (Region<M>, u32) {
        let slot = &mut self.slots[self.index(|region| region.contains(addr))];
        slot.0 = slot.0.finished();
        *slot
    }

    /// Whether there is no region.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.slots[0].0.len == 0
    }

    /// The regions in use, with their words.
    pub fn iter(&self) -> impl Iterator<Item = (Region<M>, u32)> + '_ {
        self.slots.iter().copied().filter(|slot| slot.0.len != 0)
    }

    /// Visits the regions in use, with their words. Unlike `iter`, this needs no loop.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(Region<M>, u32)) {
        let mut visit = |&(region, word): &(Region<M>, u32)| {
            if region.len != 0 {
                visit(region, word);
            }
        };
        visit(&self.slots[0]);
        for_later_slots!(index < N => { visit(&self.slots[index]) });
    }

    /// Returns two checksums, one of which changes if any bit of any slot flips. The first covers
    /// the anchor and the word, which are all that a heap with one region needs to allocate and
    /// free.
    #[cfg_attr(not(compact), inline(always))]
    pub fn checksums(&self) -> [u32; 2] {
        let of = |(region, word): &(Region<M>, u32)| {
            let anchor = region.anchor.addr() as u64;
            [
                (anchor as u32).wrapping_add(*word),
                (anchor >> 32) as u32 ^ region.start() ^ region.len,
            ]
        };
        let mut sums = of(&self.slots[0]);
        for_later_slots!(index < N => {
            let [first, second] = of(&self.slots[index]);
            sums = [sums[0] ^ first, sums[1] ^ second];
        });
        sums
    }

    /// Returns the region that holds `addr`, and its word. If none does, it returns the first slot.
    #[inline]
    pub fn of_address(&self, addr: Addr) -> (Region<M>, u32) {
        if const { N == 1 } { self.slots[0] } else { self.find(|region| region.contains(addr)) }
    }

    /// Returns the size of the region that holds `pointer`, if one does.
    #[inline(always)]
    pub fn around(&self, pointer: *const u8) -> Option<u32> {
        let holds = |region: &Region<M>| region.offset(pointer.cast_mut()) < region.len as usize;
        let (region, _) = self.find(holds);
        if holds(&region) { Some(region.len) } else { None }
    }

    /// Converts `pointer` to an address, which has a meaning only if it points into a region.
    #[inline]
    pub fn address(&self, pointer: NonNull<u8>) -> Addr {
        if M::REAL {
            return pointer.as_ptr().addr() as Addr;
        }
        self.find(|region| region.offset(pointer.as_ptr()) < region.len as usize).0.address(pointer)
    }

    /// Converts `addr` to a raw pointer. Any address is allowed here, but the pointer is valid only
    /// if `addr` lies in a region.
    #[inline]
    pub fn pointer(&self, addr: Addr) -> *mut u8 {
        if M::REAL {
            return ptr::with_exposed_provenance_mut(addr as usize);
        }
        self.of_address(addr).0.pointer(addr)
    }

    #[cfg_attr(not(compact), inline(always))]
    fn find(&self, wanted: impl Fn(&Region<M>) -> bool) -> (Region<M>, u32) {
        self.slots[self.index(wanted)]
    }

    /// Returns the index of the last slot whose region is wanted. If there is none it returns 0, so
    /// the first slot needs no test.
    #[inline(always)]
    fn index(&self, wanted: impl Fn(&Region<M>) -> bool) -> usize {
        let mut found = 0;
        for_later_slots!(index < N => {
            if wanted(&self.slots[index].0) {
                found = index;
            }
        });
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The slots behind the eighth are reached by a loop.
    #[test]
    fn each_of_eleven_regions_is_found_and_a_twelfth_refused() {
        let memory = |index: usize| {
            let first = NonNull::new(ptr::without_provenance_mut(0x1000 * (index + 1)));
            NonNull::slice_from_raw_parts(first.unwrap(), 256)
        };
        let mut regions = Regions::<11>::EMPTY;
        let plan = |regions: &Regions<11>, index| {
            regions.plan(memory(index), 4, 16..=256, Congruence::Rising(1 << 32))
        };
        for index in 0..11 {
            regions.push(plan(&regions, index).unwrap(), index as u32);
        }
        for index in 0..11 {
            let addr = regions.address(memory(index).cast()) + 252;
            assert_eq!(regions.of_address(addr).1, index as u32);
            assert_eq!(regions.pointer(addr).addr(), memory(index).addr().get() + 252);
            assert_eq!(plan(&regions, index).err(), Some(RegionError::Overlaps));
        }
        assert_eq!(plan(&regions, 11).err(), Some(RegionError::TooManyRegions));
    }
}
