//! A heap for firmware with a short worst case, and a size at which it provably never fails.
//!
//! ```standalone_crate
//! use steadyheap_halffit::{ArrayHeap, heap_size};
//!
//! // At most 8 KiB live, in requests of 1 to 1,024 bytes, aligned to at most 8.
//! #[global_allocator]
//! static HEAP: ArrayHeap<{ heap_size(8192, 1, 1024, 8) }> = ArrayHeap::new();
//!
//! let before = HEAP.used();
//! let samples = vec![0_u32; 100];
//! assert_eq!(HEAP.used() - before, 512);
//! ```
//!
//! [`ArrayHeap`] owns its memory and needs no call to set it up. [`Heap`] is given its memory at
//! run time. [`HalfFit`] is the algorithm alone, without a lock.
//!
//! A block takes its size rounded up to a power of two, and at least 16 bytes. Each region of
//! memory gives 1/129 of itself to a bitmap.
//!
//! # What the program must provide
//!
//! The default lock needs an implementation of the `critical-section` crate in the program. On a
//! single-core Cortex-M, turn on the feature `critical-section-single-core` of `cortex-m`, and
//! write `use cortex_m as _;` if nothing else uses that crate. On a chip with several cores, take
//! the implementation from its HAL. On a host, turn on the feature `std` of `critical-section`.
#![no_std]

mod heap;
mod sizing;
mod slices;

pub use heap::{HalfFit, orders_for};
pub use sizing::{checked_heap_size, heap_size};
pub use steadyheap_common::{Guard, Hardened, OnFault, Plain, Scrub};
steadyheap_common::export_shared!();
steadyheap_common::compile_here!(HalfFit);

/// The heap, for `#[global_allocator]`. Its methods are those of [`LockedHeap`], and its
/// parameters the [`Lock`], the tuned algorithm, [`Counters`] and a [`Hook`].
pub type Heap<L = CriticalSection, A = HalfFit, C = NoCounters, H = NoHook> =
    LockedHeap<A, L, C, H>;

/// A [`Heap`] whose own data carries check bits. A flipped bit goes to `F`.
pub type HardenedHeap<F, L = CriticalSection> = Heap<L, HalfFit<25, 1, Hardened<F>>>;

/// A [`Heap`] that owns `N` bytes. Its methods are those of [`LockedArrayHeap`].
pub type ArrayHeap<const N: usize, L = CriticalSection, A = HalfFit, C = NoCounters, H = NoHook> =
    LockedArrayHeap<N, A, L, C, H>;
