//! Links for the MPS2 board.

fn main() {
    let map = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../../firmware/memory/mps2");
    println!("cargo::rustc-link-search={map}");
    println!("cargo::rustc-link-arg=-Tlink.x");
    println!("cargo::rerun-if-changed={map}");
}
