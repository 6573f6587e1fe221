//! Requests that name capabilities, or own whole cache lines.

use core::alloc::{GlobalAlloc, Layout};
use core::fmt;
use core::marker::PhantomData;
use core::ptr::NonNull;

use crate::allocator::{Exactly, or_null};
use crate::visits::{bytes_in, having};
use crate::{AllocError, Capabilities, Map, calls};

/// Allocates from the banks that have some capabilities. [`Banks::with`](crate::Banks::with) makes
/// one.
///
/// It is a `GlobalAlloc`, and with the feature `allocator-api2` an `Allocator`. Unless it owns
/// [whole lines](Self::whole_lines), the `Banks` of the same map can free and resize its blocks too. So
/// one that is not empty may become an ordinary `Box`, if the global allocator is that `Banks` without
/// a wrapper around it.
pub struct Handle<M> {
    needs: Capabilities,
    /// One less than the size of a line, which is a power of two. It is 0 if nothing is rounded.
    line_mask: usize,
    map: Exactly<M>,
}

impl<M: Map> Handle<M> {
    pub(crate) const fn new(needs: Capabilities) -> Self {
        Self { needs, line_mask: 0, map: PhantomData }
    }

    /// Rounds the start and the size of each block to cache lines of `LINE` bytes, which is 32 on a
    /// Cortex-M7. No other block and no data of a heap is then in those lines, so invalidating them
    /// harms nothing else.
    ///
    /// Such a block must be freed and resized through a handle with the same `LINE`, which rounds its
    /// layout again. A `LINE` that is not a power of two does not compile:
    ///
    /// ```compile_fail,E0080
    /// # use steadyheap_banks::{Banks, Capabilities, Handle, banks};
    /// # static SRAM: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();
    /// # banks! { struct Ram { banks: { SRAM: [Capabilities::DMA] }, plain: [SRAM] } }
    /// # static HEAP: Banks<Ram> = Banks::new();
    /// const BUFFERS: Handle<Ram> = HEAP.with(Capabilities::DMA).whole_lines::<24>();
    /// ```
    #[must_use]
    pub const fn whole_lines<const LINE: usize>(self) -> Self {
        const { assert!(LINE.is_power_of_two(), "the size of a line must be a power of two") };
        Self { line_mask: LINE - 1, ..self }
    }

    /// Allocates a block in the first bank that has the capabilities and room. A size of zero is
    /// allowed.
    ///
    /// The error is [`AllocError::NoSuchBank`] if no bank was declared with the capabilities. Otherwise
    /// it is [`AllocError::Exhausted`], also where those banks have no memory yet.
    #[inline]
    pub fn allocate(&self, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        let layout = self.admit(layout.size(), layout.align())?;
        // SAFETY: a rounded layout is not empty.
        let attempt = || unsafe { calls::attempt_with::<M>(layout, self.needs) };
        calls::with_hook::<M>(layout, self.needs, attempt).ok_or(AllocError::Exhausted)
    }

    /// Frees a block.
    ///
    /// # Safety
    ///
    /// `block` is a live block of these banks, and `layout` is its current layout. It came from a
    /// handle with the same lines as this one; `Banks` counts as one without lines.
    #[inline]
    pub unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the block was allocated with the same rounding, so its bank has it with this layout.
        unsafe {
            let (block, layout) = self.whole(block, layout);
            calls::release::<M>(block, layout)
        }
    }

    /// Resizes a block, and keeps its alignment and contents. It stays in its bank if that has the
    /// handle's capabilities and room, and otherwise moves to a bank that has. After an error the block
    /// is as it was.
    ///
    /// # Safety
    ///
    /// As for [`deallocate`](Self::deallocate).
    pub unsafe fn reallocate(
        &self,
        block: NonNull<u8>,
        layout: Layout,
        new_size: usize,
    ) -> Result<NonNull<u8>, AllocError> {
        let new = self.admit(new_size, layout.align())?;
        // SAFETY: the block was allocated with the same rounding, so its bank has it with the layout
        // `old`. `new` was rounded from the same alignment, and so is not empty.
        unsafe {
            let (block, old) = self.whole(block, layout);
            calls::reallocate::<M>(block, old, new, Some(self.needs)).ok_or(AllocError::Exhausted)
        }
    }

    /// Bytes in the free blocks of the banks that this handle may use.
    pub fn free(&self) -> usize {
        let set = if self.needs.is_empty() { M::__PLAIN } else { having::<M>(self.needs) };
        bytes_in::<M>(set).1
    }

    /// Rounds a size and an alignment up to whole lines, and to at least one byte. The size wraps only
    /// to 0.
    #[inline]
    fn round(&self, size: usize, align: usize) -> (usize, usize) {
        (
            (size.saturating_sub(1) | self.line_mask).wrapping_add(1),
            ((align - 1) | self.line_mask) + 1,
        )
    }

    /// Returns the rounded layout of a request, unless no amount of memory could serve it.
    #[inline]
    fn admit(&self, size: usize, align: usize) -> Result<Layout, AllocError> {
        if having::<M>(self.needs) == 0 {
            return Err(AllocError::NoSuchBank);
        }
        let (size, align) = self.round(size, align);
        match Layout::from_size_align(size, align) {
            Ok(layout) if size != 0 => Ok(layout),
            _ => Err(AllocError::Exhausted),
        }
    }

    /// Returns a block as its bank knows it. The caller's pointer may be good only for the bytes that
    /// it asked for, so the result has the provenance of the region, which each heap exposes.
    ///
    /// # Safety
    ///
    /// [`admit`](Self::admit) accepts `layout` with these lines.
    #[inline]
    unsafe fn whole(&self, block: NonNull<u8>, layout: Layout) -> (NonNull<u8>, Layout) {
        let (size, align) = self.round(layout.size(), layout.align());
        let block = core::ptr::with_exposed_provenance_mut(block.addr().get());
        // SAFETY: the address is not 0, and `admit` has made a layout of the same numbers.
        unsafe { (NonNull::new_unchecked(block), Layout::from_size_align_unchecked(size, align)) }
    }
}

impl<M> Clone for Handle<M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M> Copy for Handle<M> {}

impl<M> fmt::Debug for Handle<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line_mask + 1;
        f.debug_struct("Handle").field("needs", &self.needs).field("line", &line).finish()
    }
}

// SAFETY: a block covers its layout, since rounding only adds to the size and the alignment. The hook
// cannot unwind.
unsafe impl<M: Map> GlobalAlloc for Handle<M> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        or_null(Self::allocate(self, layout).ok())
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller passes a live block of this handle, which is not null, with its layout.
        unsafe { Self::deallocate(self, NonNull::new_unchecked(block), layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller passes a live block of this handle, which is not null, with its layout.
        or_null(unsafe { self.reallocate(NonNull::new_unchecked(block), layout, new_size) }.ok())
    }
}

// SAFETY: blocks lie in the banks, which are statics, and a copy of a handle has the same lines.
steadyheap_common::impl_allocator!(unsafe [M: Map] Handle<M>, |handle| handle);
