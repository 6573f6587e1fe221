//! The 32-bit addresses that heaps compute with.
//!
//! A heap keeps addresses and sizes in 32 bits on every target, so a 64-bit host places blocks
//! exactly as a 32-bit chip does. On a chip an address is normally the value of the pointer.
//! `made_up.rs` has the addresses of the heaps whose pointers do not fit.

/// An address in a region. It is at least [`LOWEST_ADDR`].
pub type Addr = u32;

/// No region starts below this address, so a heap may store a smaller number in place of one.
pub const LOWEST_ADDR: Addr = 128;

/// A hardened heap can store only values below this, and so its addresses are below it too.
pub const CODE_LIMIT: u32 = 1 << 30;

/// How an [`Addr`] relates to a pointer. A value of the type is what a region must remember in
/// order to convert between the two.
pub trait Addressing: Copy + Send {
    /// Whether an address is the same number as the pointer.
    const REAL: bool;
    /// The value for a slot that holds no region. All its bytes are zero.
    const NONE: Self;

    /// Makes the value for a region whose first byte has the address `start`.
    fn new(start: Addr) -> Self;

    /// Returns the address of the region's first byte, given the field `anchor` of its `Region`.
    fn start(self, anchor: *mut u8) -> Addr;
}

/// The addressing in which an address is the value of the pointer.
#[cfg(target_pointer_width = "32")]
#[derive(Clone, Copy)]
pub struct Real;

#[cfg(target_pointer_width = "32")]
impl Addressing for Real {
    const REAL: bool = true;
    const NONE: Self = Self;

    #[inline]
    fn new(_start: Addr) -> Self {
        Self
    }

    #[inline]
    fn start(self, anchor: *mut u8) -> Addr {
        anchor.addr() as Addr
    }
}
