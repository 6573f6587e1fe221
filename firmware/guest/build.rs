//! Links for the MPS2 boards.

fn main() -> std::io::Result<()> {
    println!(
        "cargo::rustc-link-search={}",
        std::env::current_dir()?.join("../memory/mps2").display()
    );
    println!("cargo::rustc-link-arg=-Tlink.x");
    println!("cargo::rerun-if-changed=../memory/mps2");
    Ok(())
}
