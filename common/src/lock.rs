//! Mutual exclusion for a heap.

/// Lets one caller at a time into a heap.
///
/// # Safety
///
/// Closures passed to [`with`](Self::with) from different threads, cores or interrupt handlers
/// never overlap, and each sees the writes of those before it.
pub unsafe trait Lock: Sync {
    /// The lock, not held. If it is all zero, a static heap lands in `.bss`.
    const UNLOCKED: Self;

    /// Runs `f` once, with the lock held.
    fn with<R>(&self, f: impl FnOnce() -> R) -> R;
}

/// The default lock: the program's `critical-section` implementation.
///
/// Interrupt handlers may allocate under it, except those that it cannot mask: on Cortex-M, NMI
/// and HardFault. If several cores share the heap, the implementation must keep the other cores out
/// too, which that of `cortex-m`'s feature `critical-section-single-core` does not.
#[derive(Debug)]
#[non_exhaustive]
pub struct CriticalSection;

// SAFETY: critical sections exclude one another, and order memory as a mutex does.
unsafe impl Lock for CriticalSection {
    const UNLOCKED: Self = Self;

    /// Does what `critical_section::with` does. Calling that would add two frames to the stack in
    /// an unoptimised build.
    #[inline(always)]
    fn with<R>(&self, f: impl FnOnce() -> R) -> R {
        // SAFETY: the guard ends the section once, and after any that `f` has begun.
        let _guard = Section(unsafe { critical_section::acquire() });
        f()
    }
}

/// A critical section that has begun.
struct Section(critical_section::RestoreState);

impl Drop for Section {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the state is that of the innermost section.
        unsafe { critical_section::release(self.0) }
    }
}

#[cfg(all(feature = "spin", target_has_atomic = "8"))]
pub use spinning::Spin;

#[cfg(all(feature = "spin", target_has_atomic = "8"))]
mod spinning {
    use spin::mutex::SpinMutex;

    /// A spin lock, for hosts, and for cores on which nothing that uses the heap preempts anything
    /// else that does. Needs the `spin` feature and a target with compare-and-swap.
    ///
    /// It masks no interrupt, so **it hangs if an interrupt handler allocates or frees** while its
    /// own core holds the lock. So does a task that has preempted the holder by priority. Between
    /// cores, the wait has no bound.
    ///
    /// Where that can happen, keep [`CriticalSection`](super::CriticalSection) with an implementation
    /// for several cores, or mask interrupts around this lock:
    ///
    /// ```
    /// # mod cortex_m { pub mod interrupt { pub fn free<R>(f: impl FnOnce(()) -> R) -> R { f(()) } } }
    /// use steadyheap_common::{Lock, Spin};
    ///
    /// struct MaskedSpin(Spin);
    ///
    /// // SAFETY: `Spin` keeps every other context out.
    /// unsafe impl Lock for MaskedSpin {
    ///     const UNLOCKED: Self = Self(Spin::UNLOCKED);
    ///
    ///     fn with<R>(&self, f: impl FnOnce() -> R) -> R {
    ///         cortex_m::interrupt::free(|_| self.0.with(f))
    ///     }
    /// }
    /// ```
    #[derive(Debug)]
    pub struct Spin(SpinMutex<(), Relax>);

    // SAFETY: the guard of the mutex lives until `f` returns.
    unsafe impl super::Lock for Spin {
        const UNLOCKED: Self = Self(SpinMutex::new(()));

        #[inline(always)]
        fn with<R>(&self, f: impl FnOnce() -> R) -> R {
            let _guard = self.0.lock();
            f()
        }
    }

    struct Relax;

    impl spin::RelaxStrategy for Relax {
        #[inline]
        fn relax() {
            #[cfg(loom)]
            loom::thread::yield_now();
            #[cfg(not(loom))]
            core::hint::spin_loop();
        }
    }
}
