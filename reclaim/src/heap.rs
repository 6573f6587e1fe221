//! A heap with statics to fall back on.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::Cell;
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytemuck::Pod;
use critical_section::Mutex;
use steadyheap_common::internal::hand_over;
use steadyheap_common::{
    Counting, Hook, Lock, LockedHeap, RawHeap, RegionError, RejectedMemory, Source,
};

use crate::error::AlreadyEnlisted;
use crate::lender::{Lender, State};
use crate::main_heap::MainHeap;
use crate::order::InOrder;
use crate::reclaimable::{Guard, Reclaimable};
use crate::report::{Exhausted, JustFail, OnExhausted};
use crate::status::Status;

/// The heap `M`, which borrows from statics when it is exhausted. For `#[global_allocator]`; a
/// reference to it is also a source of pages for `stackpager`.
///
/// A static that lends holds an algorithm `A`, such as `Tlsf<{ levels_for(BYTES) }>`, so take one
/// with small tables. A static that exceeds `A`'s largest region lends in pieces of that size, each
/// with an `A` of its own, and no loan is larger than a piece.
///
/// `H` is told when nothing is left. The lock is the program's critical section.
#[repr(C)]
pub struct Reclaim<M, A, H = JustFail> {
    /// First, so that its tables are indexed without an offset.
    main: M,
    /// The blocks in all statics. It changes in a critical section.
    loans: AtomicUsize,
    first: Mutex<Cell<Option<&'static Lender>>>,
    parts: PhantomData<fn() -> (A, H)>,
}

/// Unwinding stops at a function with the C ABI.
extern "C" fn tell<H: OnExhausted>(report: &Exhausted) {
    H::on_exhausted(report);
}

impl<M: MainHeap, A: RawHeap, H: OnExhausted> Reclaim<M, A, H> {
    /// Without statics. With an empty `main`, it is all zero and lands in `.bss`.
    pub const fn new(main: M) -> Self {
        Self {
            loans: AtomicUsize::new(0),
            first: Mutex::new(Cell::new(None)),
            main,
            parts: PhantomData,
        }
    }

    /// The heap inside, for its other calls. Those do not borrow.
    ///
    /// # Safety
    ///
    /// No region that it gets through this reference lies within a block that this heap has borrowed.
    pub const unsafe fn main(&self) -> &M {
        &self.main
    }

    /// Gives the main heap a region, its first or a further one. Memory within an enlisted static is
    /// refused as an overlap.
    pub fn add_slice(
        &'static self,
        memory: &'static mut [MaybeUninit<u8>],
    ) -> Result<(), RejectedMemory> {
        // SAFETY: the borrow is exclusive and endless.
        hand_over(memory, |region| unsafe { self.join(region, None) })
    }

    /// A block is told from a loan by its address, so no region may lie in a static that lends.
    ///
    /// # Safety
    ///
    /// If the heap takes the bytes, they are its own for good.
    unsafe fn join(
        &'static self,
        bytes: NonNull<[u8]>,
        owner: Option<&Lender>,
    ) -> Result<(), RegionError> {
        let mut others = Lender::all_from(self.first())
            .filter(|&it| owner.is_none_or(|owner| !ptr::eq(it, owner)));
        if others.any(|lender| lender.holds(bytes.cast())) {
            return Err(RegionError::Overlaps);
        }
        // SAFETY: the contract is the same.
        unsafe { self.main.join(bytes) }
    }

    /// Bytes in the main heap's live blocks. [`statics`](Self::statics) tells of the loans.
    pub fn used(&'static self) -> usize {
        self.main.usage().0
    }

    /// Bytes in the main heap's free blocks.
    pub fn free(&'static self) -> usize {
        self.main.usage().1
    }

    /// Lets the heap borrow from a static. Errors and reports call it `name`. Constant time.
    pub fn enlist<T: Pod + Send>(
        &self,
        name: &'static str,
        reclaimable: &'static Reclaimable<T>,
    ) -> Result<(), AlreadyEnlisted> {
        critical_section::with(|token| {
            let (first, lender) = (self.first.borrow(token), &reclaimable.lender);
            // SAFETY: these are its bytes.
            unsafe { lender.enlist(name, reclaimable.bytes(), first.get()) }?;
            first.set(Some(lender));
            Ok(())
        })
    }

    /// Gives a static up for good. It becomes a region of the main heap if that has room for one,
    /// and else is the first to lend. Tells whether it became a region.
    pub fn retire<T: Pod + Send>(&'static self, guard: Guard<T>) -> bool {
        let reclaimable = Guard::into_static(guard);
        // It may have a name already.
        let _ = self.enlist("retired", reclaimable);
        // SAFETY: the guard owned the bytes, and there is never another.
        let has_joined =
            unsafe { self.join(reclaimable.bytes(), Some(&reclaimable.lender)) }.is_ok();
        reclaimable.lender.release(if has_joined { State::Joined } else { State::Dead }, true);
        has_joined
    }

    /// For idle time: makes the next static ready to lend, so that a request need not compress it.
    /// False if none is left. It is restored when it is taken.
    pub fn prepare(&self) -> bool {
        InOrder::new(self.first()).any(|lender| lender.prepare::<A>(0))
    }

    /// Each enlisted static.
    pub fn statics(&self) -> impl Iterator<Item = Status> + use<M, A, H> {
        Lender::all_from(self.first()).filter_map(Lender::status)
    }

    fn first(&self) -> Option<&'static Lender> {
        critical_section::with(|token| self.first.borrow(token).get())
    }

    fn count_loans(&self, change: isize) {
        critical_section::with(|_| {
            self.loans.store(self.loans.load(Relaxed).wrapping_add_signed(change), Relaxed);
        });
    }

    /// One copy for all callers, which takes its arguments as the compiler's `__rust_alloc` does.
    ///
    /// # Safety
    ///
    /// `size` and `align` are those of a layout.
    #[cfg_attr(target_pointer_width = "32", inline(never))]
    unsafe fn allocate(size: usize, align: usize, heap: &Self) -> *mut u8 {
        // SAFETY: by the contract.
        let layout = unsafe { Layout::from_size_align_unchecked(size, align) };
        heap.main.attempt(layout).map_or_else(|| heap.recover(layout), NonNull::as_ptr)
    }

    #[cold]
    #[inline(never)]
    fn recover(&self, layout: Layout) -> *mut u8 {
        // SAFETY: our heaps take any layout. This runs the heap's own hook.
        let block = unsafe { self.main.alloc(layout) };
        if block.is_null() { self.borrow(layout) } else { block }
    }

    /// For a request that the main heap has failed, after its hook.
    #[cold]
    fn borrow(&self, layout: Layout) -> *mut u8 {
        for lender in InOrder::new(self.first()) {
            lender.prepare::<A>(layout.size());
            // SAFETY: a lender is in one list, and so always gets this `A`.
            if let Some(loan) = unsafe { lender.lend::<A>(layout) } {
                self.count_loans(1);
                return loan.as_ptr();
            }
        }
        tell::<H>(&Exhausted { request: layout, piece: A::MAX_REGION, first: self.first() });
        ptr::null_mut()
    }

    /// # Safety
    ///
    /// As for `dealloc`.
    #[cold]
    #[inline(never)]
    unsafe fn release(block: *mut u8, size: usize, align: usize, heap: &Self) {
        // SAFETY: the block is live with this layout, and `A` is each lender's.
        unsafe {
            let (live, layout) =
                (NonNull::new_unchecked(block), Layout::from_size_align_unchecked(size, align));
            for lender in Lender::all_from(heap.first()) {
                if lender.take_back::<A>(live, layout) {
                    return heap.count_loans(-1);
                }
            }
            heap.main.dealloc(block, layout);
        }
    }
}

impl<B: RawHeap, L: Lock, C: Counting, K: Hook, A, H> Reclaim<LockedHeap<B, L, C, K>, A, H> {
    /// Gives the main heap its first region, as [`LockedHeap::init`] does. `init!` calls this.
    ///
    /// # Safety
    ///
    /// As there, and the region does not lie within a block that this heap has borrowed.
    #[track_caller]
    pub unsafe fn init(&self, start_addr: usize, size: usize) {
        // SAFETY: the contract is the same.
        unsafe { self.main.init(start_addr, size) }
    }
}

// SAFETY: a block comes from the main heap or from a lender, which keeps its bytes while it has a
// loan, and goes back to the same. The owner of a loan sees it counted. The handler cannot unwind.
unsafe impl<M: MainHeap, A: RawHeap, H: OnExhausted> GlobalAlloc for Reclaim<M, A, H> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: they come from a layout.
        unsafe { Self::allocate(layout.size(), layout.align(), self) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the contract is the same.
        unsafe {
            match self.loans.load(Relaxed) {
                0 => self.main.dealloc(block, layout),
                _ => Self::release(block, layout.size(), layout.align(), self),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the block is live, `A` is each lender's, and the new size is valid.
        unsafe {
            let live = NonNull::new_unchecked(block);
            let first = if self.loans.load(Relaxed) > 0 { self.first() } else { None };
            let new = Layout::from_size_align_unchecked(size, layout.align());
            let loan = Lender::all_from(first).find_map(|it| it.resize::<A>(live, layout, size));
            // Either way the main heap is asked once, and so runs its hook once at most.
            let moved = match loan {
                Some(Some(resized)) => return resized.as_ptr(),
                Some(None) => self.alloc(new),
                None => match self.main.realloc(block, layout, size) {
                    resized if !resized.is_null() => return resized,
                    _ => self.borrow(new),
                },
            };
            if !moved.is_null() {
                block.copy_to_nonoverlapping(moved, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

// SAFETY: the default methods make only the calls above.
unsafe impl<M: MainHeap, A: RawHeap, H: OnExhausted> steadyheap_common::wrapper::Wipe
    for Reclaim<M, A, H>
{
}

// SAFETY: these are the heap's own calls, and it cannot move.
unsafe impl<M: MainHeap, A: RawHeap, H: OnExhausted> Source for &'static Reclaim<M, A, H> {
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: it takes any layout.
        NonNull::new(unsafe { self.alloc(layout) })
    }

    unsafe fn give_back(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the contract is the same.
        unsafe { self.dealloc(block.as_ptr(), layout) }
    }
}
