//! The collector's calls as functions, for `steadyheap bound`.
#![no_std]
#![no_main]

use core::hint::black_box;

use steadyheap_collector::{
    Corruption, Domain, Field, Gc, Guard, Hardened, Mutator, OnFault, Plain, Roots, Trace,
};
use steadyheap_firmware as _;
use steadyheap_tlsf::Tlsf;

#[global_allocator]
static UNUSED: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

type Link<'gc, G> = Option<Gc<'gc, Node<'gc, G>, G>>;

#[derive(Trace)]
struct Node<'gc, G: Guard>([Field<'gc, Link<'gc, G>>; 2]);

struct Tree<G>(G);

impl<G: Guard> Roots for Tree<G> {
    type Root<'gc> = Node<'gc, G>;
}

struct Halt;

// SAFETY: it never returns.
unsafe impl OnFault for Halt {
    fn on_fault(_: Corruption) -> ! {
        cortex_m::asm::udf()
    }
}

macro_rules! calls {
    ($heap:ty, $guard:ty, $alloc:ident, $barrier:ident, $enter:ident, $step:ident) => {{
        static DOMAIN: Domain<Tree<$guard>, $heap, $guard> = Domain::empty();

        #[unsafe(no_mangle)]
        fn $alloc<'gc>(m: &Mutator<'gc, $heap, $guard>, a: Link<'gc, $guard>) -> Link<'gc, $guard> {
            m.alloc(Node([a, None].map(Field::new))).ok()
        }

        #[unsafe(no_mangle)]
        fn $barrier<'gc>(
            m: &Mutator<'gc, $heap, $guard>,
            node: &Node<'gc, $guard>,
            new: Link<'gc, $guard>,
        ) {
            node.0[0].set(m, new);
        }

        #[unsafe(no_mangle)]
        fn $enter() -> bool {
            DOMAIN.mutate(|m, root| Ok(_ = black_box((m, root)))).is_ok()
        }

        #[unsafe(no_mangle)]
        fn $step() {
            black_box(DOMAIN.step(1));
        }

        black_box(&DOMAIN);
        black_box([
            $alloc as *const (),
            $barrier as *const (),
            $enter as *const (),
            $step as *const (),
        ]);
    }};
}

#[cortex_m_rt::entry]
fn main() -> ! {
    calls!(Tlsf, Plain, plain_alloc, plain_barrier, plain_enter, plain_step);
    calls!(Tlsf<26, 1, Hardened<Halt>>, Hardened<Halt>, hardened_alloc, hardened_barrier, hardened_enter, hardened_step);
    calls!(
        steadyheap_halffit::HalfFit,
        Plain,
        halffit_alloc,
        halffit_barrier,
        halffit_enter,
        halffit_step
    );
    semihosting::process::exit(0)
}
