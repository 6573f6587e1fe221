//! The geometry of a data cache.

use core::ops::Range;

/// How addresses map to the sets of a data cache. [`Cache`] is the one implementation.
///
/// A cache holds memory in *lines*. Each line of memory can be kept in only one *set* of the cache,
/// and consecutive lines map to consecutive sets. So data in different sets never evict one
/// another.
pub trait Geometry: sealed::Sealed + 'static {
    /// The number of sets.
    const SETS: usize;

    /// Bytes in a line.
    const LINE: usize;

    /// Bytes in a *way*, which is one line of each set. Addresses that are this far apart map to
    /// the same set.
    const WAY: usize = Self::SETS * Self::LINE;

    /// The *reserved* sets, in which a heap such as CAMA keeps its own records of the blocks. Heaps
    /// without such records ignore this.
    const RESERVED: Range<usize>;

    /// An array with one `T` for each set.
    #[doc(hidden)]
    type PerSet<T: Copy + Send>: AsRef<[T]> + AsMut<[T]> + Copy + Send;

    /// The set that `pointer` maps to.
    #[cfg_attr(not(compact), inline(always))]
    fn set_of<T: ?Sized>(pointer: *const T) -> usize {
        pointer.addr() / Self::LINE % Self::SETS
    }
}

mod sealed {
    pub trait Sealed {}
}

/// A cache of `SETS` sets with lines of `LINE` bytes, of which `RESERVED` sets from
/// `FIRST_RESERVED` on are reserved. The number of ways does not matter to a heap.
///
/// ```
/// use steadyheap_common::{Cache, Geometry};
///
/// assert_eq!((<Cache>::WAY, <Cache>::RESERVED), (4096, 0..11));
/// assert_eq!(<Cache<64, 64, 8, 32>>::RESERVED, 32..40);
/// ```
///
/// `SETS` and `LINE` are powers of two, a line has at least 16 bytes, a way has from 256 bytes to
/// 64 KiB, and the reserved sets exist and are not all of them. Anything else does not compile:
///
/// ```compile_fail,E0080
/// # use steadyheap_common::{Cache, Geometry};
/// const WAY: usize = <Cache<100>>::WAY;
/// ```
///
/// ```compile_fail,E0080
/// # use steadyheap_common::{Cache, Geometry};
/// const WAY: usize = <Cache<128, 32, 10, 120>>::WAY;
/// ```
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Cache<
    const SETS: usize = 128,
    const LINE: usize = 32,
    const RESERVED: usize = 11,
    const FIRST_RESERVED: usize = 0,
>;

impl<const S: usize, const L: usize, const R: usize, const F: usize> sealed::Sealed
    for Cache<S, L, R, F>
{
}

impl<const S: usize, const L: usize, const R: usize, const F: usize> Geometry
    for Cache<S, L, R, F>
{
    const SETS: usize = {
        assert!(S.is_power_of_two() && L.is_power_of_two(), "SETS and LINE must be powers of two");
        assert!(L >= 16, "a line must have at least 16 bytes");
        assert!(256 <= S * L && S * L <= 1 << 16, "SETS * LINE must be from 256 to 65,536");
        assert!(R < S && F + R <= S, "the reserved sets must exist, and leave a set over");
        S
    };
    type PerSet<T: Copy + Send> = [T; S];
    const LINE: usize = L;
    const RESERVED: Range<usize> = F..F + R;
}

/// The 4 KiB data cache of a Cortex-M7: 32 sets.
pub type M7Cache4K = Cache<32, 32, 5>;
/// The 8 KiB data cache of a Cortex-M7: 64 sets.
pub type M7Cache8K = Cache<64, 32, 6>;
/// The 16 KiB data cache of a Cortex-M7: 128 sets. This is the default.
pub type M7Cache16K = Cache<128, 32, 11>;
/// The 32 KiB data cache of a Cortex-M7: 256 sets.
pub type M7Cache32K = Cache<256, 32, 21>;
/// The 64 KiB data cache of a Cortex-M7: 512 sets.
pub type M7Cache64K = Cache<512, 32, 41>;
