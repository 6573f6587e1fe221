//! A constant-time heap that places blocks in chosen cache sets, and reserves none.
//!
//! ```
//! use core::alloc::Layout;
//! use steadyheap_prada::{ArrayHeap, Cache, Geometry};
//!
//! static HEAP: ArrayHeap<65536> = ArrayHeap::new();
//!
//! let block = HEAP.alloc_in_set(Layout::new::<[u32; 4]>(), 42).unwrap();
//! assert_eq!(<Cache>::set_of(block.as_ptr()), 42);
//! while HEAP.heap().maintain() {} // in idle time
//! ```
//!
//! Apart from its stack and the heap's control tables, a call touches only the cache set that holds
//! the header of its block. Work in any other set is put off until a call goes to that set, or
//! until you call `maintain`.
//!
//! [`ArrayHeap`] owns its memory and needs no call to set it up. [`Heap`] is given its memory at
//! run time. [`Prada`] is the algorithm alone, without a lock.
//!
//! A block takes its size and 8 bytes, rounded up to whole cache lines.
//!
//! # What the program must provide
//!
//! The default lock needs an implementation of the `critical-section` crate in the program. On a
//! single-core Cortex-M, turn on the feature `critical-section-single-core` of `cortex-m`, and
//! write `use cortex_m as _;` if nothing else uses that crate. On a chip with several cores, take
//! the implementation from its HAL. On a host, turn on the feature `std` of `critical-section`.
#![no_std]

// Read `heap` first: it defines the terms, the cache guarantee and the invariants. The data follow
// in `memory`, `actions`, `classes` and `lists`, and then the code that uses them, from the bottom
// up: `steps`, `blocks`, `find`, `sweep`, `check` and `calls`.
mod actions;
mod blocks;
mod calls;
mod check;
mod classes;
mod find;
mod heap;
mod lists;
mod memory;
mod repeat;
mod slices;
mod steps;
mod sweep;

pub use heap::Prada;
steadyheap_common::export_shared!();
steadyheap_common::export_placing!();
steadyheap_common::compile_here!(Prada);

/// The heap, for `#[global_allocator]`. Its methods are those of [`LockedHeap`], and its
/// parameters are the [`Lock`], the tuned algorithm, [`Counters`] and a [`Hook`].
///
/// ```
/// use steadyheap_prada::{CriticalSection, Heap, M7Cache4K, Prada};
///
/// static HEAP: Heap<CriticalSection, Prada<M7Cache4K, 8, 128>> = Heap::empty();
///
/// // SAFETY: this runs once.
/// unsafe { steadyheap_prada::init!(HEAP, 8192) };
/// assert!(HEAP.alloc_in_set(core::alloc::Layout::new::<u32>(), 31).is_ok());
/// assert_eq!(HEAP.backlog().dropped, 0);
/// ```
pub type Heap<L = CriticalSection, A = Prada, C = NoCounters, H = NoHook> = LockedHeap<A, L, C, H>;

/// A [`Heap`] that owns `N` bytes. Its methods are those of [`LockedArrayHeap`].
pub type ArrayHeap<const N: usize, L = CriticalSection, A = Prada, C = NoCounters, H = NoHook> =
    LockedArrayHeap<N, A, L, C, H>;

static_assertions::assert_impl_all!(Heap: Send, Sync);
