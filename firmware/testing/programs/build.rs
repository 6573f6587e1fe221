//! Picks the memory map of the target's board: the micro:bit's for ARMv6-M, except for one large
//! program.

use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (maps, target) = (env::current_dir()?.join("../../memory"), env::var("TARGET")?);
    for entry in fs::read_dir("src/bin")? {
        let path = entry?.path();
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let board = match target.get(..7) {
            Some("thumbv6") if name != "collector_bench" => "microbit",
            Some("thumbv8") => "an505",
            _ => "mps2",
        };
        println!("cargo::rustc-link-arg-bin={name}=-L{}", maps.join(board).display());
    }
    println!("cargo::rustc-link-arg=-Tlink.x");
    // Several programs share files with the examples, which ask for these.
    steadyheap_profile::announce();
    println!("cargo::rustc-check-cfg=cfg(armv8m)");
    if target.starts_with("thumbv8") {
        println!("cargo::rustc-cfg=armv8m");
    }
    println!("cargo::rerun-if-changed=../../memory");
    println!("cargo::rerun-if-changed=src/bin");
    Ok(())
}
