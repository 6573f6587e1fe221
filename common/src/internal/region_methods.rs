//! The methods of `RawHeap` that are the same in every heap that is built on a `Store`.

/// Writes the items of an `impl RawHeap` that add regions and report the byte counts. The heap has
/// a field `memory` of the type `$store`, and a `MAX_REGION` of at most 2^31.
///
/// # Safety
///
/// The heap has a method `unsafe fn file_new<const MERGES: bool>(&mut self, blocks: Span)`, which
/// makes free blocks of `blocks`. It demands no more than this:
///
/// - `memory` has just returned `blocks`, which have at least `Shape::CELL` bytes;
/// - their region has at most `MAX_REGION` bytes;
/// - `MERGES` is true if the region already has blocks in front of them.
#[doc(hidden)]
#[macro_export]
macro_rules! __region_methods {
    (unsafe $store:ty) => {
        const MIN_REGION: usize = <$store>::MIN_REGION;

        fn accepts(&self, region: ::core::ptr::NonNull<[u8]>) -> Result<(), $crate::RegionError> {
            self.memory.accepts(region, Self::MAX_REGION)
        }

        unsafe fn format(region: ::core::ptr::NonNull<[u8]>) {
            // SAFETY: the caller promises that the region was accepted, and is valid for writes.
            unsafe { <$store>::format(region) }
        }

        unsafe fn adopt(
            &mut self,
            region: ::core::ptr::NonNull<[u8]>,
        ) -> Result<(), $crate::RegionError> {
            // SAFETY: the caller promises that the region is formatted, and gives it up.
            let blocks = unsafe { self.memory.adopt(region, Self::MAX_REGION) }?;
            // SAFETY: these are all the blocks of the new region, so none lies in front of them.
            unsafe { self.file_new::<false>(blocks) };
            Ok(())
        }

        unsafe fn add_front(
            &mut self,
            region: ::core::ptr::NonNull<[u8]>,
        ) -> Result<Option<::core::ptr::NonNull<[u8]>>, $crate::RegionError> {
            // SAFETY: the caller promises that the region is valid for writes, and gives it up.
            let front = unsafe { self.memory.add_front(region, Self::MAX_REGION) }?;
            // SAFETY: the store has just returned these blocks. They have nothing to merge with,
            // but this call and `add_rest` then share one copy of the code.
            unsafe { self.file_new::<true>(front.blocks) };
            Ok(front.unzeroed)
        }

        unsafe fn add_rest(&mut self, region: ::core::ptr::NonNull<[u8]>) {
            // SAFETY: the caller promises that it has zeroed the bytes which `add_front` returned
            // for this region, and that this is the first call since.
            let blocks = unsafe { self.memory.add_rest(region) };
            // SAFETY: the store has just returned these blocks, and they may merge with the front.
            unsafe { self.file_new::<true>(blocks) };
        }

        #[inline]
        fn used(&self) -> usize {
            self.memory.used() as usize
        }

        #[inline]
        fn free(&self) -> usize {
            self.memory.free() as usize
        }
    };
}

/// Writes the methods of an `impl RawHeap` that extend the last region, for a heap as above whose
/// shape is not natural.
///
/// # Safety
///
/// `$file` is an `unsafe fn(&mut Self, blocks: Span)` that makes free blocks of `blocks`. It demands
/// only that `memory` has just returned them from an extension, and that they are not empty.
#[doc(hidden)]
#[macro_export]
macro_rules! __extend_method {
    (unsafe $file:path) => {
        unsafe fn extend(&mut self, bytes: usize) -> Result<(), $crate::RegionError> {
            // SAFETY: the contract is the same, and each step is taken on this heap.
            $crate::internal::Extension::run(bytes, |request| unsafe {
                self.__extend_step(request)
            })
        }

        #[inline]
        unsafe fn __extend_step(
            &mut self,
            request: &mut $crate::internal::Extension,
        ) -> Result<bool, $crate::RegionError> {
            // SAFETY: the contract is the same, and all regions are added with this limit.
            let Some(blocks) = unsafe { self.memory.extend(request, Self::MAX_REGION) }? else {
                return Ok(false);
            };
            if blocks.len != 0 {
                // SAFETY: the store has just returned these blocks.
                unsafe { $file(self, blocks) };
            }
            Ok(true)
        }
    };
}
