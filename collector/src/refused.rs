//! Programs that must not compile. Each differs from the first in little but its fault.
//!
//! This one is right.
//!
//! ```
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! #[derive(Trace)] struct Pair<'gc>(Gc<'gc, u32>, std::cell::Cell<u32>);
//! let mut kept = None;
//! a.mutate(|m, root| {
//!     let value = m.alloc(1)?;
//!     root.set(m, Some(value));
//!     kept = Some(*m.alloc(Pair(value, 2.into()))?.0);
//!     m.scope(64, |region| region.alloc(value).map(|it| **it))??;
//!     b.mutate(|n, other| Ok(other.set(n, Some(n.alloc(*value)?))))
//! });
//! ```
//!
//! A reference cannot outlive the call that has the root.
//!
//! ```compile_fail
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! let kept = a.mutate(|m, _| m.alloc(1));
//! ```
//!
//! Nor can it leave by the side, to outlive its domain.
//!
//! ```compile_fail,E0521
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! let mut kept = None;
//! a.mutate(|m, _| Ok(kept = Some(m.alloc(1)?)));
//! drop(a);
//! ```
//!
//! Nor can a borrow of the root.
//!
//! ```compile_fail,E0521
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! let mut kept = None;
//! a.mutate(|_, root| Ok(kept = Some(root)));
//! ```
//!
//! The domain cannot end during a call.
//!
//! ```compile_fail,E0505
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! a.mutate(|_, root| Ok((drop(a), root.get().is_some())));
//! ```
//!
//! A reference cannot cross to another domain.
//!
//! ```compile_fail,E0521
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! a.mutate(|_, root| b.mutate(|n, other| Ok(other.set(n, root.get()))));
//! ```
//!
//! Nor can it be part of another's new object.
//!
//! ```compile_fail,E0521
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! a.mutate(|_, root| b.mutate(|n, _| n.alloc(root.get()).map(drop)));
//! ```
//!
//! A field takes only its own domain's barrier.
//!
//! ```compile_fail,E0521
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! a.mutate(|_, root| b.mutate(|n, _| Ok(root.set(n, None))));
//! ```
//!
//! A reference cannot hide from the collector.
//!
//! ```compile_fail,E0277
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! a.mutate(|m, root| m.alloc(std::cell::Cell::new(root.get())).map(drop));
//! ```
//!
//! Nor can a borrow of an object.
//!
//! ```compile_fail,E0521
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! a.mutate(|m, _| m.alloc(Untraced(Gc::value(m.alloc(1)?))).map(drop));
//! ```
//!
//! A destructor cannot see a reference.
//!
//! ```compile_fail,E0119
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! #[derive(Trace)] struct Pair<'gc>(Gc<'gc, u32>);
//! impl Drop for Pair<'_> { fn drop(&mut self) {} }
//! ```
//!
//! A value cannot outlive its region.
//!
//! ```compile_fail
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! a.mutate(|m, _| m.scope(64, |region| region.alloc(1))?.map(|it| *it));
//! ```
//!
//! An object cannot refer to one.
//!
//! ```compile_fail,E0521
//! # use steadyheap_collector::*;
//! # struct Cell; impl Roots for Cell { type Root<'gc> = Field<'gc, Option<Gc<'gc, u32>>>; }
//! # let [a, b] = [(); 2].map(|()| Domain::<Cell, steadyheap_tlsf::Tlsf>::empty());
//! a.mutate(|m, _| m.scope(64, |region| m.alloc(&*region.alloc(1)?).map(drop))?);
//! ```
//!
//! The root's type cannot make a reference last for ever.
//!
//! ```compile_fail
//! # use steadyheap_collector::*;
//! trait Out<'a> { type It: Send + 'a; }
//! struct Sly<T: ?Sized>(std::marker::PhantomData<T>);
//! impl<T: ?Sized + for<'a> Out<'a>> Roots for Sly<T> {
//!     type Root<'gc> = std::marker::PhantomData<<T as Out<'gc>>::It>;
//! }
//! let a = Domain::<Sly<dyn for<'a> Out<'a, It = &'static &'a ()>>, steadyheap_tlsf::Tlsf>::empty();
//! let kept: Result<&'static u8, _> = a.mutate(|m, _| Ok(Gc::value(m.alloc(1)?)));
//! ```
//!
//! An object cannot be tied to a thread.
//!
//! ```compile_fail,E0277
//! #[derive(steadyheap_collector::Trace)] struct Local(std::marker::PhantomData<*const ()>);
//! ```
