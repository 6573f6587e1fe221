//! Hints to the compiler.

/// Returns `place`, with its address hidden from the optimiser. In a long function it otherwise
/// builds the address of a static anew for most accesses, at two instructions each.
#[inline]
pub fn in_register<T>(place: &mut T) -> &mut T {
    #[cfg(target_arch = "arm")]
    {
        let pointer: *mut T = place;
        let mut address = pointer.expose_provenance();
        // SAFETY: the assembly is empty, so the address is that of `place`, which stays borrowed.
        unsafe {
            core::arch::asm!("/* {} */", inout(reg) address, options(nomem, nostack, preserves_flags));
            &mut *core::ptr::with_exposed_provenance_mut(address)
        }
    }
    #[cfg(not(target_arch = "arm"))]
    place
}

/// Tells the compiler that this path is rare. `core` has such a function only from Rust 1.95.
#[cold]
#[inline(always)]
pub const fn cold_path() {}

/// Keeps the branch that it stands in a branch. The compiler otherwise computes both sides and
/// selects one, which takes twice the instructions on a processor that cannot select.
#[inline(always)]
pub(super) fn keep_branch() {
    #[cfg(any(target_arch = "arm", target_arch = "riscv32"))]
    // SAFETY: the assembly is empty.
    unsafe {
        core::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

/// Returns `value`, of which the optimiser then knows nothing.
#[inline(always)]
pub fn hidden(value: u32) -> u32 {
    #[cfg(target_arch = "arm")]
    {
        let mut value = value;
        // SAFETY: the assembly is empty.
        unsafe {
            core::arch::asm!("/* {} */", inout(reg) value, options(pure, nomem, nostack, preserves_flags))
        };
        value
    }
    #[cfg(not(target_arch = "arm"))]
    value
}

/// Returns a pointer to the word that lies `index` words from `first`. The dev profile avoids
/// `offset`, whose checks would take more stack there than any function of a heap.
///
/// # Safety
///
/// `first` and that word lie in one object.
#[inline(always)]
pub unsafe fn word_at(first: *const u32, index: isize) -> *mut u32 {
    // SAFETY: the caller promises that the offset stays within the object.
    (if cfg!(dev) { first.wrapping_offset(index) } else { unsafe { first.offset(index) } })
        as *mut u32
}
