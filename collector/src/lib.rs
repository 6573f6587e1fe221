//! Incremental garbage collection, for firmware that holds cyclic data.
//!
//! A [`Domain`] has a heap and a root. The program reaches its objects inside
//! [`mutate`](Domain::mutate), and [`step`](Domain::step) collects in idle time. Each may preempt
//! the other. The collector is precise, marks and sweeps, and never moves an object.
//!
//! Derive [`Trace`] for the objects, refer to them by [`Gc`], and keep references that change in
//! [`Field`]s. [`Roots`] names the type of the root.
//!
//! ```
//! use steadyheap_collector::{Domain, Field, Gc, Progress, Root, Roots, Trace};
//!
//! #[derive(Trace, Default)]
//! struct Node<'gc> {
//!     next: Field<'gc, Option<Gc<'gc, Node<'gc>>>>,
//! }
//!
//! struct Graph;
//!
//! impl Roots for Graph {
//!     type Root<'gc> = Node<'gc>;
//! }
//!
//! static GRAPH: Domain<Graph, steadyheap_tlsf::Tlsf> = Domain::empty();
//!
//! GRAPH.init(Box::leak(Box::new_uninit_slice(4096))).unwrap(); // on a chip: a static array
//! GRAPH.set_root(|m| Root::new(m, Node::default())).unwrap();
//!
//! GRAPH.mutate(|m, root| {
//!     let ring = m.alloc(Node::default())?;
//!     ring.next.set(m, Some(ring));
//!     root.next.set(m, Some(ring));
//!     Ok(())
//! }).unwrap();
//!
//! while GRAPH.step(16) == Progress::Working {} // in the idle loop
//! ```
//!
//! # What the program must provide
//!
//! This crate needs an implementation of the `critical-section` crate in the program. On a
//! single-core Cortex-M, turn on the feature `critical-section-single-core` of `cortex-m`, and
//! write `use cortex_m as _;` if nothing else uses that crate. On a chip with several cores, take
//! the implementation from its HAL. On a host, turn on the feature `std` of `critical-section`.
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
