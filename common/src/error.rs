//! The errors that heaps report.

use core::error::Error;
use core::fmt;
use core::mem::MaybeUninit;

/// Why a request was not served. The heap and its blocks are as they were.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum AllocError {
    /// The heap found no free block that fits.
    Exhausted,
    /// A cache set was named that the geometry does not have.
    NoSuchSet,
    /// No block could meet the placement, however much memory were free: its size or alignment
    /// does not fit the sets, or the blocks that it is related to leave it no set.
    Unplaceable,
    /// No bank has all the capabilities that the request names.
    NoSuchBank,
}

impl fmt::Display for AllocError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Exhausted => "the heap has no free block that fits the request",
            Self::NoSuchSet => "the cache has no such set",
            Self::Unplaceable => "no block of this size and alignment can meet the placement",
            Self::NoSuchBank => "no bank has all the capabilities that the request names",
        })
    }
}

impl Error for AllocError {}

/// Declares [`RegionError`] so that a panic can name each cause without formatting code. The
/// causes after the second `;` arise only in `extend`, which never panics, so they get no panic that
/// would cost flash in `init`.
macro_rules! region_errors {
    (
        $($(#[$doc:meta])* $name:ident => $message:literal,)*
        ; $(#[$last_doc:meta])* $last:ident => $last_message:literal,
        ; $($(#[$other_doc:meta])* $other:ident => $other_message:literal,)*
    ) => {
        /// Why a heap refused a region, or more bytes for one. Neither was changed.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        #[non_exhaustive]
        pub enum RegionError {
            $($(#[$doc])* $name,)*
            $(#[$last_doc])* $last,
            $($(#[$other_doc])* $other,)*
        }

        impl RegionError {
            #[cold]
            #[track_caller]
            pub(crate) fn panic(self) -> ! {
                match self {
                    $(Self::$name => panic!($message),)*
                    _ => panic!($last_message),
                }
            }
        }

        impl fmt::Display for RegionError {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$name => $message,)*
                    Self::$last => $last_message,
                    $(Self::$other => $other_message,)*
                })
            }
        }
    };
}

region_errors! {
    /// The heap was given its first region before.
    AlreadyInitialized => "the heap is already initialized",
    /// The region starts at address 0, or less than 128 bytes above it.
    Null => "the region starts below address 128",
    /// The region runs past the end of the address space.
    Wraps => "the region runs past the end of the address space",
    /// No block fits. [`MIN_REGION`](crate::RawHeap::MIN_REGION) bytes are always enough.
    TooSmall => "the region is too small to hold a block",
    /// The region exceeds [`MAX_REGION`](crate::RawHeap::MAX_REGION), or all regions together
    /// would reach 4 GiB; in a [hardened](crate::Hardened) heap, 1 GiB.
    TooLarge => "the region is larger than the heap's size classes cover",
    /// The region shares bytes with one that the heap has.
    Overlaps => "the region overlaps one that the heap has",
    /// The heap has as many regions as its `REGIONS` parameter allows.
    TooManyRegions => "the heap has no room for another region: raise REGIONS",
    /// The heap keeps its tables in the reserved cache sets, and its own bytes lie outside them.
    HeapMisplaced => "the heap itself lies outside the reserved sets: align it to a way",
    ;
    /// The heap cannot reach so high an address. No Steadyheap heap has such a limit.
    TooHigh => "the region lies too high for this heap",
    ;
    /// The heap has no region that could be extended.
    NoRegion => "the heap has no region to extend",
    /// Another context is adding a region, or has added one while the extension was under way.
    Busy => "the heap cannot be extended while a region is being added",
    /// The algorithm cannot extend a region. Those of `tlsf` and `halffit` can.
    CannotExtend => "this kind of heap cannot extend a region: use add_region",
}

impl Error for RegionError {}

/// Memory that a heap refused, with the reason.
pub struct RejectedMemory {
    cause: RegionError,
    memory: &'static mut [MaybeUninit<u8>],
}

impl RejectedMemory {
    pub(crate) fn new(cause: RegionError, memory: &'static mut [MaybeUninit<u8>]) -> Self {
        Self { cause, memory }
    }

    /// Why the heap refused the memory.
    pub fn cause(&self) -> RegionError {
        self.cause
    }

    /// The memory, for another use.
    pub fn into_memory(self) -> &'static mut [MaybeUninit<u8>] {
        self.memory
    }
}

impl From<RejectedMemory> for RegionError {
    fn from(rejected: RejectedMemory) -> Self {
        rejected.cause
    }
}

impl fmt::Debug for RejectedMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RejectedMemory")
            .field("cause", &self.cause)
            .field("len", &self.memory.len())
            .finish()
    }
}

impl fmt::Display for RejectedMemory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(f)
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for RejectedMemory {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.cause.format(f);
    }
}

impl Error for RejectedMemory {}

/// A broken invariant, as found by an integrity check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Corruption {
    what: &'static str,
    address: Option<usize>,
}

impl Corruption {
    /// Describes a fault; `address` is where in a region it lies, if that is known.
    pub const fn new(what: &'static str, address: Option<usize>) -> Self {
        Self { what, address }
    }

    /// What is wrong, in words.
    pub const fn what(&self) -> &'static str {
        self.what
    }

    /// An address in or next to the damaged block, if one is known.
    pub const fn address(&self) -> Option<usize> {
        self.address
    }
}

impl fmt::Display for Corruption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "heap corrupt: {}", self.what)?;
        match self.address {
            Some(address) => write!(f, " at {address:#x}"),
            None => Ok(()),
        }
    }
}

impl Error for Corruption {}
