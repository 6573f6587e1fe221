//! A static that can be lent, and the way to its contents.

use core::cell::UnsafeCell;
use core::fmt;
use core::mem::MaybeUninit;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

use bytemuck::Pod;

use crate::error::TakeError;
use crate::lender::{Lender, State};

/// A large static whose memory can be borrowed while nobody holds its [`Guard`], once it is
/// [enlisted](crate::Reclaim::enlist). It holds plain data, without pointers or padding:
///
/// ```compile_fail,E0277
/// static NAMES: steadyheap_reclaim::Reclaimable<[&str; 9]> = steadyheap_reclaim::Reclaimable::dead();
/// ```
pub struct Reclaimable<T: Pod> {
    pub(crate) lender: Lender,
    value: Aligned<T>,
}

#[repr(C, align(8))]
struct Aligned<T>(UnsafeCell<MaybeUninit<T>>);

// SAFETY: the lender gives the value to one context at a time.
unsafe impl<T: Pod + Send + Sync> Sync for Reclaimable<T> {}

impl<T: Pod> Reclaimable<T> {
    /// One whose contents are live.
    pub const fn new(value: T) -> Self {
        let value = Aligned(UnsafeCell::new(MaybeUninit::new(value)));
        Self { lender: Lender::new(State::Idle), value }
    }

    /// One whose contents are dead. It is all zero, and lands in `.bss`.
    pub const fn dead() -> Self {
        let value = Aligned(UnsafeCell::new(MaybeUninit::zeroed()));
        Self { lender: Lender::new(State::Dead), value }
    }

    /// The contents: as they were left, or all zero if they were dead. Constant time, unless they
    /// must be zeroed or restored, which happens outside the lock.
    pub fn take(&'static self) -> Result<Guard<T>, TakeError> {
        // SAFETY: these are its bytes.
        unsafe { self.lender.take(self.bytes()) }.map(|()| Guard(self))
    }

    /// Says when it will be needed next, on any clock that all statics share. Among dead statics,
    /// and among idle ones, that with the latest time is borrowed first. At the start it is 0.
    pub fn set_next_use(&self, time: u32) {
        self.lender.set_next_use(time);
    }

    pub(crate) fn bytes(&self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(NonNull::from(&self.value.0).cast(), size_of::<T>())
    }
}

/// The contents of a [`Reclaimable`]. When it is dropped they are idle: kept, and compressed if need be.
pub struct Guard<T: Pod>(&'static Reclaimable<T>);

impl<T: Pod> Guard<T> {
    /// Says that the contents are dead, so that the static can be lent whole.
    pub fn discard(guard: Self) {
        Self::into_static(guard).lender.release(State::Dead, false);
    }

    /// The static, which stays in use.
    pub(crate) fn into_static(guard: Self) -> &'static Reclaimable<T> {
        core::mem::ManuallyDrop::new(guard).0
    }
}

impl<T: Pod> Deref for Guard<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the guard owns the bytes, which are initialised, and any make a `T`.
        unsafe { self.0.bytes().cast().as_ref() }
    }
}

impl<T: Pod> DerefMut for Guard<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as in `deref`.
        unsafe { self.0.bytes().cast().as_mut() }
    }
}

impl<T: Pod> Drop for Guard<T> {
    fn drop(&mut self) {
        self.0.lender.release(State::Idle, false);
    }
}

impl<T: Pod + fmt::Debug> fmt::Debug for Guard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
