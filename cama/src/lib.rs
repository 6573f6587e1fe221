//! A constant-time heap that places blocks in chosen cache sets, and itself touches only a few.
//!
//! ```
//! use core::alloc::Layout;
//! use steadyheap_cama::{ArrayHeap, Cache, Geometry};
//!
//! static HEAP: ArrayHeap<65536> = ArrayHeap::new();
//!
//! let block = HEAP.alloc_in_set(Layout::new::<[u32; 4]>(), 42).unwrap();
//! assert_eq!(<Cache>::set_of(block.as_ptr()), 42);
//! ```
//!
//! The heap keeps its own data in its control tables and in a few cache sets that are reserved for
//! it. Apart from its stack, a call touches nothing else: it never reads or writes a block, used or
//! free.
//!
//! [`ArrayHeap`] owns its memory and needs no call to set it up. [`Heap`] is given its memory at
//! run time. [`Cama`] is the algorithm alone, without a lock.
//!
//! A block takes its size rounded up to a multiple of 16, and the blocks that start in the same
//! 512 bytes share a descriptor of 40 bytes.
//!
//! # What the program must provide
//!
//! The default lock needs an implementation of the `critical-section` crate in the program. On a
//! single-core Cortex-M, turn on the feature `critical-section-single-core` of `cortex-m`, and
//! write `use cortex_m as _;` if nothing else uses that crate. On a chip with several cores, take
//! the implementation from its HAL. On a host, turn on the feature `std` of `critical-section`.
#![no_std]

mod areas;
mod blocks;
mod cell;
mod check;
mod class;
mod find;
mod heap;
mod lists;
mod memory;
mod ring;
mod shape;
mod tables;

pub use heap::Cama;
pub use shape::spans_for;
pub use tables::{Confined, Inline, Tables};
steadyheap_common::export_shared!();
steadyheap_common::export_placing!();
steadyheap_common::compile_here!(Cama);

/// The heap, for `#[global_allocator]`. Its methods are those of [`LockedHeap`], and its
/// parameters are the [`Lock`], the tuned algorithm, [`Counters`] and a [`Hook`].
///
/// ```
/// use steadyheap_cama::{Cama, CriticalSection, Heap, Inline, M7Cache32K, spans_for};
///
/// type Tuned = Cama<M7Cache32K, Inline, { spans_for::<M7Cache32K>(64 << 10) }>;
/// static HEAP: Heap<CriticalSection, Tuned> = Heap::empty();
///
/// // SAFETY: this runs once.
/// unsafe { steadyheap_cama::init!(HEAP, 64 << 10) };
/// assert!(HEAP.alloc_in_set(core::alloc::Layout::new::<u32>(), 255).is_ok());
/// ```
pub type Heap<L = CriticalSection, A = Cama, C = NoCounters, H = NoHook> = LockedHeap<A, L, C, H>;

/// A [`Heap`] that owns `N` bytes. Its methods are those of [`LockedArrayHeap`].
pub type ArrayHeap<const N: usize, L = CriticalSection, A = Cama, C = NoCounters, H = NoHook> =
    LockedArrayHeap<N, A, L, C, H>;

static_assertions::assert_impl_all!(Heap: Send, Sync);
static_assertions::const_assert!(size_of::<Heap>() <= 12 << 10);
