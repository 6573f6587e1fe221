//! Derives worst-case instruction and cycle counts from Thumb machine code.
//!
//! ```text
//! image     the ELF file: code, data, symbols, `attributes`
//! decode    machine code as `insn`s, which `timing` prices with their `alignment`
//! step      what one instruction does to a `state` of known `value`s
//! targets   where a jump to a known value, or through a table, can go
//! graph     a function's control flow, found by running `step` to a fixed point
//! longest   the longest way through a graph, as a `measure`, given the bounds of its `loops`
//! analyser  a `summary` of each function, callees first
//! bound     the result, with a `note` of each thing that it rests on, and the `wording` of those
//! ```
//!
//! `heap` finds the calls of allocators, `statics` what they work on, and `marks` the bounds that
//! their loops carry. `over_aligned` narrows a bound to alignments up to 8. `stack` walks the same graphs
//! for the stack between checks.
//! `observed` and `accesses` use the same decoder for code that was seen to run, and `movable` for code
//! that is to be copied.
//!
//! This crate is an internal part of the `steadyheap` command, not public API.

mod accesses;
mod alignment;
mod analyser;
mod assumptions;
mod attributes;
mod bare_path;
mod bound;
mod decode;
mod graph;
mod heap;
mod image;
mod insn;
mod longest;
mod loops;
mod marks;
mod measure;
mod movable;
mod note;
mod observed;
mod over_aligned;
mod problem;
mod stack;
mod state;
mod statics;
mod step;
mod suggest;
mod summary;
mod symbols;
mod targets;
mod timing;
mod value;
mod wording;

pub use accesses::{Accesses, Registers};
pub use assumptions::Assumptions;
pub use attributes::{Architecture, Attributes};
pub use bound::{Analysis, Bound, Count, Masked, PathLine, analyse};
pub use heap::{HeapCall, Heaps, Layer, Operation};
pub use image::Image;
pub use loops::{Shape, UnusedBound};
pub use movable::check_movable;
pub use observed::{Block, Pricer};
pub use over_aligned::LOW_ALIGN;
pub use problem::{Cause, Problem};
pub use stack::{Segment, Stacks, analyse_stacks};
pub use statics::statics_of;
pub use timing::{Core, Model};
