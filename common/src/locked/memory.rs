//! How a locked heap gets its memory.

use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use super::LockedHeap;
use crate::error::{RegionError, RejectedMemory};
use crate::hook::Hook;
use crate::internal::{Extension, zero};
use crate::lock::Lock;
use crate::raw::{RawHeap, hand_over};
use crate::stats::Counting;

impl<A: RawHeap, L: Lock, C: Counting, H: Hook> LockedHeap<A, L, C, H> {
    /// Gives the heap its first region: `size` bytes at `start_addr`, of any alignment.
    ///
    /// # Safety
    ///
    /// As for [`add_region`](Self::add_region).
    ///
    /// # Panics
    ///
    /// If the heap has a region already or refuses this one, as it does one of size 0.
    #[track_caller]
    #[cfg_attr(optimised_alone, inline(never))]
    pub unsafe fn init(&self, start_addr: usize, size: usize) {
        // SAFETY: the caller gives the region up.
        if let Err(cause) = unsafe { self.try_init(start_addr, size) } {
            cause.panic();
        }
    }

    /// Like [`init`](Self::init), with an error in place of the panic.
    ///
    /// # Safety
    ///
    /// As for [`add_region`](Self::add_region).
    pub unsafe fn try_init(&self, start_addr: usize, size: usize) -> Result<(), RegionError> {
        // SAFETY: the caller gives the region up.
        unsafe { self.add(region_at(start_addr, size)?, true) }
    }

    /// Gives the heap its first region, safely. An error hands the memory back.
    pub fn init_from_slice(
        &self,
        memory: &'static mut [MaybeUninit<u8>],
    ) -> Result<(), RejectedMemory> {
        // SAFETY: the borrow is exclusive and endless, and `hand_over` ends it.
        hand_over(memory, |region| unsafe { self.add(region, true) })
    }

    /// Adds `size` bytes at `start_addr`, such as another RAM bank. The algorithm's `REGIONS`
    /// parameter limits the number of regions. A call that is refused writes nothing, whatever other
    /// contexts do meanwhile.
    ///
    /// Steadyheap's own algorithms hold the lock for a bounded time. A large region's bitmap is
    /// cleared outside it, and until that is done, other contexts get only the region's first few
    /// KiB. Any other algorithm holds the lock for as long as its [`RawHeap::add_front`] takes.
    ///
    /// # Safety
    ///
    /// If the heap accepts them, the bytes are valid for reads and writes, and nothing else uses
    /// them from this call on, for as long as the heap or one of its blocks is in use.
    pub unsafe fn add_region(&self, start_addr: usize, size: usize) -> Result<(), RegionError> {
        // SAFETY: the caller gives the region up.
        unsafe { self.add(region_at(start_addr, size)?, false) }
    }

    /// Like [`add_region`](Self::add_region), safely. An error hands the memory back.
    pub fn add_slice(&self, memory: &'static mut [MaybeUninit<u8>]) -> Result<(), RejectedMemory> {
        // SAFETY: the borrow is exclusive and endless, and `hand_over` ends it.
        hand_over(memory, |region| unsafe { self.add(region, false) })
    }

    /// Joins the `bytes` bytes right behind the last region to it, so that one block can span the old
    /// end. The last region is the one that was added last, with its earlier extensions. Blocks may be
    /// live, any number of bytes will do, and a [`Hook`] may call this.
    ///
    /// `tlsf` and `halffit` can do it, and our other heaps return [`RegionError::CannotExtend`]. The call
    /// also fails if there is no region or one is being added, if the region would grow beyond
    /// [`RawHeap::MAX_REGION`] or the address space, or if it would overlap another. The heap is then
    /// as it was. So are the bytes, unless another context added memory during the call.
    ///
    /// The region's bitmap moves to its new end under the lock. That takes time linear in the old
    /// size of the region, of which the bitmap is 1/65 in a plain `tlsf`. The rest of the work holds
    /// the lock for bounded times. Calls from several contexts take effect one after the other.
    ///
    /// # Safety
    ///
    /// If the heap could accept them when the call begins, the bytes are valid for reads and writes,
    /// and nothing else uses them during the call. If it does accept them, that holds for as long as
    /// the heap or one of its blocks is in use.
    ///
    /// These are the bytes behind whichever region is then the last. Safe code can change which that
    /// is, with [`add_slice`](Self::add_slice) or by retiring a static to a `Reclaim`, and the caller
    /// must rule that out.
    ///
    /// The region and the bytes are both RAM that lies in no Rust object, such as a range from the
    /// linker script. Or they lie in one object, and a pointer to all of it has been
    /// [exposed](https://doc.rust-lang.org/core/ptr/index.html#exposed-provenance), as a cast to
    /// `usize` does. So the array of `init!` or of an `ArrayHeap` cannot be extended.
    pub unsafe fn extend(&self, bytes: usize) -> Result<(), RegionError> {
        // SAFETY: the caller gives the bytes up, and each step is taken on this heap.
        Extension::run(bytes, |request| unsafe { self.extend_step(request) })
    }

    /// Runs the algorithm's step under the lock.
    ///
    /// # Safety
    ///
    /// As for [`RawHeap::__extend_step`].
    #[inline(never)]
    unsafe fn extend_step(&self, request: &mut Extension) -> Result<bool, RegionError> {
        // SAFETY: the contract is the same, and the closure calls only the algorithm.
        unsafe { self.with(|state| state.raw.__extend_step(request)) }
    }

    /// Adds a region. With `first`, it refuses if the heap has one already.
    ///
    /// # Safety
    ///
    /// As for [`add_region`](Self::add_region).
    #[cfg_attr(optimised_alone, inline(never))]
    unsafe fn add(&self, region: NonNull<[u8]>, first: bool) -> Result<(), RegionError> {
        // The heap accepts or refuses the region while it holds the lock once, before any write.
        // From then on the region is the heap's, so another context cannot offer it again or take
        // its slot.
        // SAFETY: the closure calls only the algorithm and the counters. The caller gives the region
        // up, as `add_front` demands.
        let unzeroed = unsafe {
            self.with(|state| {
                if first && state.raw.used() + state.raw.free() > 0 {
                    return Err(RegionError::AlreadyInitialized);
                }
                let unzeroed = state.raw.add_front(region)?;
                state.counters.note_used(state.raw.used());
                Ok(unzeroed)
            })
        }?;
        if let Some(bytes) = unzeroed {
            // SAFETY: the bytes lie in the region, and the heap leaves them alone until `add_rest`.
            unsafe { zero(bytes.as_ptr() as *mut u8, bytes.len()) };
            // SAFETY: the closure calls only the algorithm, once, and the bytes are zero now.
            unsafe { self.with(|state| state.raw.add_rest(region)) };
        }
        Ok(())
    }
}

#[inline]
fn region_at(start_addr: usize, size: usize) -> Result<NonNull<[u8]>, RegionError> {
    let start = NonNull::new(ptr::with_exposed_provenance_mut::<u8>(start_addr));
    Ok(NonNull::slice_from_raw_parts(start.ok_or(RegionError::Null)?, size))
}
