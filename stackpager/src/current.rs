//! What a core knows of the task that it runs. On a host, each thread is a core.

use core::cell::Cell;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::ledger::Task;
use crate::overflow::Overflow;

/// A pool, whatever its parameters.
pub(crate) trait Lender {
    /// Finds pages with room for `bytes`. Returns their stack pointer and their limit.
    ///
    /// # Safety
    ///
    /// `task` runs on this core, with this stack pointer and promise.
    unsafe fn borrow(
        &self,
        task: Task,
        bytes: usize,
        sp: usize,
        promise: usize,
    ) -> Option<(usize, usize)>;

    /// Returns the limit of the stack that the task is back on.
    ///
    /// # Safety
    ///
    /// `sp` came from the task's last `borrow` that is still open, and the task has left the pages.
    unsafe fn give_back(&self, task: Task, sp: usize) -> usize;

    fn on_overflow(&self) -> fn(Overflow) -> !;
}

type Running = (&'static dyn Lender, Task);

pub(crate) struct Core {
    /// No check may promise a byte below this. 0 lets every check pass.
    pub(crate) limit: AtomicUsize,
    /// The lowest byte that the long checks that are running have promised.
    pub(crate) promise: AtomicUsize,
    /// These two are used only where no other context can: in a hook, or with interrupts masked.
    task: Cell<Option<Running>>,
    watcher: Cell<Option<fn(Overflow) -> !>>,
}

impl Core {
    const fn new() -> Self {
        Self {
            limit: AtomicUsize::new(0),
            promise: AtomicUsize::new(0),
            task: Cell::new(None),
            watcher: Cell::new(None),
        }
    }
}

#[cfg(not(unix))]
pub(crate) static CORE: Core = Core::new();

// SAFETY: there is one core, and the fields say how its contexts share them.
#[cfg(not(unix))]
unsafe impl Sync for Core {}

#[cfg(not(unix))]
#[inline(always)]
fn with<R>(f: impl FnOnce(&Core) -> R) -> R {
    f(&CORE)
}

#[cfg(unix)]
#[inline(always)]
fn with<R>(f: impl FnOnce(&Core) -> R) -> R {
    std::thread_local!(static CORE: Core = const { Core::new() });
    CORE.with(f)
}

#[cfg(not(frameless))]
#[inline(always)]
pub(crate) fn limit() -> usize {
    with(|core| core.limit.load(Relaxed))
}

#[inline(always)]
pub(crate) fn promise() -> usize {
    with(|core| core.promise.load(Relaxed))
}

#[cfg(not(frameless))]
#[inline(always)]
pub(crate) fn set_promise(promise: usize) {
    with(|core| core.promise.store(promise, Relaxed));
}

#[inline(always)]
pub(crate) fn set(limit: usize, promise: usize, task: Option<Running>) {
    with(|core| {
        core.limit.store(limit, Relaxed);
        core.promise.store(promise, Relaxed);
        core.task.set(task);
    });
}

#[cfg(unix)]
pub(crate) fn task() -> Option<Task> {
    with(|core| core.task.get().map(|(_, task)| task))
}

/// Makes the checks guard the one stack that this core runs on: one that would reach below `limit`
/// calls `on_overflow` first. Leave room below `limit` for that, and for interrupt handlers.
///
/// # Safety
///
/// No task of a [`Pool`](crate::Pool) is switched in on this core, and it is not called from an
/// interrupt handler.
pub unsafe fn watch(limit: usize, on_overflow: fn(Overflow) -> !) {
    with(|core| core.watcher.set(Some(on_overflow)));
    core::sync::atomic::compiler_fence(core::sync::atomic::Ordering::SeqCst);
    set(limit, usize::MAX, None);
}

/// Ends a [`watch`], so that every check passes again.
///
/// # Safety
///
/// As for `watch`.
pub unsafe fn unwatch() {
    set(0, usize::MAX, None);
}

/// The slow side of a check. Returns the stack pointer of borrowed pages, or 0 to stay.
///
/// # Safety
///
/// No switch can come between, and `sp` is the stack pointer of the code that made the check.
pub(crate) unsafe extern "C-unwind" fn enter(bytes: usize, sp: usize) -> usize {
    // The source and the handlers may have checks, and are not on the task's stack.
    let limit = with(|core| {
        let limit = core.limit.load(Relaxed);
        core.limit.store(0, Relaxed);
        limit
    });
    // On a host the handler may unwind into the checked code, which then needs its limit.
    let mut restore = Limit(limit);
    let Some((pool, task)) = with(|core| core.task.get()) else {
        return match with(|core| core.watcher.get()).filter(|_| limit != 0) {
            Some(on_overflow) => on_overflow(Overflow { task: None, bytes }),
            None => 0,
        };
    };
    // SAFETY: the task is switched in here.
    let Some((sp, limit)) = (unsafe { pool.borrow(task, bytes, sp, promise()) }) else {
        pool.on_overflow()(Overflow { task: Some(task), bytes })
    };
    restore.0 = limit;
    sp
}

/// Sets the limit when it is dropped.
struct Limit(usize);

impl Drop for Limit {
    #[inline(always)]
    fn drop(&mut self) {
        with(|core| core.limit.store(self.0, Relaxed));
    }
}

/// Gives the pages back. A source that panics here aborts, since the limit would be lost.
///
/// # Safety
///
/// No switch can come between. `sp` came from the task's last `enter` that is still open, and the
/// task has left the pages.
pub(crate) unsafe extern "C" fn leave(sp: usize) {
    with(|core| core.limit.store(0, Relaxed));
    if let Some((pool, task)) = with(|core| core.task.get()) {
        // SAFETY: the contract is the same.
        drop(Limit(unsafe { pool.give_back(task, sp) }));
    }
}
