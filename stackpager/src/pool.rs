//! The ledger behind a lock, and the scheduler's hooks.

use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use steadyheap_common::{CriticalSection, Lock, Source};

use crate::arch::ALIGN;
use crate::current::{self, Lender};
use crate::error::TaskError;
use crate::ledger::{Ledger, Loan, PoolStats, Receipt, Task};
use crate::overflow::Overflow;

/// No source: only stacks lend.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NoSource;

// SAFETY: it has no blocks.
unsafe impl Source for NoSource {
    #[cfg_attr(not(compact), inline(always))]
    fn take(&self, _layout: Layout) -> Option<NonNull<u8>> {
        None
    }

    #[cfg_attr(not(compact), inline(always))]
    unsafe fn give_back(&self, _block: NonNull<u8>, _layout: Layout) {}
}

/// The stacks of up to `TASKS` tasks, which lend one another pages of `PAGE` bytes.
///
/// A scheduler calls four hooks: [`add_task`](Self::add_task), [`switch_in`](Self::switch_in),
/// [`switch_out`](Self::switch_out) and [`remove_task`](Self::remove_task). A stack lends its lowest
/// 64 pages at most. `S` is a [`Source`] for when no stack has any, and `L` the [`Lock`].
///
/// `TASKS` is from 1 to 255, and `PAGE` a multiple of 16:
///
/// ```compile_fail,E0080
/// # use steadyheap_stackpager::{Pool, RESERVE};
/// static POOL: Pool<4, 100> = Pool::new(RESERVE, |_| panic!());
/// ```
pub struct Pool<const TASKS: usize, const PAGE: usize = 128, S = NoSource, L = CriticalSection> {
    /// Reached only through `with`.
    ledger: UnsafeCell<Ledger<TASKS, PAGE>>,
    lock: L,
    source: S,
    on_overflow: fn(Overflow) -> !,
}

// SAFETY: the ledger is reached only with the lock held.
unsafe impl<const TASKS: usize, const PAGE: usize, S: Source, L: Lock> Sync
    for Pool<TASKS, PAGE, S, L>
{
}

const RECEIPT: usize = size_of::<Receipt>().next_multiple_of(ALIGN);

impl<const TASKS: usize, const PAGE: usize, L: Lock> Pool<TASKS, PAGE, NoSource, L> {
    /// A pool without tasks.
    ///
    /// `reserve` is what an interrupt and a context switch can push on a task's stack, at any
    /// moment: see [`RESERVE`](crate::RESERVE). `on_overflow` runs when a check cannot be met. On
    /// Cortex-M that is on the main stack, with interrupts masked.
    pub const fn new(reserve: usize, on_overflow: fn(Overflow) -> !) -> Self {
        Self::with_source(reserve, on_overflow, NoSource)
    }
}

impl<const TASKS: usize, const PAGE: usize, S: Source, L: Lock> Pool<TASKS, PAGE, S, L> {
    /// Like [`new`](Pool::new), with a `source`, such as `&HEAP`, for when no stack can lend.
    pub const fn with_source(reserve: usize, on_overflow: fn(Overflow) -> !, source: S) -> Self {
        const {
            assert!(1 <= TASKS && TASKS <= 255, "TASKS must be from 1 to 255");
            assert!(PAGE > 0 && PAGE.is_multiple_of(16), "PAGE must be a multiple of 16");
        }
        Self {
            ledger: UnsafeCell::new(Ledger::new(reserve)),
            lock: L::UNLOCKED,
            source,
            on_overflow,
        }
    }

    /// Adds a task that has not run yet. Its stack lends from now on. Linear in `TASKS`.
    ///
    /// # Safety
    ///
    /// - `stack` is valid for writes until the task is removed. Only the task uses it, from the
    ///   top down, and only while it is switched in. A frame that starts the task may lie there.
    /// - Outside its checks the task needs at most [`QUICK_BYTES`](crate::QUICK_BYTES).
    /// - The pool's `reserve` covers all that is pushed on the stack behind the task's back.
    /// - On Cortex-M the task runs in privileged thread mode, on the process stack.
    pub unsafe fn add_task(&self, stack: NonNull<[MaybeUninit<u8>]>) -> Result<Task, TaskError> {
        let start = stack.cast::<u8>().as_ptr().expose_provenance();
        let aligned = start.next_multiple_of(ALIGN)..(start + stack.len()) / ALIGN * ALIGN;
        self.with(|ledger| ledger.add(aligned))
    }

    /// Removes a task that has ended, after which its stack is the caller's again. Constant time.
    ///
    /// # Safety
    ///
    /// `task` is one of this pool's, and is never switched in again.
    pub unsafe fn remove_task(&self, task: Task) -> Result<(), TaskError> {
        self.with(|ledger| ledger.remove(task))
    }

    /// The scheduler is about to run `task` on this core. Constant time.
    ///
    /// # Safety
    ///
    /// `task` is one of this pool's, and is switched out. So is the task that this core ran last.
    /// No other task runs on this core until [`switch_out`](Self::switch_out). No check
    /// encloses this call.
    #[inline]
    pub unsafe fn switch_in(&'static self, task: Task) {
        let (limit, promise) = self.with(|ledger| ledger.resume(task));
        current::set(limit, promise, Some((self, task)));
    }

    /// The scheduler has stopped `task`. Constant time. Until the next
    /// [`switch_in`](Self::switch_in) every check passes, so tasks outside the pool can run too.
    ///
    /// # Safety
    ///
    /// `task` was switched in on this core, and `sp` is no higher than its stack pointer. No check
    /// encloses this call.
    #[inline]
    pub unsafe fn switch_out(&self, task: Task, sp: usize) {
        let promise = current::promise();
        current::set(0, usize::MAX, None);
        self.with(|ledger| ledger.suspend(task, sp, promise));
    }

    /// The lowest address of the stack that `task` is on: its own, or the pages that it has
    /// borrowed. Constant time.
    ///
    /// It is for a scheduler on ARMv8-M that loads PSPLIM from its record of a task at each switch:
    /// load this instead. One that saves and restores the register does not need it.
    pub fn stack_bottom(&self, task: Task) -> usize {
        self.with(|ledger| ledger.bottom_in_use(task))
    }

    /// Whether to borrow at all, which it does from the start. If not, a check only detects.
    pub fn set_sharing(&self, sharing: bool) {
        self.with(|ledger| ledger.sharing = sharing);
    }

    /// What it has lent. Constant time.
    pub fn stats(&self) -> PoolStats {
        self.with(|ledger| ledger.stats)
    }

    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn with<R>(&self, f: impl FnOnce(&mut Ledger<TASKS, PAGE>) -> R) -> R {
        // SAFETY: the lock keeps others out, and no `f` calls anything but the ledger.
        self.lock.with(|| f(unsafe { &mut *self.ledger.get() }))
    }

    #[cfg_attr(not(compact), inline(always))]
    fn layout(pages: usize) -> Option<Layout> {
        Layout::from_size_align(pages.checked_mul(PAGE)?, ALIGN).ok()
    }
}

impl<const TASKS: usize, const PAGE: usize, S: Source, L: Lock> Lender for Pool<TASKS, PAGE, S, L> {
    #[inline(never)]
    unsafe fn borrow(
        &self,
        task: Task,
        bytes: usize,
        sp: usize,
        promise: usize,
    ) -> Option<(usize, usize)> {
        let (count, loan, sharing) = self.with(|ledger| {
            let count = ledger.pages_for(bytes.saturating_add(RECEIPT));
            (count, ledger.lend(task, sp, promise, count), ledger.sharing)
        });
        let loan = match loan {
            Some(loan) => loan,
            None if sharing => {
                let bottom = self.source.take(Self::layout(count)?)?.as_ptr().expose_provenance();
                Loan { bottom, count, lender: None }
            }
            None => return None,
        };
        let (limit, receipt) = self.with(|ledger| ledger.enter(task, loan));
        let sp = loan.bottom + loan.count * PAGE - RECEIPT;
        // SAFETY: the pages are the task's now, and their end is aligned.
        unsafe { ptr::with_exposed_provenance_mut::<Receipt>(sp).write(receipt) };
        #[cfg(not(unix))]
        crate::arch::limit_stack_to(loan.bottom);
        Some((sp, limit))
    }

    #[inline(never)]
    unsafe fn give_back(&self, task: Task, sp: usize) -> usize {
        // SAFETY: `borrow` wrote it there, above all that has run on the pages.
        let receipt = unsafe { ptr::with_exposed_provenance::<Receipt>(sp).read() };
        let top = sp + RECEIPT;
        let (limit, bottom) = self.with(|ledger| ledger.leave(task, top, receipt));
        if receipt.lender.is_none() {
            // SAFETY: the source gave this block with this layout, and the task has left it.
            unsafe {
                let block = NonNull::new_unchecked(ptr::with_exposed_provenance_mut(bottom));
                self.source
                    .give_back(block, Layout::from_size_align_unchecked(top - bottom, ALIGN));
            }
        }
        limit
    }

    fn on_overflow(&self) -> fn(Overflow) -> ! {
        self.on_overflow
    }
}
