//! `malloc`, `free` and their kin over any Steadyheap heap, for the C code in a firmware.
//!
//! ```no_run
//! #[global_allocator]
//! static HEAP: steadyheap_tlsf::ArrayHeap<16384> = steadyheap_tlsf::ArrayHeap::new();
//!
//! steadyheap_c::export!(unsafe HEAP);
//! # fn main() {}
//! ```
//!
//! `include/steadyheap.h` in this package declares them. C does not tell `free` the size, so each
//! block has a header, of 8 bytes on Cortex-M. Blocks from C and from Rust share the heap, but each
//! side frees its own.
#![no_std]

#[doc(hidden)]
pub mod calls;
mod export;
