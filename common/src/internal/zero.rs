//! Clearing memory.

/// Sets `count` integers from `first` to zero. On a chip that is a loop of our own, as each routine
/// of the compiler's library takes some 200 bytes of flash.
///
/// # Safety
///
/// `first` is aligned, and valid for writes of `count` values.
#[inline(always)]
pub(crate) unsafe fn zero<T: Default>(first: *mut T, mut count: usize) {
    if cfg!(target_os = "none") {
        while count != 0 {
            count -= 1;
            // SAFETY: this is one of the `count` values. The write is volatile, or the compiler
            // would turn the loop into a call of its own routine.
            unsafe { first.wrapping_add(count).write_volatile(T::default()) };
        }
    } else {
        // SAFETY: the caller promises that these values may be written.
        unsafe { first.write_bytes(0, count) };
    }
}
