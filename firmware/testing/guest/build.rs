//! Links for the MPS2 board of the target.

use std::env;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rustc-check-cfg=cfg(an505)");
    let map = if env::var("TARGET")?.starts_with("thumbv8m") {
        println!("cargo::rustc-cfg=an505");
        "../../memory/an505"
    } else {
        "../../memory/mps2"
    };
    println!("cargo::rustc-link-search={}", env::current_dir()?.join(map).display());
    println!("cargo::rustc-link-arg=-Tlink.x");
    println!("cargo::rerun-if-changed={map}");
    Ok(())
}
