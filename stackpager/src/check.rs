//! The check, and the way onto borrowed pages.

use core::mem::{self, ManuallyDrop, MaybeUninit};
#[cfg(not(frameless))]
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};

#[cfg(frameless)]
use crate::frameless;
use crate::ledger::QUICK_BYTES;
use crate::{arch, current};

/// A closure or a result of more bytes than this is never copied onto a stack that has been found too
/// small. The C calling conventions of both architectures return every such type through a pointer.
const SMALL: usize = 64;

/// Runs `f` with `N` bytes of stack: on the current stack if it has them, and else on borrowed
/// pages. If there are none, the overflow handler runs in its place.
///
/// In an interrupt handler, and where no task is switched in and nothing is watched, it just runs
/// `f`. On a host, a panic passes through.
///
/// # Safety
///
/// `N` covers the stack that `f` needs, with all its callees, up to the next checks. That includes
/// a copy of `f` and one of its result, which matter where those are large.
/// `steadyheap stack` computes that from the linked program.
///
/// `f` and its result also lie in the frame of the caller, several times in an unoptimised build, and
/// so count towards the check around this one. So do this crate's own frames, which hold neither if it
/// has more than 64 bytes: `steadyheap stack` counts them, and on a host the reserve covers them.
#[inline(always)]
pub unsafe fn with_stack<const N: usize, R>(f: impl FnOnce() -> R) -> R {
    // SAFETY: the contract is the same.
    unsafe { (const { choose::<N, _, R>() })(f) }
}

/// The check for such a closure. A function that took the closure and chose would copy it twice more
/// in an unoptimised build.
const fn choose<const N: usize, F: FnOnce() -> R, R>() -> unsafe fn(F) -> R {
    if size_of::<F>() <= SMALL && size_of::<R>() <= SMALL {
        return by_value::<N, F, R>;
    }
    // SAFETY: `ManuallyDrop<F>` is passed as `F` is.
    unsafe { mem::transmute::<fn(ManuallyDrop<F>) -> R, fn(F) -> R>(in_place::<N, F, R>) }
}

/// Returns `$passed` from the function if the stack has `$bytes`.
#[cfg(not(frameless))]
macro_rules! check {
    ($bytes:ident, $passed:expr) => {
        let floor = arch::stack_pointer_less::<$bytes>();
        if $bytes <= QUICK_BYTES {
            if floor >= current::limit() {
                return $passed;
            }
        } else {
            // The promise comes first: a task that preempts this one must see it, or be seen.
            let _earlier = Promise::make(floor);
            if floor >= current::limit() {
                return $passed;
            }
        }
    };
}

/// The same in an unoptimised build.
#[cfg(frameless)]
macro_rules! check {
    ($bytes:ident, $passed:expr) => {
        if const { $bytes <= QUICK_BYTES } {
            if frameless::has_room($bytes, &current::CORE.limit) {
                return $passed;
            }
        } else {
            let _earlier = Promise(frameless::promise($bytes, &current::CORE.promise));
            if frameless::has_room($bytes, &current::CORE.limit) {
                return $passed;
            }
        }
    };
}

/// For a small closure with a small result, which can then travel in registers.
#[inline(always)]
fn by_value<const N: usize, F: FnOnce() -> R, R>(f: F) -> R {
    check!(N, body::<N, F, R>(f));
    detour::<N, F, R>(f)
}

#[inline(always)]
fn in_place<const N: usize, F: FnOnce() -> R, R>(mut f: ManuallyDrop<F>) -> R {
    // SAFETY: the closure is used no more.
    unsafe {
        check!(N, body_in_place::<N, F, R>(&mut f));
        detour_in_place::<N, F, R>(&mut f)
    }
}

/// The promise before this one, which is restored on drop.
struct Promise(usize);

#[cfg(not(frameless))]
impl Promise {
    #[inline(always)]
    fn make(floor: usize) -> Self {
        let earlier = current::promise();
        current::set_promise(earlier.min(floor));
        compiler_fence(SeqCst);
        Self(earlier)
    }
}

#[cfg(frameless)]
impl Drop for Promise {
    #[inline(always)]
    fn drop(&mut self) {
        frameless::restore(self.0, &current::CORE.promise);
    }
}

#[cfg(not(frameless))]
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

/// The same for a large closure or result. The only copy of the closure is made here, after the check.
///
/// # Safety
///
/// `f` is used no more.
#[inline(never)]
unsafe fn body_in_place<const N: usize, F: FnOnce() -> R, R>(f: &mut ManuallyDrop<F>) -> R {
    arch::note::<N, 0>();
    // SAFETY: by the contract.
    unsafe { (&raw const *f).cast::<F>().read()() }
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

/// Leaves the closure, and a large result, where the caller has them.
///
/// # Safety
///
/// `f` is used no more.
#[cold]
#[inline(never)]
unsafe fn detour_in_place<const N: usize, F: FnOnce() -> R, R>(f: &mut ManuallyDrop<F>) -> R {
    // SAFETY: the contract is the same, and the result is there if the call returns.
    unsafe {
        if const { size_of::<R>() > SMALL } {
            return cross_and_return::<N, F, R>(f);
        }
        let mut result = MaybeUninit::<R>::uninit();
        cross::<N, F, R>(result.as_mut_ptr(), f);
        result.assume_init()
    }
}

/// Hands [`cross`] the place that the caller has for the result, which Rust code cannot name. It
/// comes as a hidden first argument.
///
/// # Safety
///
/// `R` has more than [`SMALL`] bytes, and `f` is used no more.
#[unsafe(naked)]
unsafe extern "C-unwind" fn cross_and_return<const N: usize, F: FnOnce() -> R, R>(
    f: &mut ManuallyDrop<F>,
) -> R {
    arch::forward_to!(cross::<N, F, R>)
}

/// Runs the closure on borrowed pages. Returns `result`, as a function that is given one must.
///
/// # Safety
///
/// `f` is used no more, and `result` may be written to.
unsafe extern "C-unwind" fn cross<const N: usize, F: FnOnce() -> R, R>(
    result: *mut R,
    f: &mut ManuallyDrop<F>,
) -> *mut R {
    /// The first frame on the pages.
    unsafe extern "C-unwind" fn landing<const N: usize, F: FnOnce() -> R, R>(places: *mut ()) {
        arch::note::<N, 1>();
        // SAFETY: they are the places below, and this runs once.
        unsafe {
            let (result, f) = &mut *places.cast::<(*mut R, &mut ManuallyDrop<F>)>();
            result.write(body_in_place::<N, F, R>(f));
        }
    }

    let mut places = (result, f);
    // SAFETY: `landing` gets its places.
    unsafe { arch::on_pages((&raw mut places).cast(), landing::<N, F, R>, N) };
    places.0
}
