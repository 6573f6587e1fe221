//! The banks under test, one of each algorithm, and the model's own copy of their map.

use core::alloc::Layout;
use core::ops::Range;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use steadyheap_banks::{Capabilities as Caps, banks};
use steadyheap_buddy::Buddy;
use steadyheap_cama::{Cama, Inline};
use steadyheap_common::{Hardened, M7Cache4K};
use steadyheap_halffit::HalfFit;
use steadyheap_prada::Prada;
use steadyheap_tlsf::Tlsf;

use crate::{Locked, NoFault, Tested};

static TLSF: Locked<Tlsf<12, 2>> = Locked::empty();
static HALFFIT: Locked<HalfFit<12, 2, Hardened<NoFault>>> = Locked::empty();
static BUDDY: Locked<Buddy<12, 2>> = Locked::empty();
static CAMA: Locked<Cama<M7Cache4K, Inline, 9, 2>> = Locked::empty();
static PRADA: Locked<Prada<M7Cache4K, 4, 128, 2>> = Locked::empty();

pub(super) const OWN: Caps = Caps::custom(3);

banks! {
    pub(super) struct Ram {
        banks: {
            TLSF: [Caps::FAST],
            HALFFIT: [Caps::DMA, Caps::FAST],
            BUDDY: [Caps::DMA, OWN],
            CAMA: [Caps::EXTERNAL],
            PRADA: [Caps::DMA, Caps::EXTERNAL],
        },
        plain: [TLSF, BUDDY, PRADA],
        plain_above(LIMIT): [CAMA, BUDDY, PRADA],
        realloc_may_drop: [Caps::FAST, OWN],
        on_exhaustion: count_exhaustion,
    }
}

// The model names a bank by its index in the declaration.
pub(super) const BANKS: usize = 5;
pub(super) const CAPABILITIES: [Caps; BANKS] = [
    Caps::FAST,
    Caps::DMA.union(Caps::FAST),
    Caps::DMA.union(OWN),
    Caps::EXTERNAL,
    Caps::DMA.union(Caps::EXTERNAL),
];
pub(super) const DECLARED: &[usize] = &[0, 1, 2, 3, 4];
pub(super) const SMALL: &[usize] = &[0, 2, 4];
pub(super) const LARGE: &[usize] = &[3, 2, 4];
pub(super) const LIMIT: usize = 200;
pub(super) const MAY_DROP: Caps = Caps::FAST.union(OWN);

/// How often the hook has run since the model last looked.
pub(super) static EXHAUSTIONS: AtomicU32 = AtomicU32::new(0);

fn count_exhaustion(_request: Layout, _needs: Caps) -> bool {
    EXHAUSTIONS.store(EXHAUSTIONS.load(Relaxed) + 1, Relaxed);
    false
}

/// Where the regions of the banks end, within each half of the arena. They touch, and only the cache
/// heaps' are at a multiple of a line.
const ENDS: [usize; BANKS] = [1000, 2052, 4096, 9216, 12288];

/// The size of the arena that the model needs.
pub const ARENA_BYTES: usize = 2 * ENDS[BANKS - 1];

/// The offsets of a bank's region in this half of the arena.
pub(super) fn region(bank: usize, half: usize) -> Range<usize> {
    let start = half * ENDS[BANKS - 1];
    start + bank.checked_sub(1).map_or(0, |before| ENDS[before])..start + ENDS[bank]
}

/// What the model asks of a bank directly.
pub(super) trait Probe {
    /// Makes it a heap without memory again.
    ///
    /// # Safety
    ///
    /// Nothing else uses the bank now, and none of its blocks is used again.
    unsafe fn reset(&self);

    /// # Safety
    ///
    /// As for `add_region`.
    unsafe fn add(&self, start: usize, size: usize);

    /// The used bytes, and the failures so far. It panics if the heap is damaged.
    fn verified(&self) -> (usize, usize);
}

impl<A: Tested> Probe for Locked<A> {
    unsafe fn reset(&self) {
        // SAFETY: the lock has no bytes, so all of the heap is in its cell, and nothing else uses it.
        unsafe { core::ptr::from_ref(self).cast_mut().write(Self::empty()) }
    }

    unsafe fn add(&self, start: usize, size: usize) {
        // SAFETY: the contract is the same.
        unsafe { self.add_region(start, size) }.unwrap();
    }

    fn verified(&self) -> (usize, usize) {
        assert_eq!(self.check(), Ok(()));
        (self.used(), self.counters().failures)
    }
}

/// The banks. This is in line, so that only a program that runs the model compiles their heaps.
#[inline]
pub(super) fn probes() -> [&'static dyn Probe; BANKS] {
    [&TLSF, &HALFFIT, &BUDDY, &CAMA, &PRADA]
}
