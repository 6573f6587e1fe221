//! The sizes that follow from a geometry, and where the reserved sets lie. This file only computes.
//!
//! ```text
//! a way   | ...  | header | slot | slot | ... | slot |   |    | ...                         |
//!         |      |<------------- FULL -------------->|   |    |                             |
//!         |      |<------------- AREA ------------------>|    |                             |
//!         |      |<------------- RESERVED ------------------->|                             |
//!         0      RESERVED_AT                                                              WAY
//! ```

use core::marker::PhantomData;

use steadyheap_common::Geometry;
use steadyheap_common::internal::Addr;

use crate::cell::{GRANULE, MAX_CELL};
use crate::memory::{HEADER, SLOT};

/// The constants of the geometry `G`. The examples are for the default, 128 sets of 32 bytes.
pub(crate) struct Shape<G>(PhantomData<G>);

impl<G: Geometry> Shape<G> {
    /// The bytes of a way, a power of two: 4,096.
    pub(crate) const WAY: u32 = G::WAY as u32;

    /// The bytes of a cell: 512.
    pub(crate) const CELL: u32 = if Self::WAY < MAX_CELL { Self::WAY } else { MAX_CELL };

    /// The offset in a way at which the reserved sets start: 0.
    pub(crate) const RESERVED_AT: u32 = (G::RESERVED.start * G::LINE) as u32;

    /// The bytes of the reserved sets in one way: 352.
    pub(crate) const RESERVED: u32 = ((G::RESERVED.end - G::RESERVED.start) * G::LINE) as u32;

    /// The slots of an area: 8.
    pub(crate) const SLOTS: u32 = {
        // An area then starts where a cell does, and so never lies between two blocks of one cell.
        assert!(
            Self::RESERVED_AT.is_multiple_of(Self::CELL),
            "the reserved sets must start at a multiple of 512 bytes in the way"
        );
        // A region takes one slot for good, and its first block needs another.
        assert!(Self::RESERVED >= HEADER + 2 * SLOT, "reserve sets for at least 112 bytes");
        // Any gap of a way and a half then has room for an area.
        assert!(Self::RESERVED <= Self::WAY / 2, "reserve half of the sets at most");
        // CACHE: the division rounds down, so the last slot ends within the reserved sets.
        (Self::RESERVED - HEADER) / SLOT
    };

    /// The offset in an area at which its last slot ends: 352.
    pub(crate) const FULL: u32 = HEADER + Self::SLOTS * SLOT;

    /// The bytes of an area: 352. `RESERVED` is whole granules too, so this does not exceed it.
    pub(crate) const AREA: u32 = Self::FULL.next_multiple_of(GRANULE);

    /// The bytes of tables in a strip: 256. A power of two spares each access a division.
    // CACHE: the logarithm rounds down, so a strip ends within the reserved sets.
    pub(crate) const STRIP_PAYLOAD: u32 = 1 << (Self::RESERVED - HEADER).ilog2();

    /// The bytes of a strip: 288.
    pub(crate) const STRIP: u32 = HEADER + Self::STRIP_PAYLOAD;

    /// The bytes of a span: 8,192. A longer span makes the directory smaller, and `STEPS` larger.
    /// Short ways put more areas into a span, so they get one of fewer cells.
    pub(crate) const SPAN: u32 = if Self::WAY >= 4096 { 16 * Self::CELL } else { 8 * Self::CELL };

    /// The most steps along a ring from one descriptor of a span to another: 18. A span has at most
    /// one descriptor for each cell and one header for each way, and a region's origin adds one.
    pub(crate) const STEPS: u32 = Self::SPAN / Self::CELL + Self::SPAN.div_ceil(Self::WAY);

    /// How far it is from `addr` up to the next start of the reserved sets. It is 0 at one.
    // CACHE: this and the next function are how every area and strip finds the reserved sets.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn up_to_reserved(addr: Addr) -> u32 {
        Self::RESERVED_AT.wrapping_sub(addr) % Self::WAY
    }

    /// How far it is from `addr` down to the last start of the reserved sets. For an address in an
    /// area, this is its offset in that area.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn down_to_reserved(addr: Addr) -> u32 {
        addr.wrapping_sub(Self::RESERVED_AT) % Self::WAY
    }

    /// The start of the cell that holds `addr`.
    #[cfg_attr(not(compact), inline(always))]
    pub(crate) fn cell_of(addr: Addr) -> Addr {
        addr & !(Self::CELL - 1)
    }
}

/// The `SPANS` that a [`Cama`](crate::Cama) with the geometry `G` needs for regions of up to
/// `bytes` bytes.
///
/// ```
/// use steadyheap_cama::{Cache, spans_for};
///
/// assert_eq!(spans_for::<Cache>(256 << 10), 33);
/// assert_eq!(spans_for::<Cache>(16 << 20), 2049);
/// ```
pub const fn spans_for<G: Geometry>(bytes: usize) -> usize {
    bytes.saturating_add(Shape::<G>::CELL as usize).div_ceil(Shape::<G>::SPAN as usize)
}
