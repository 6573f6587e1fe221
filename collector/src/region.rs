//! Memory for values that do not escape.

use core::alloc::Layout;
use core::cell::Cell;
use core::ptr::NonNull;

use crate::error::Error;

/// A block that is handed out in order, from [`Mutator::scope`](crate::Mutator::scope).
///
/// Its values may refer to objects, and to one another. The borrow checker sees to it that none outlives
/// the scope, and that no object refers to one. They cannot have destructors.
pub struct Region {
    next: Cell<NonNull<u8>>,
    left: Cell<usize>,
}

impl Region {
    /// # Safety
    ///
    /// Those bytes are its own for as long as it lives.
    pub(crate) unsafe fn new(start: NonNull<u8>, bytes: usize) -> Self {
        Self { next: Cell::new(start), left: Cell::new(bytes) }
    }

    /// Puts `value` into the region, in constant time and without a critical section.
    #[inline]
    #[allow(clippy::mut_from_ref, reason = "each call has bytes of its own")]
    pub fn alloc<T>(&self, value: T) -> Result<&mut T, Error> {
        let mut place = self.take::<T>(1)?;
        // SAFETY: the place is new, and holds a `T`.
        unsafe {
            place.write(value);
            Ok(place.as_mut())
        }
    }

    /// The same for a slice of `element(0)` to `element(len - 1)`.
    #[allow(clippy::mut_from_ref, reason = "each call has bytes of its own")]
    pub fn alloc_slice<T>(
        &self,
        len: usize,
        mut element: impl FnMut(usize) -> T,
    ) -> Result<&mut [T], Error> {
        let first = self.take::<T>(len)?;
        // SAFETY: the place is new, and holds that many.
        unsafe {
            (0..len).for_each(|at| first.add(at).write(element(at)));
            Ok(NonNull::slice_from_raw_parts(first, len).as_mut())
        }
    }

    #[inline]
    fn take<T>(&self, len: usize) -> Result<NonNull<T>, Error> {
        const { assert!(!core::mem::needs_drop::<T>(), "a value in a region cannot have a destructor") };
        let size = Layout::array::<T>(len).map_err(|_| Error::RegionFull)?.size();
        let gap = self.next.get().addr().get().wrapping_neg() % align_of::<T>();
        self.left.set(self.left.get().checked_sub(gap + size).ok_or(Error::RegionFull)?);
        // SAFETY: so many bytes were left.
        unsafe { Ok(self.next.replace(self.next.get().add(gap + size)).add(gap).cast()) }
    }
}
