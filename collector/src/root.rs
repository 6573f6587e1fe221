//! What keeps objects alive.

use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr::NonNull;

use steadyheap_common::{Guard, RawHeap};

use crate::error::Error;
use crate::gc::Brand;
use crate::mutator::Mutator;
use crate::trace::Trace;

/// Names the type of a domain's root. What cannot be reached from the root is garbage.
pub trait Roots {
    /// Usually a struct of [`Field`](crate::Field)s.
    type Root<'gc>: Trace<'gc> + 'gc;
}

/// A reference to a domain's root.
// It does not name the root's type. A closure whose signature did could assume that type's bounds, and
// those can be made to say that `'gc` is `'static`.
pub struct Root<'gc, R> {
    pub(crate) payload: NonNull<u8>,
    marks: PhantomData<(Brand<'gc>, *mut R)>,
}

impl<'gc, R: Roots> Root<'gc, R> {
    /// Allocates one, for [`Domain::set_root`](crate::Domain::set_root).
    pub fn new<A: RawHeap, G: Guard>(
        mutator: &Mutator<'gc, A, G>,
        value: R::Root<'gc>,
    ) -> Result<Self, Error> {
        // SAFETY: it is such an object.
        mutator.alloc(value).map(|object| unsafe { Self::at(object.payload()) })
    }

    /// The value, for as long as the domain is being mutated.
    #[inline]
    pub fn value(this: Self) -> &'gc R::Root<'gc> {
        // SAFETY: by the contract of `at`. Objects are only ever shared.
        unsafe { this.payload.cast().as_ref() }
    }
}

impl<R> Root<'_, R> {
    /// # Safety
    ///
    /// `payload` is that of an object of the root's type, which stays for `'gc`.
    pub(crate) unsafe fn at(payload: NonNull<u8>) -> Self {
        Self { payload, marks: PhantomData }
    }
}

impl<'gc, R: Roots> Deref for Root<'gc, R> {
    type Target = R::Root<'gc>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        Self::value(*self)
    }
}

impl<R> Clone for Root<'_, R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R> Copy for Root<'_, R> {}
