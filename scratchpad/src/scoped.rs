//! Buffers that live for a call.

use core::cell::{Cell, UnsafeCell};
use core::error::Error;
use core::fmt;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use bytemuck::Zeroable;
use critical_section::Mutex;

use crate::candidate::{Candidate, Slot, State};
use crate::layout::PHASES;

/// The phase whose buffers are in the fast RAM, and how many those are.
static TENANTS: Mutex<Cell<(u32, usize)>> = Mutex::new(Cell::new((0, 0)));

/// A buffer that is needed only during a call. Buffers of different phases, 0 to 31, share fast RAM.
///
/// If one of another phase is in use there after all, this one runs in its home, so a wrong phase
/// costs only time.
pub struct Scoped<T, const PHASE: u32> {
    slot: Slot,
    home: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: one context at a time has a value there.
unsafe impl<T: Send, const PHASE: u32> Sync for Scoped<T, PHASE> {}

/// The buffer is in use already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct InUse;

impl fmt::Display for InUse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the buffer is in use already")
    }
}

impl Error for InUse {}

/// Ends a use, also on a panic.
struct Lease<'a> {
    slot: &'a Slot,
    fast: Option<NonNull<u8>>,
}

impl<'a> Lease<'a> {
    fn new(slot: &'a Slot, phase: u32) -> Result<Self, InUse> {
        critical_section::with(|token| {
            let (tenant, count) = TENANTS.borrow(token).get();
            let fast = slot.take(token).ok_or(InUse)?.filter(|_| count == 0 || tenant == phase);
            if fast.is_some() {
                TENANTS.borrow(token).set((phase, count + 1));
            }
            Ok(Self { slot, fast })
        })
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        critical_section::with(|token| {
            self.slot.state(token).update(|state| State { is_taken: false, ..state });
            TENANTS
                .borrow(token)
                .update(|(phase, count)| (phase, count - usize::from(self.fast.is_some())));
        });
    }
}

impl<T: Zeroable + Copy, const PHASE: u32> Default for Scoped<T, PHASE> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Zeroable + Copy, const PHASE: u32> Scoped<T, PHASE> {
    /// It lands in `.bss`.
    pub const fn new() -> Self {
        const { assert!(PHASE < PHASES as u32, "a phase is from 0 to 31") };
        Self { slot: Slot::new(), home: UnsafeCell::new(MaybeUninit::uninit()) }
    }

    /// Runs `f` on the buffer, which is zeroed first, outside the lock.
    #[inline]
    pub fn with<R>(&self, f: impl FnOnce(&mut T) -> R) -> Result<R, InUse> {
        let lease = Lease::new(&self.slot, PHASE)?;
        let place: *mut T = lease.fast.map_or(self.home.get().cast(), |fast| fast.as_ptr().cast());
        // SAFETY: the lease keeps out other uses of the buffer, and of its room; zeros make a `T`.
        Ok(f(unsafe {
            place.write_bytes(0, 1);
            &mut *place
        }))
    }

    #[doc(hidden)]
    pub const fn __candidate(&'static self, name: &'static str) -> Candidate {
        Candidate::of(name, self.home.get(), PHASE, &self.slot)
    }
}
