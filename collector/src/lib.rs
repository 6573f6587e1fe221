//! Incremental garbage collection, for firmware that holds cyclic data.
//!
//! A [`Domain`] has a heap and a root. The program reaches its objects inside
//! [`mutate`](Domain::mutate), and [`step`](Domain::step) collects in idle time. Each may preempt the
//! other. The collector is precise, marks and sweeps, and never moves an object.
//!
//! Derive [`Trace`] for the objects, refer to them by [`Gc`], and keep references that change in
//! [`Field`]s. [`Roots`] names the type of the root.
#![no_std]

mod cycle;
mod domain;
mod error;
mod field;
mod gc;
mod mutator;
mod object;
#[cfg(doctest)]
mod refused;
mod region;
mod root;
mod slots;
mod space;
mod trace;
mod word;

pub use cycle::Progress;
pub use domain::Domain;
pub use error::Error;
pub use field::Field;
pub use gc::{Elements, Gc, Immortal};
pub use mutator::Mutator;
pub use region::Region;
pub use root::{Root, Roots};
pub use steadyheap_collector_macros::Trace;
pub use steadyheap_common::{
    Corruption, Guard, Hardened, OnFault, Plain, RawHeap, RegionError, RejectedMemory,
};
#[doc(hidden)]
pub use trace::{DropOf, Edge, MustNotImplementDrop, WithoutDrop, most};
pub use trace::{Trace, Untraced};

/// Compiles and runs the manual's example.
#[cfg(doctest)]
#[doc = include_str!("../../docs/guide/collector.md")]
struct Manual;
