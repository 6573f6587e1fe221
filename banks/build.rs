//! Fits the library to the optimisation level.

fn main() {
    steadyheap_profile::announce();
}
