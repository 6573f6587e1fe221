//! What the exported functions do. Not public API.
//!
//! ```text
//! | padding | header | the user's bytes |
//! ^ block            ^ what C gets
//! ```

use core::alloc::{GlobalAlloc, Layout};
use core::ffi::{c_int, c_void};
use core::ptr::{self, NonNull};

use steadyheap_common::{Counting, Geometry, Hook, Lock, LockedArrayHeap, LockedHeap, PlacingHeap};

/// That of C's `max_align_t`.
const ALIGN: usize = if cfg!(target_arch = "arm") { 8 } else { 16 };

const ENOMEM: c_int = 12;
const EINVAL: c_int = 22;

#[derive(Clone, Copy)]
struct Header {
    /// Of the whole block.
    size: usize,
    align_log2: u8,
    /// Of the bytes in front of the user's.
    front_log2: u8,
}

const _: () = assert!(size_of::<Header>() <= ALIGN);

impl Header {
    /// For `size` bytes behind `front`. Both that and `align` are powers of two.
    #[cfg_attr(not(compact), inline(always))]
    fn new(size: usize, front: usize, align: usize) -> Option<Self> {
        // A layout's size, rounded up to its alignment, fits an `isize`.
        let size = size.checked_add(front)?;
        if size > isize::MIN as usize - align {
            return None;
        }
        let (align_log2, front_log2) = (align.trailing_zeros() as u8, front.trailing_zeros() as u8);
        Some(Self { size, align_log2, front_log2 })
    }

    #[cfg_attr(not(compact), inline(always))]
    fn front(self) -> usize {
        1 << self.front_log2
    }

    #[cfg_attr(not(compact), inline(always))]
    fn layout(self) -> Layout {
        // SAFETY: `new` has checked the size, and the alignment is a power of two.
        unsafe { Layout::from_size_align_unchecked(self.size, 1 << self.align_log2) }
    }

    /// Returns the user's bytes, or null.
    ///
    /// # Safety
    ///
    /// `block` is null, or a new block of this header's layout.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn put(self, block: *mut u8) -> *mut c_void {
        if block.is_null() {
            return ptr::null_mut();
        }
        // SAFETY: the front is part of the block, holds a header, and ends aligned.
        unsafe {
            let bytes = block.add(self.front());
            bytes.cast::<Self>().sub(1).write(self);
            bytes.cast()
        }
    }

    /// Returns the header and the block.
    ///
    /// # Safety
    ///
    /// `bytes` came from `put`, and are live.
    #[cfg_attr(not(compact), inline(always))]
    unsafe fn get(bytes: *mut c_void) -> (Self, *mut u8) {
        // SAFETY: `put` wrote it.
        unsafe {
            let header = bytes.cast::<Self>().sub(1).read();
            (header, bytes.cast::<u8>().sub(header.front()))
        }
    }
}

/// C's `aligned_alloc`, and with an alignment of 1, `malloc`.
#[inline]
pub fn aligned_alloc(heap: &impl GlobalAlloc, align: usize, size: usize) -> *mut c_void {
    if !align.is_power_of_two() {
        return ptr::null_mut();
    }
    let front = align.max(ALIGN);
    match Header::new(size, front, front) {
        // SAFETY: the layout is not empty, since it has a front.
        Some(header) => unsafe { header.put(heap.alloc(header.layout())) },
        None => ptr::null_mut(),
    }
}

/// C's `calloc`.
pub fn calloc(heap: &impl GlobalAlloc, count: usize, size: usize) -> *mut c_void {
    match count.checked_mul(size).and_then(|size| Header::new(size, ALIGN, ALIGN)) {
        // SAFETY: the layout is not empty, since it has a front.
        Some(header) => unsafe { header.put(heap.alloc_zeroed(header.layout())) },
        None => ptr::null_mut(),
    }
}

/// C's `free`.
///
/// # Safety
///
/// `bytes` is null, or came from these calls on `heap` and is live.
#[inline]
pub unsafe fn free(heap: &impl GlobalAlloc, bytes: *mut c_void) {
    if !bytes.is_null() {
        // SAFETY: the header has the block's layout.
        unsafe {
            let (header, block) = Header::get(bytes);
            heap.dealloc(block, header.layout());
        }
    }
}

/// C's `realloc`.
///
/// # Safety
///
/// As for [`free`].
pub unsafe fn realloc(heap: &impl GlobalAlloc, bytes: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: the contract is the same.
    unsafe {
        if size == 0 && !bytes.is_null() {
            free(heap, bytes);
            return ptr::null_mut();
        }
        resize(heap, bytes, size)
    }
}

/// newlib's `_realloc_r`. Its callers take null to mean that the block is still theirs, and `reallocf`
/// then frees it. So this never frees, and a size of 0 is one like any other.
///
/// # Safety
///
/// As for [`free`].
pub unsafe fn resize(heap: &impl GlobalAlloc, bytes: *mut c_void, size: usize) -> *mut c_void {
    if bytes.is_null() {
        return aligned_alloc(heap, 1, size);
    }
    // SAFETY: the old header has the block's layout, and the new one a valid size.
    unsafe {
        let (old, block) = Header::get(bytes);
        match Header::new(size, old.front(), old.layout().align()) {
            Some(new) => new.put(heap.realloc(block, old.layout(), new.size)),
            None => ptr::null_mut(),
        }
    }
}

/// The size that was asked for.
///
/// # Safety
///
/// As for [`free`].
pub unsafe fn usable_size(bytes: *mut c_void) -> usize {
    // SAFETY: it is live.
    let header = (!bytes.is_null()).then(|| unsafe { Header::get(bytes) }.0);
    header.map_or(0, |header| header.size - header.front())
}

/// POSIX's `posix_memalign`.
pub fn posix_memalign(
    heap: &impl GlobalAlloc,
    align: usize,
    size: usize,
    put: impl FnOnce(*mut c_void),
) -> c_int {
    if !align.is_power_of_two() || align < size_of::<usize>() {
        return EINVAL;
    }
    NonNull::new(aligned_alloc(heap, align, size)).map_or(ENOMEM, |bytes| {
        put(bytes.as_ptr());
        0
    })
}

/// Sets newlib's `errno` if `bytes` is null.
///
/// # Safety
///
/// `context` is null or newlib's `struct _reent`, which starts with `errno`.
pub unsafe fn or_errno(context: *mut c_int, bytes: *mut c_void) -> *mut c_void {
    if bytes.is_null() && !context.is_null() {
        // SAFETY: by the contract.
        unsafe { context.write(ENOMEM) };
    }
    bytes
}

/// A heap that places blocks in cache sets.
pub trait InSet {
    /// C's `steadyheap_alloc_in_set`.
    fn c_alloc_in_set(&'static self, align: usize, size: usize, set: usize) -> *mut c_void;
}

impl<A: PlacingHeap, L: Lock, C: Counting, H: Hook> InSet for LockedHeap<A, L, C, H> {
    fn c_alloc_in_set(&'static self, align: usize, size: usize, set: usize) -> *mut c_void {
        let (line, sets, front) = (A::Geometry::LINE, A::Geometry::SETS, align.max(ALIGN));
        if !align.is_power_of_two() || set >= sets {
            return ptr::null_mut();
        }
        // A short front shares its line with the user's first byte. A long one is whole lines.
        let (block_align, block_set) = match front / line {
            0 => (2 * front, set),
            lines => (front, set.wrapping_sub(lines) % sets),
        };
        let Some(header) = Header::new(size, front, block_align) else { return ptr::null_mut() };
        let block = self.alloc_in_set(header.layout(), block_set);
        // SAFETY: it is new, and of that layout.
        unsafe { header.put(block.map_or(ptr::null_mut(), NonNull::as_ptr)) }
    }
}

impl<const N: usize, A: PlacingHeap, L: Lock, C: Counting, H: Hook> InSet
    for LockedArrayHeap<N, A, L, C, H>
{
    fn c_alloc_in_set(&'static self, align: usize, size: usize, set: usize) -> *mut c_void {
        self.heap().c_alloc_in_set(align, size, set)
    }
}

impl<A: InSet> InSet for steadyheap_common::Wiped<A> {
    fn c_alloc_in_set(&'static self, align: usize, size: usize, set: usize) -> *mut c_void {
        self.inner().c_alloc_in_set(align, size, set)
    }
}
