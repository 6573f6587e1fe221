//! The public calls: the heap's side of [`RawHeap`] and [`PlacingHeap`].
//!
//! Here pointers become addresses and addresses become pointers. Neither is ever followed.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::ptr::{self, NonNull};

use steadyheap_common::internal::{Shrinking, in_register};
use steadyheap_common::{Corruption, Geometry, Placement, PlacingHeap, RawHeap, RegionError};

use crate::cell::GRANULE;
use crate::class::SavedList;
use crate::find::{Request, Spot};
use crate::heap::{Cama, Search};
use crate::memory::{Memory, NO_RUN};
use crate::shape::Shape;
use crate::tables::{Tables, Words};

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Cama<G, T, SPANS, REGIONS> {
    /// A heap without memory.
    pub const fn new() -> Self {
        Self::EMPTY
    }

    /// The request for `layout`. If there is one, the tables exist, and its size and pad add up to
    /// at most a granule more than `MAX_REGION`, which is less than `Shape::BEYOND`.
    #[cfg_attr(not(compact), inline(always))]
    fn request(&self, layout: Layout) -> Option<Request> {
        let pad = (layout.align() - 1) & !(GRANULE as usize - 1);
        // The sum cannot overflow: a layout's size and alignment add up to `isize::MAX + 1` at
        // most.
        let possible = layout.size() + pad <= Self::MAX_REGION;
        let has_tables = !Words::<T, SPANS, REGIONS>::CONFINED || self.top != 0;
        (possible && has_tables).then(|| Request { size: rounded(layout.size()), pad: pad as u32 })
    }

    /// Makes the block at `spot`, and returns a pointer to it.
    ///
    /// # Safety
    ///
    /// A search of this heap returned `spot` for `request`, and nothing has changed since.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn serve(&mut self, spot: Spot, request: Request) -> Option<NonNull<u8>> {
        // SAFETY: the spot is fresh, and was found for this size.
        unsafe { self.take(spot, request.size) }?;
        // CACHE: the pointer to the block is handed out, and nothing is written through it.
        // SAFETY: the block was cut from a run, so by RUNS it lies in a region.
        Some(unsafe { self.memory.pointer(spot.start) })
    }
}

/// `size` rounded up to whole granules, of which a block has at least one. Each caller passes at
/// most `MAX_REGION`, so neither the cast nor the sum loses a bit.
#[cfg_attr(not(compact), inline(always))]
fn rounded(size: usize) -> u32 {
    (size as u32).max(1).wrapping_add(GRANULE - 1) & !(GRANULE - 1)
}

impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> Default
    for Cama<G, T, SPANS, REGIONS>
{
    fn default() -> Self {
        Self::new()
    }
}

// SAFETY: a block is cut only from a run, which by RUNS overlaps nothing in use, and it is in no
// run until it is freed. The heap touches only its areas and tables, which no run covers. It holds
// no pointer to itself, and a call that fails leaves every list as it was.
unsafe impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> RawHeap
    for Cama<G, T, SPANS, REGIONS>
{
    const EMPTY: Self = {
        let spanned = (SPANS * REGIONS) as u64 * Shape::<G>::SPAN as u64;
        assert!(
            SPANS >= 1 && spanned <= 1 << 31,
            "SPANS * REGIONS must cover from 1 byte to 2 GiB"
        );
        // Each region takes a slot for good, and an emptied heap must get by with one area.
        assert!(Shape::<G>::SLOTS as usize > REGIONS, "reserve more sets for so many REGIONS");
        assert!(Self::MIN_REGION <= Self::MAX_REGION, "raise SPANS: no region would fit");
        Self {
            memory: Memory::new(),
            top: 0,
            scouted: NO_RUN,
            freed: SavedList::FIRST,
            free: 0,
            capacity: 0,
            words: Words::new(),
            geometry: PhantomData,
        }
    };
    // Up to a way passes before the first reserved sets, and a way for each strip before the area.
    const MIN_REGION: usize = ((Self::STRIPS + 1) * Shape::<G>::WAY + Shape::<G>::AREA) as usize;
    const MAX_REGION: usize = Self::LARGEST;
    const __SHRINKING: Shrinking = Shrinking::InPlace;

    fn accepts(&self, region: NonNull<[u8]>) -> Result<(), RegionError> {
        self.plan(region).map(drop)
    }

    unsafe fn format(_region: NonNull<[u8]>) {}

    unsafe fn adopt(&mut self, region: NonNull<[u8]>) -> Result<(), RegionError> {
        // SAFETY: the caller gives the region to the heap alone, if that accepts it.
        unsafe { self.join(region) }
    }

    #[inline]
    fn allocate(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        let heap = in_register(self);
        let request = heap.request(layout)?;
        // SAFETY: as there is a request, the tables exist and its bytes are below `BEYOND`. LISTS
        // holds between calls.
        let spot = unsafe { Search::new(heap).anywhere(request) }?;
        // SAFETY: the search has just returned the spot for this request.
        unsafe { heap.serve(spot, request) }
    }

    #[inline]
    unsafe fn deallocate(&mut self, block: NonNull<u8>, layout: Layout) {
        let heap = in_register(self);
        // SAFETY: the caller names a live block and its layout, whose size `request` rounded alike.
        unsafe { heap.give_back(heap.memory.regions.address(block), rounded(layout.size())) };
    }

    #[inline]
    unsafe fn resize_in_place(
        &mut self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Option<NonNull<u8>> {
        if new_size > Self::MAX_REGION {
            return None;
        }
        let (old, new) = (rounded(layout.size()), rounded(new_size));
        let start = self.memory.regions.address(block);
        // SAFETY: the caller names a live block and its layout, and `new` is whole granules.
        let resized = old == new || unsafe { self.resize(start, old, new) };
        // SAFETY: a live block lies in a region.
        resized.then(|| unsafe { self.memory.pointer(start) })
    }

    /// Descriptor areas beyond the first count as used.
    #[cfg_attr(not(compact), inline(always))]
    fn used(&self) -> usize {
        (self.capacity - self.free) as usize
    }

    #[cfg_attr(not(compact), inline(always))]
    fn free(&self) -> usize {
        self.free as usize
    }

    /// While no descriptor is to be had, a smaller request can fail, and a larger one succeed.
    fn largest_request(&self) -> usize {
        if self.top == 0 {
            return 0;
        }
        // SAFETY: a heap with a region has tables, and LISTS holds between calls.
        let search = unsafe { Search::new(self) };
        // A block can have a whole run, or the part before the area that its descriptor needs.
        let sizes = search.candidates().flat_map(|(from, to)| {
            let area = to.saturating_sub(Shape::<G>::AREA);
            [to, area.saturating_sub(Shape::<G>::down_to_reserved(area))]
                .map(|end| end.saturating_sub(from))
        });
        let succeeds = |&size: &u32| {
            // SAFETY: each size is a granule or at most that of a run, and so is below `BEYOND`.
            let spot = unsafe { search.anywhere(Request { size, pad: 0 }) };
            // SAFETY: the search has just returned the spot for this size.
            spot.is_some_and(|spot| unsafe { self.can_take(spot, size) })
        };
        sizes.chain([GRANULE]).filter(|&size| size > 0).filter(succeeds).max().unwrap_or(0) as usize
    }

    fn check(&self) -> Result<(), Corruption> {
        self.verify()
    }

    fn __clear(&mut self) {
        // Unoptimised, a copy of `EMPTY` would take the heap's size in flash.
        // SAFETY: this writes exactly the bytes of `self`, and all bytes of an empty heap are zero.
        unsafe { ptr::from_mut(self).write_bytes(0, 1) };
    }
}

// SAFETY: `serve` cuts a placed block from a run just as it does any other.
unsafe impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize> PlacingHeap
    for Cama<G, T, SPANS, REGIONS>
{
    type Geometry = G;

    // This is in line even in builds for size. The kind of window is then a constant, and no call
    // of `memcpy` passes the placement.
    #[cfg_attr(not(dev), inline(always))]
    fn place(&mut self, placement: Placement<G>) -> Option<NonNull<u8>> {
        let heap = in_register(self);
        let request = heap.request(placement.layout())?;
        // SAFETY: as there is a request, the tables exist. LISTS holds between calls.
        let spot = unsafe { Search::new(heap) }.in_window(placement.window(), request)?;
        // SAFETY: the search has just returned the spot for this request. Its window was that of a
        // `Placement` for `G`, as `in_window` needs, and a user cannot forge or change one.
        unsafe { heap.serve(spot, request) }
    }
}

// SAFETY: blocks lie in the regions, and the first of those also holds an area.
unsafe impl<G: Geometry, T: Tables, const SPANS: usize, const REGIONS: usize>
    steadyheap_common::bank::Locate for Cama<G, T, SPANS, REGIONS>
{
    const MAY_FILL_A_REGION: bool = REGIONS > 1;

    #[inline(always)]
    fn region_around(&self, pointer: *const u8) -> Option<u32> {
        self.memory.regions.around(pointer)
    }
}
