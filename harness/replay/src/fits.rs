//! The references for placement: address-ordered first, best and worst fit with a set argument
//! (Herter, section 5.2). They take linear time, and show what placement alone costs in memory.
//!
//! Free blocks hold their own size and link. The heap grows at its top only when no free block
//! fits, so its placement does not depend on its size.

use core::alloc::Layout;
use core::ptr::{self, NonNull};

use steadyheap_cama::{Cache, Geometry};

const GRANULE: usize = size_of::<Free>();
const END: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Policy {
    First,
    Best,
    Worst,
}

/// The first bytes of a free block.
#[derive(Clone, Copy)]
struct Free {
    size: u32,
    next: u32,
}

/// Blocks are named by their offset from `base`.
pub(crate) struct SequentialFit {
    base: *mut u8,
    len: usize,
    /// No block lies at or above this, and no free one ends here.
    top: usize,
    first: u32,
}

impl SequentialFit {
    pub(crate) const EMPTY: Self = Self { base: ptr::null_mut(), len: 0, top: 0, first: END };

    /// # Safety
    ///
    /// The bytes belong to the heap, and are fewer than 2 GiB.
    pub(crate) unsafe fn over(start: *mut u8, len: usize) -> Self {
        let skip = (start.addr().wrapping_neg() % GRANULE).min(len);
        Self { base: start.wrapping_add(skip), len: len - skip, ..Self::EMPTY }
    }

    pub(crate) fn allocate(
        &mut self,
        policy: Policy,
        layout: Layout,
        set: Option<usize>,
    ) -> Option<NonNull<u8>> {
        let size = layout.size().next_multiple_of(GRANULE);
        // The free block before the chosen one, the chosen one, and its size.
        let mut chosen: Option<(u32, u32, u32)> = None;
        let (mut before, mut at) = (END, self.first);
        while at != END {
            let free = self.read(at);
            let better = chosen.is_none_or(|(_, _, size)| match policy {
                Policy::Worst => free.size > size,
                _ => free.size < size,
            });
            if better
                && let Some(slack) = (free.size as usize).checked_sub(size)
                && self.skip(at as usize, layout.align(), set) <= slack
            {
                chosen = Some((before, at, free.size));
                if policy == Policy::First {
                    break;
                }
            }
            (before, at) = (at, free.next);
        }
        let (before, from, end, next) = match chosen {
            Some((before, at, size)) => (before, at, Some(at + size), self.read(at).next),
            None => (before, self.top as u32, None, END),
        };
        let start = (from as usize).checked_add(self.skip(from as usize, layout.align(), set))?;
        let stop = start.checked_add(size).filter(|&stop| stop <= self.len)?;
        self.top = self.top.max(stop);
        let next = self.make(stop as u32, end.unwrap_or(stop as u32), next);
        let next = self.make(from, start as u32, next);
        self.link(before, next);
        NonNull::new(self.base.wrapping_add(start))
    }

    /// # Safety
    ///
    /// `block` is a live block of `size` bytes.
    pub(crate) unsafe fn deallocate(&mut self, block: *mut u8, size: usize) {
        let mut start = (block.addr() - self.base.addr()) as u32;
        let mut end = start + size.next_multiple_of(GRANULE) as u32;
        let (mut before, mut next) = (END, self.first);
        while next < start {
            let free = self.read(next);
            if next + free.size == start {
                start = next;
            } else {
                before = next;
            }
            next = free.next;
        }
        if next == end {
            let free = self.read(next);
            (end, next) = (end + free.size, free.next);
        }
        if end as usize == self.top {
            (self.top, end) = (start as usize, start);
        }
        let next = self.make(start, end, next);
        self.link(before, next);
    }

    /// How far it is from `offset` up to an aligned address in `set`, which has one.
    fn skip(&self, offset: usize, align: usize, set: Option<usize>) -> usize {
        let addr = self.base.addr() + offset;
        let aligned = addr.wrapping_neg() & (align - 1);
        let past = |set: usize| {
            addr.wrapping_add(aligned).wrapping_sub(set * <Cache>::LINE) % <Cache>::WAY
        };
        aligned
            + set
                .map(past)
                .filter(|&past| past >= <Cache>::LINE)
                .map_or(0, |past| <Cache>::WAY - past)
    }

    /// Makes `start..end` a free block unless it is empty, and returns the link to what is first.
    fn make(&mut self, start: u32, end: u32, next: u32) -> u32 {
        if start == end {
            return next;
        }
        // SAFETY: the bytes are free, aligned, and at least a granule.
        unsafe {
            self.base.add(start as usize).cast::<Free>().write(Free { size: end - start, next })
        };
        start
    }

    fn link(&mut self, before: u32, next: u32) {
        match before {
            END => self.first = next,
            _ => _ = self.make(before, before + self.read(before).size, next),
        }
    }

    fn read(&self, at: u32) -> Free {
        // SAFETY: links lead only to what `make` wrote.
        unsafe { self.base.add(at as usize).cast::<Free>().read() }
    }
}
