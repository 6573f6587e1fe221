//! The cases. Most stand for a kind of fault that users reported against other allocators.

mod aligned;
mod extension;
mod realloc;
mod regions;
mod requests;
mod slices;
mod statistics;

pub use aligned::*;
pub use extension::*;
pub use realloc::*;
pub use regions::*;
pub use requests::*;
pub use slices::*;
pub use statistics::*;

use crate::{Arena, Family, model, secrets};

/// Seeded runs of the model, which the host also drives with quickcheck.
pub fn random_steps_agree_with_the_model<F: Family>(arena: &mut Arena<'_>) {
    for seed in 0..4 {
        model::run_seeded::<F::One>(arena, seed, 500);
        model::run_seeded::<F::Many>(arena, seed, 500);
        model::run_seeded::<F::Small>(arena, seed, 500);
    }
}

/// Seeded runs in a heap that is often full, so that blocks also move and grow backward.
pub fn a_wiped_heap_leaves_no_secret_behind<F: Family>(arena: &mut Arena<'_>) {
    let mut rng = fastrand::Rng::with_seed(1);
    let count = 2_000 / <F::One as crate::Tested>::SCALE;
    secrets::run::<F::One>(arena, (0..count).map(move |_| model::Step::random(&mut rng)));
}
