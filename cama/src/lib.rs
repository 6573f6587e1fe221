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

// # A guide to the source
//
// ## Terms
//
// ```text
// a way      | reserved sets | the other sets ...
// its bytes  | area       | gap    | block | hole | block | gap | block         | gap ...
// its cells  | cell                | cell                    | cell                    | ...
// ```
//
// - A *region* is memory that the program has given to the heap. An `Addr` is a 32-bit address in
//   one: the pointer's value on a chip, and on a host a made-up number that maps to the same set.
// - A *way* is the number of bytes after which the cache sets repeat. The *reserved sets* are the
//   same stretch of each way. The geometry `G` gives both.
// - A *block* is memory that a caller has been given. It has no header, and is a whole number of
//   *granules* of 16 bytes.
// - A *cell* is an aligned stretch of 512 bytes, or a way if that is less.
// - A *descriptor* is the heap's record of all the blocks that start in one cell. The descriptors
//   of a region are linked in the order of their addresses, and that list is the region's *ring*.
// - The *gap* of a descriptor is the free memory behind its last block, and may be empty. A *hole*
//   is free memory between two of its blocks. A *run* is a gap, or the longest hole of a cell.
//   Blocks are cut only from runs. To *file* a run is to store its bounds and, unless it is empty,
//   to put it into a free list. It is then *listed*.
// - An *area* is a piece of a region, in the reserved sets of one way, that the heap has taken for
//   descriptors. It has a *header*, which describes the area itself, and then *slots* for others.
// - The *tables* hold the heads of the free lists of runs, bitmaps of those lists, and the
//   *directory*. That names one descriptor for each *span*, a stretch of 8 or 16 cells.
// - A *strip* is a piece of a region, in the reserved sets of one way, that holds a header and a
//   part of `Confined` tables.
// - A descriptor *stands for* the bytes between the previous gap and its own: its blocks and holes,
//   or for a header the whole area or strip. A ring's first one, the *origin*, stands for none.
//
// The `cfg`s `compact` and `dev` only decide what is in line. steadyheap-profile defines them.
//
// ## The cache guarantee
//
// Apart from its stack and constants, a call touches only the reserved sets and the `Cama` itself,
// with any tables in it. It never reads or writes a block or a run. This is all that it touches:
//
// | memory              | only through               | where it lies                             |
// | ------------------- | -------------------------- | ----------------------------------------- |
// | descriptors         | `Memory::get` and `set`    | in areas and strips: in the reserved sets |
// | `Confined` tables   | the same, from `Words`     | in strips: in the reserved sets           |
// | `Inline` tables     | `Words::get` and `set`     | in the `Cama`, wherever the user put that |
// | the `Cama`'s fields | field accesses, `__clear`  | there too; see `plan` for `Confined`      |
// | stack and constants | the compiler's own code    | see docs/guide/placement.md               |
//
// So only `Memory::get` and `Memory::set` reach into a region. They take a `Word`, which comes from
// a descriptor or a strip, and never from the address of a block. Each line that decides where an
// area, a slot or a strip lies has a comment that starts with `CACHE:`. Search for that to audit
// the guarantee. Every other address of a descriptor is a copy of one that those lines made.
//
// The `Heap` around a `Cama` is in steadyheap-common, and touches more. Its counters and its lock
// lie behind the `Cama`, as does the word by which an `ArrayHeap` knows that it is set up. The
// implementation of `critical-section` and a hook may have data anywhere. And it is there that
// `realloc` copies a block and `alloc_zeroed` clears one.
//
// ## Why each access is in bounds
//
// - The offset of a word in the tables is made from a `Row` or a `List` (class.rs), by an `Offset`
//   (tables.rs). These prove that an index is in range, which stays true for good.
// - The address of a word in a region is made from a `Descriptor` or a `Run` (memory.rs). Safe code
//   cannot make these from numbers. They have no lifetime, though, and a free can outdate one, so
//   the `unsafe fn`s that do that forbid its further use.
// - Links are stored as numbers. The invariants in heap.rs say which of them can be trusted, and
//   the `SAFETY` comments cite those by name. Each helper that writes one is an `unsafe fn`.
// - The search for a run only reads. Its handles for lists borrow the heap (find.rs), so no list
//   can change under them.
// - That a new block lies within its run is tested in `try_run` (find.rs). The one path without
//   that test is step 2 of `in_window` (find/window.rs), where it follows from the run's class.
//
// ## The files, each of which builds only on those before it
//
// cell, memory, shape, class and tables give the layouts, and heap the state and its invariants.
// lists and ring keep one structure each, find searches the lists, and areas provides the slots.
// blocks and regions combine those into whole operations, check verifies the invariants, and calls
// implements the public traits.

mod areas;
mod blocks;
mod calls;
mod cell;
mod check;
mod class;
mod find;
mod heap;
mod lists;
mod memory;
mod regions;
mod ring;
mod shape;
mod slices;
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
