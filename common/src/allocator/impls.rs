//! The macros that implement the `Allocator` traits. Those of a trait that is off expand to nothing.

#[cfg(feature = "allocator-api2")]
pub use {allocator_api2::alloc as api2_04, allocator_api2_02::alloc as api2_02};

/// Implements each enabled `Allocator` trait for a type, by the calls of the `&impl GlobalAlloc`
/// that the expression gives.
///
/// # Safety
///
/// Its blocks stay valid when a value of the type is moved, and every copy of the value can free them.
#[doc(hidden)]
#[macro_export]
macro_rules! impl_allocator {
    (unsafe $($input:tt)*) => {
        $crate::__impl_core_allocator!($($input)*);
        $crate::__impl_api2_allocators!($($input)*);
    };
}

/// Writes one `impl`, of the `Allocator` trait in `$module`. It applies only if `overlap::Actual`
/// is the type `$case`; [`overlap`](super::overlap) explains why.
#[doc(hidden)]
#[macro_export]
#[cfg_attr(unstable_allocator, allow_internal_unstable(allocator_api))]
macro_rules! __impl_one_allocator {
    (
        [$($module:tt)*] $case:ident [$($generics:tt)*] $type:ty, |$this:ident| $heap:expr
    ) => {
        const _: () = {
            use ::core::{alloc::Layout, ptr::NonNull};
            use $($module)*::{AllocError, Allocator};
            use $crate::allocator::{allocate, deallocate, grow_zeroed, overlap, resize};

            type Block = Result<NonNull<[u8]>, AllocError>;

            // SAFETY: blocks come from a `GlobalAlloc`, and the contract of `impl_allocator!`
            // covers what this trait asks beyond that one.
            unsafe impl<$($generics)*> Allocator for $type
            where
                overlap::Actual: overlap::Is<Self, Same = overlap::$case>,
            {
                #[inline]
                fn allocate(&self, layout: Layout) -> Block {
                    let $this = self;
                    allocate($heap, layout).ok_or(AllocError)
                }

                #[inline]
                unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
                    let $this = self;
                    let heap = $heap;
                    // SAFETY: the contract is the same.
                    unsafe { deallocate(heap, block, layout) }
                }

                $crate::__resizing_methods!(
                    |$this| $heap, grow: resize, grow_zeroed: grow_zeroed, shrink: resize
                );
            }
        };
    };
}

/// Writes the resizing methods of such an `impl`. Each is named with the function that does its
/// work.
#[doc(hidden)]
#[macro_export]
#[cfg_attr(unstable_allocator, allow_internal_unstable(allocator_api))]
macro_rules! __resizing_methods {
    (|$this:ident| $heap:expr, $($method:ident: $function:ident),*) => {$(
        #[inline]
        unsafe fn $method(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Block {
            let $this = self;
            let heap = $heap;
            // SAFETY: the contract is the same.
            unsafe { $function(heap, block, old, new) }.ok_or(AllocError)
        }
    )*};
}

#[cfg(all(feature = "allocator_api", unstable_allocator))]
#[doc(hidden)]
#[macro_export]
#[allow_internal_unstable(allocator_api)]
macro_rules! __impl_core_allocator {
    ($($input:tt)*) => { $crate::__impl_one_allocator!([::core::alloc] Actual $($input)*); };
}

#[cfg(not(all(feature = "allocator_api", unstable_allocator)))]
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_core_allocator {
    ($($input:tt)*) => {};
}

#[cfg(feature = "allocator-api2")]
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_api2_allocators {
    ($($input:tt)*) => {
        $crate::__impl_one_allocator!([$crate::allocator::impls::api2_04] Actual $($input)*);
        $crate::__impl_one_allocator!([$crate::allocator::impls::api2_02] Apart $($input)*);
    };
}

#[cfg(not(feature = "allocator-api2"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_api2_allocators {
    ($($input:tt)*) => {};
}
