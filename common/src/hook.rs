//! What happens when memory runs out.

use core::alloc::Layout;

/// Code to run when a heap cannot serve a request.
///
/// The hook is a type and not a function pointer, so a heap without one pays nothing, and a heap
/// with one still has no indirect call.
pub trait Hook {
    /// Runs outside the lock, in the context of the failed call, which may be an interrupt
    /// handler. It may free blocks, and add or extend regions. If it returns `true`, the request is tried
    /// once more.
    ///
    /// A request that the hook itself makes runs the hook again if it fails. A panic that would
    /// unwind out of the hook aborts the program, since an allocator must not unwind.
    fn on_exhaustion(request: Layout) -> bool;

    /// False if there is no hook, so that even an unoptimised build has no code for a retry.
    #[doc(hidden)]
    const __RUNS: bool = true;
}

/// No hook: a request that cannot be served fails.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NoHook;

impl Hook for NoHook {
    const __RUNS: bool = false;

    #[inline]
    fn on_exhaustion(_request: Layout) -> bool {
        false
    }
}

/// Runs the hook, and returns its answer. The C ABI makes a panic in the hook abort.
#[inline]
pub(crate) extern "C" fn wants_retry<H: Hook>(request: &Layout) -> bool {
    H::on_exhaustion(*request)
}
