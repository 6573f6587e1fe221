//! The cases. Most stand for a kind of fault that users reported against other allocators.

mod aligned;
mod realloc;
mod regions;
mod requests;
mod statistics;

pub use aligned::*;
pub use realloc::*;
pub use regions::*;
pub use requests::*;
pub use statistics::*;

use crate::{Arena, Family, model};

/// Seeded runs of the model, which the host also drives with quickcheck.
pub fn random_steps_agree_with_the_model<F: Family>(arena: &mut Arena<'_>) {
    for seed in 0..4 {
        model::run_seeded::<F::One>(arena, seed, 500);
        model::run_seeded::<F::Many>(arena, seed, 500);
        model::run_seeded::<F::Small>(arena, seed, 500);
    }
}
