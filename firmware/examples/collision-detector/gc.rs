//! The names that the detector uses. The benchmark gives it the same ones for gc-arena.

pub use steadyheap_collector::{Error, Field, Gc};
use steadyheap_collector::{Roots, Trace};
use steadyheap_tlsf::{Tlsf, levels_for};

type Heap = Tlsf<{ levels_for(48 << 10) }>;
pub type Mutator<'gc> = steadyheap_collector::Mutator<'gc, Heap>;
pub type Domain = steadyheap_collector::Domain<Radar, Heap>;

pub struct Radar;

impl Roots for Radar {
    type Root<'gc> = Gc<'gc, super::detector::Sky<'gc>>;
}

/// Only gc-arena's barrier needs the field's owner.
pub fn store<'gc, P, T: Trace<'gc> + Copy>(
    m: &Mutator<'gc>,
    _owner: Gc<'gc, P>,
    field: &Field<'gc, T>,
    value: T,
) {
    field.set(m, value);
}

macro_rules! objects {
    ($($object:item)*) => { $(#[derive(steadyheap_collector::Trace)] $object)* };
}
pub(crate) use objects;
