//! The check, and the way onto borrowed pages.

use core::mem::ManuallyDrop;
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};

use crate::{arch, current};

/// A check of up to this many bytes only compares. A longer one also records its promise, and
/// takes it back on return. In exchange, a task keeps this much below its stack pointer to itself.
pub const QUICK_BYTES: usize = 128;

/// Runs `f` with `N` bytes of stack: on the current stack if it has them, and else on borrowed
/// pages. If there are none, the overflow handler runs in its place.
///
/// In an interrupt handler, and where no task is switched in and nothing is watched, it just runs
/// `f`. On a host, a panic passes through.
///
/// # Safety
///
/// `N` covers the stack that `f` needs, with all its callees, up to the next checks.
/// That includes copies of `f` and of its result, which matter where those are large.
/// `steadyheap stack` computes that from the linked program.
#[inline(always)]
pub unsafe fn with_stack<const N: usize, R>(f: impl FnOnce() -> R) -> R {
    let floor = arch::stack_pointer_less::<N>();
    if N <= QUICK_BYTES {
        if floor >= current::limit() {
            return body::<N, _, _>(f);
        }
    } else {
        // The promise comes first: a task that preempts this one must see it, or be seen.
        let _earlier = Promise::make(floor);
        if floor >= current::limit() {
            return body::<N, _, _>(f);
        }
    }
    detour::<N, _, _>(f)
}

/// Makes the attribute's closure an `FnOnce`, which may return a borrow of what it owns.
#[inline(always)]
pub fn once<R, F: FnOnce() -> R>(f: F) -> F {
    f
}

/// The promise before this one, which is restored on drop.
struct Promise(usize);

impl Promise {
    #[inline(always)]
    fn make(floor: usize) -> Self {
        let earlier = current::promise();
        current::set_promise(earlier.min(floor));
        compiler_fence(SeqCst);
        Self(earlier)
    }
}

impl Drop for Promise {
    #[inline(always)]
    fn drop(&mut self) {
        compiler_fence(SeqCst);
        current::set_promise(self.0);
    }
}

/// Never inlined, so that its frame is made only after the check.
#[inline(never)]
fn body<const N: usize, F: FnOnce() -> R, R>(f: F) -> R {
    arch::note::<N, 0>();
    f()
}

/// The closure on its way to the pages, and then its result on the way back.
union Parcel<F, R> {
    closure: ManuallyDrop<F>,
    result: ManuallyDrop<R>,
}

#[cold]
#[inline(never)]
fn detour<const N: usize, F: FnOnce() -> R, R>(f: F) -> R {
    /// The first frame on the pages.
    unsafe extern "C-unwind" fn landing<const N: usize, F: FnOnce() -> R, R>(parcel: *mut ()) {
        arch::note::<N, 1>();
        // SAFETY: it is the parcel below, and this runs once.
        let (parcel, f) = unsafe {
            let parcel = &mut *parcel.cast::<Parcel<F, R>>();
            let f = ManuallyDrop::take(&mut parcel.closure);
            (parcel, f)
        };
        parcel.result = ManuallyDrop::new(body::<N, F, R>(f));
    }

    let mut parcel = Parcel::<F, R> { closure: ManuallyDrop::new(f) };
    // SAFETY: `landing` gets its parcel, and has put the result there if the call returns.
    unsafe {
        arch::on_pages((&raw mut parcel).cast(), landing::<N, F, R>, N);
        ManuallyDrop::into_inner(parcel.result)
    }
}
