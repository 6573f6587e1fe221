//! Incremental garbage collection, for firmware that holds cyclic data.
//!
//! A [`Domain`] has a heap and a root. The program reaches its objects inside
//! [`mutate`](Domain::mutate), and [`step`](Domain::step) collects in idle time. Each may preempt the
//! other. The collector is precise, marks and sweeps, and never moves an object.
//!
//! ```
//! use core::mem::MaybeUninit;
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
//! GRAPH.init(Box::leak(Box::new([MaybeUninit::uninit(); 4096]))).unwrap();
//! GRAPH.set_root(|m| Root::new(m, Node::default()))?;
//! GRAPH.mutate(|m, root| {
//!     let ring = m.alloc(Node::default())?;
//!     ring.next.set(m, Some(ring));
//!     root.next.set(m, Some(ring));
//!     root.next.set(m, None);
//!     Ok(())
//! })?;
//!
//! let before = GRAPH.used();
//! while GRAPH.step(16) == Progress::Working {}
//! assert!(GRAPH.used() < before);
//! # Ok::<(), steadyheap_collector::Error>(())
//! ```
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
pub use trace::{Edge, MustNotImplementDrop, most};
pub use trace::{Trace, Untraced};
