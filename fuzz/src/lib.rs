//! What each fuzz target does with an input. A fault is a panic.
//!
//! The inputs that found one are in `regressions/TARGET`, and the tests run them.

mod elf;
mod heaps;
mod readers;

pub use elf::elf;
pub use heaps::{buddy, cama, halffit, prada, tlsf};
pub use readers::{esp_idf, mtrace, recording, text, valgrind};

/// The stack pool's ledger against its model.
pub fn stack_pool(input: &[u8]) {
    let step =
        |&[slot, action, low, high]: &[u8; 4]| (slot, action, u16::from_le_bytes([low, high]));
    steadyheap_stackpager::model::agrees(input.as_chunks().0.iter().map(step).collect());
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    macro_rules! targets {
        ($($target:ident)*) => {$(
            #[test]
            fn $target() {
                seeded_and_kept_inputs_pass(stringify!($target), super::$target);
            }
        )*};
    }

    targets!(tlsf halffit buddy cama prada stack_pool text mtrace valgrind esp_idf recording elf);

    fn seeded_and_kept_inputs_pass(name: &str, target: fn(&[u8])) {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in (0..2000).step_by(25) {
            target(&(0..len).map(|_| rng.u8(..)).collect::<Vec<u8>>());
        }
        let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("regressions").join(name);
        for entry in kept.read_dir().into_iter().flatten() {
            let path = entry.unwrap().path();
            println!("{}", path.display());
            target(&std::fs::read(path).unwrap());
        }
    }
}
