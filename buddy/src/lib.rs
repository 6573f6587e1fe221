//! A heap for firmware whose blocks are aligned to their size, for MPU regions and DMA.
//!
//! ```
//! use core::alloc::Layout;
//!
//! static POOL: steadyheap_buddy::ArrayHeap<16384> = steadyheap_buddy::ArrayHeap::new();
//!
//! let frame = POOL.heap().allocate(Layout::new::<[u8; 1500]>()).unwrap();
//! assert_eq!((POOL.used(), frame.addr().get() % 2048), (2048, 0));
//! ```
//!
//! [`ArrayHeap`] owns its memory and needs no call to set it up. [`Heap`] is given its memory at
//! run time. [`Buddy`] is the algorithm alone, without a lock.
//!
//! A block is the least power of two that holds the request's size and its alignment, and at least
//! 8 bytes. Each region of memory gives 1/65 of itself to a bitmap.
//!
//! # What the program must provide
//!
//! The default lock needs an implementation of the `critical-section` crate in the program. On a
//! single-core Cortex-M, turn on the feature `critical-section-single-core` of `cortex-m`, and
//! write `use cortex_m as _;` if nothing else uses that crate. On a chip with several cores, take
//! the implementation from its HAL. On a host, turn on the feature `std` of `critical-section`.
#![no_std]

mod heap;
mod rounds;
mod sizing;
mod slices;

pub use heap::{Buddy, DEFAULT_ORDERS, orders_for};
pub use sizing::{checked_heap_size, heap_size};
steadyheap_common::export_shared!();
steadyheap_common::compile_here!(Buddy);

/// The heap, for `#[global_allocator]`. Its methods are those of [`LockedHeap`], and its
/// parameters the [`Lock`], the tuned algorithm, [`Counters`] and a [`Hook`].
pub type Heap<L = CriticalSection, A = Buddy, C = NoCounters, H = NoHook> = LockedHeap<A, L, C, H>;

/// A [`Heap`] that owns `N` bytes. Its methods are those of [`LockedArrayHeap`].
pub type ArrayHeap<const N: usize, L = CriticalSection, A = Buddy, C = NoCounters, H = NoHook> =
    LockedArrayHeap<N, A, L, C, H>;
