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
//! Apart from its stack, a call touches only the reserved sets and the control tables. It never
//! reads or writes a block, used or free. [`Heap`] takes its memory at run time, [`ArrayHeap`] owns
//! an array, and [`Cama`] is the algorithm alone. A block costs its size rounded up to a multiple
//! of 16, and the blocks that start in one KiB share a descriptor of 48 bytes.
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

#[cfg(doctest)]
#[doc = include_str!("../../docs/guide/placement.md")]
struct Manual;
