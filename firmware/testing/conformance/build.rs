//! Picks the memory map of the target's board.

use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (maps, target) = (env::current_dir()?.join("../../memory"), env::var("TARGET")?);
    let board = match target.get(..7) {
        Some("riscv32") => "virt",
        Some("thumbv8") => "an505",
        _ => "mps2",
    };
    for entry in fs::read_dir("src/bin")? {
        let path = entry?.path();
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        let map = maps.join(if name.starts_with("conformance_small") { "microbit" } else { board });
        println!("cargo::rustc-link-arg-bin={name}=-L{}", map.display());
    }
    println!("cargo::rustc-check-cfg=cfg(board, values(\"mps2\", \"an505\", \"virt\"))");
    println!("cargo::rustc-cfg=board={board:?}");
    println!("cargo::rustc-link-arg=-Tlink.x");
    println!("cargo::rerun-if-changed=../../memory");
    println!("cargo::rerun-if-changed=src/bin");
    Ok(())
}
