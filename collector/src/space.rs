//! What the mutator and the collector share. Each method is a part of one critical section.
//!
//! ```text
//! | bitmap | the heap's region: slots of one word ...
//! ```
//!
//! The bitmap has a bit for each slot, which is set where an object has its header. In a hardened
//! domain, each of its words is followed by a twin.

use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::ptr::NonNull;

use critical_section::{CriticalSection, Mutex};
use steadyheap_common::{Guard, RawHeap, RegionError};

use crate::object::{COLOUR, Object, SPILLED, Shape, WORD};
use crate::trace::Edge;
use crate::word::{Pointer, Word};

const STACK: usize = 32;

#[repr(C)]
pub(crate) struct Space<A, G> {
    /// First, so that its tables are indexed without an offset.
    heap: UnsafeCell<A>,
    pub(crate) slots: Slots<G>,
    /// The colour of marked objects, and of new ones.
    pub(crate) black: Word<G>,
    pub(crate) is_marking: Word<G>,
    pub(crate) is_mutating: Word<G>,
    pub(crate) is_collecting: Word<G>,
    pub(crate) root: Pointer<u8, G>,
    /// The objects that are flagged as spilled.
    pub(crate) spilled: Word<G>,
    depth: Word<G>,
    stack: [Pointer<u8, G>; STACK],
}

// SAFETY: the pointers are into the domain's memory, whose objects are `Send` by the contract of `Trace`.
unsafe impl<A: RawHeap, G: Guard> Send for Space<A, G> {}

pub(crate) type Shared<A, G> = Mutex<Space<A, G>>;

/// Runs `f` in a critical section.
#[inline(always)]
pub(crate) fn with<A, G, R>(shared: &Shared<A, G>, f: impl FnOnce(&Space<A, G>) -> R) -> R {
    critical_section::with(
        #[inline(always)]
        |token: CriticalSection<'_>| f(shared.borrow(token)),
    )
}

pub(crate) struct Slots<G> {
    bitmap: Pointer<u32, G>,
    first: Pointer<u8, G>,
    pub(crate) count: Word<G>,
}

impl<G: Guard> Slots<G> {
    const COPIES: usize = 1 + G::HARDENED as usize;

    /// The bitmap, and the rest of `memory`.
    pub(crate) fn divide(memory: NonNull<[u8]>) -> Result<[NonNull<[u8]>; 2], RegionError> {
        let skipped = memory.addr().get().wrapping_neg() % WORD;
        let len = memory.len().checked_sub(skipped).ok_or(RegionError::TooSmall)?;
        let words = len.div_ceil(32 * WORD + 4 * Self::COPIES);
        let bitmap = (words * 4 * Self::COPIES).next_multiple_of(WORD);
        // The last word stays unused, so that an immortal just behind it seems to have no header here.
        let rest = len.checked_sub(bitmap + WORD).ok_or(RegionError::TooSmall)?;
        let part = |(at, len): (usize, usize)| {
            // SAFETY: both lie within the memory.
            NonNull::slice_from_raw_parts(unsafe { memory.cast::<u8>().add(at) }, len)
        };
        Ok([(skipped, bitmap), (skipped + bitmap, rest / WORD * WORD)].map(part))
    }

    /// The slot of an object's header, unless it is immortal.
    #[inline(always)]
    fn of(&self, payload: NonNull<u8>) -> Option<usize> {
        let slot =
            payload.addr().get().wrapping_sub(WORD).wrapping_sub(self.first.get().addr()) / WORD;
        (slot < self.count.get()).then_some(slot)
    }

    /// The bits of the 32 slots from `32 * index`, which is below the count, and the payload of an
    /// object in the first.
    #[inline(always)]
    pub(crate) fn row(&self, index: usize) -> (u32, *mut u8) {
        // SAFETY: the bitmap has that word, and its twin.
        let [bits, twin] = [0, Self::COPIES - 1]
            .map(|copy| unsafe { self.bitmap.get().add(index * Self::COPIES + copy).read() });
        G::require(bits == twin);
        (bits, self.first.get().wrapping_add((32 * index + 1) * WORD))
    }

    /// Enters an object of the heap, or takes it out. Damage to one copy outlasts that.
    #[inline(always)]
    pub(crate) fn flip(&self, object: Object) {
        let (slot, bitmap) =
            ((object.0.addr().get() - WORD - self.first.get().addr()) / WORD, self.bitmap.get());
        for copy in 0..Self::COPIES {
            // SAFETY: the header is in one of the slots.
            unsafe { *bitmap.add(slot / 32 * Self::COPIES + copy) ^= 1 << (slot % 32) };
        }
    }
}

impl<A: RawHeap, G: Guard> Space<A, G> {
    pub(crate) const fn empty() -> Self {
        Self {
            heap: UnsafeCell::new(A::EMPTY),
            slots: Slots { bitmap: Pointer::null(), first: Pointer::null(), count: Word::zero() },
            black: Word::zero(),
            is_marking: Word::zero(),
            is_mutating: Word::zero(),
            is_collecting: Word::zero(),
            root: Pointer::null(),
            spilled: Word::zero(),
            depth: Word::zero(),
            stack: [const { Pointer::null() }; STACK],
        }
    }

    /// `f` only calls the algorithm.
    #[inline(always)]
    pub(crate) fn heap<R>(&self, f: impl FnOnce(&mut A) -> R) -> R {
        // SAFETY: the critical section keeps others out, and the algorithm does not call back.
        f(unsafe { &mut *self.heap.get() })
    }

    pub(crate) fn accepts(&self, region: NonNull<[u8]>) -> Result<(), RegionError> {
        match self.slots.count.get() {
            0 => self.heap(|heap| heap.accepts(region)),
            _ => Err(RegionError::AlreadyInitialized),
        }
    }

    /// # Safety
    ///
    /// Both come from [`Slots::divide`], and are its own if it takes them. The first is all zero, and
    /// the second formatted.
    pub(crate) unsafe fn adopt(
        &self,
        [bitmap, region]: [NonNull<[u8]>; 2],
    ) -> Result<(), RegionError> {
        if self.slots.count.get() > 0 {
            return Err(RegionError::AlreadyInitialized);
        }
        // SAFETY: by the contract.
        self.heap(|heap| unsafe { heap.adopt(region) })?;
        self.slots.bitmap.set(bitmap.cast().as_ptr());
        self.slots.first.set(region.cast().as_ptr());
        self.slots.count.set(region.len() / WORD);
        Ok(())
    }

    /// Makes a block an object, which survives the current cycle.
    ///
    /// # Safety
    ///
    /// `object` is in a new block of this heap, with a whole payload of this shape.
    #[inline(always)]
    pub(crate) unsafe fn publish(&self, object: Object, shape: &'static Shape) {
        // SAFETY: nobody else knows the block.
        unsafe { object.set_header::<G>(shape, self.black.get()) };
        self.slots.flip(object);
    }

    /// Marks what `edge` leads to, and notes it for scanning. Outside marking, all that can be reached
    /// is marked already.
    ///
    /// # Safety
    ///
    /// `edge` is a reference of this domain, which has not been swept.
    #[inline(always)]
    pub(crate) unsafe fn shade(&self, edge: Edge) {
        if self.slots.of(edge.0).is_none() {
            return;
        }
        let (object, black) = (Object(edge.0), self.black.get());
        // SAFETY: headers change only in critical sections.
        let (shape, flags) = unsafe { object.header::<G>() };
        if flags & COLOUR == black {
            return;
        }
        let (depth, mut flags) = (self.depth.get(), black);
        match self.stack.get(depth) {
            _ if shape.edges == 0 => {}
            Some(top) => {
                top.set(object.0.as_ptr());
                self.depth.set(depth + 1);
            }
            None => {
                flags |= SPILLED;
                self.spilled.set(self.spilled.get() + 1);
            }
        }
        // SAFETY: as above.
        unsafe { object.set_header::<G>(shape, flags) };
    }

    /// The top of the mark stack.
    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<Object> {
        let depth = self.depth.get().checked_sub(1)?;
        self.depth.set(depth);
        NonNull::new(self.stack.get(depth)?.get()).map(Object)
    }

    /// Whether `object` was spilled. It is no more.
    #[inline(always)]
    pub(crate) fn unspill(&self, object: Object) -> bool {
        // SAFETY: headers change only in critical sections.
        let (shape, flags) = unsafe { object.header::<G>() };
        if flags & SPILLED != 0 {
            // SAFETY: as above.
            unsafe { object.set_header::<G>(shape, flags & !SPILLED) };
            self.spilled.set(self.spilled.get() - 1);
        }
        flags & SPILLED != 0
    }
}

/// One critical section. There is one copy of it for all types.
#[cfg_attr(target_pointer_width = "32", inline(never))]
pub(crate) fn allocate<A: RawHeap, G: Guard>(
    shared: &Shared<A, G>,
    layout: Layout,
) -> Option<NonNull<u8>> {
    with(shared, |space| space.heap(|heap| heap.allocate(layout)))
}

/// Likewise.
///
/// # Safety
///
/// `block` is a live block of the heap with this layout, and no object.
#[cfg_attr(target_pointer_width = "32", inline(never))]
pub(crate) unsafe fn free<A: RawHeap, G: Guard>(
    shared: &Shared<A, G>,
    block: NonNull<u8>,
    layout: Layout,
) {
    // SAFETY: by the contract.
    with(shared, |space| space.heap(|heap| unsafe { heap.deallocate(block, layout) }));
}

/// Holds one of the space's flags, and clears it on drop.
pub(crate) struct Claim<'a, A, G: Guard, F: Fn(&Space<A, G>) -> &Word<G>>(&'a Shared<A, G>, F);

impl<'a, A, G: Guard, F: Fn(&Space<A, G>) -> &Word<G>> Claim<'a, A, G, F> {
    #[inline]
    pub(crate) fn new(shared: &'a Shared<A, G>, flag: F) -> Option<Self> {
        (with(shared, |space| flag(space).replace(1)) == 0).then(|| Self(shared, flag))
    }
}

impl<A, G: Guard, F: Fn(&Space<A, G>) -> &Word<G>> Drop for Claim<'_, A, G, F> {
    #[inline]
    fn drop(&mut self) {
        with(self.0, |space| self.1(space).set(0));
    }
}
