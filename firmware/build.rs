//! Picks the memory map: the micro:bit's for ARMv6-M, except for two large programs.
//! For a board, `MEMORY_X_DIR` names the directory of its own `memory.x`.

use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let maps = env::current_dir()?.join("memory");
    let small = env::var("TARGET")?.starts_with("thumbv6m");
    let search = |program: &str| {
        let board = if small && !["conformance", "collector_bench"].contains(&program) {
            "microbit"
        } else {
            "mps2"
        };
        let map = env::var_os("MEMORY_X_DIR").map_or_else(|| maps.join(board), PathBuf::from);
        format!("-L{}", map.display())
    };
    println!("cargo::rustc-link-arg-examples={}", search("example"));
    for entry in fs::read_dir("src/bin")? {
        let path = entry?.path();
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        println!("cargo::rustc-link-arg-bin={name}={}", search(&name));
    }
    println!("cargo::rustc-link-arg=-Tlink.x");
    println!("cargo::rerun-if-env-changed=MEMORY_X_DIR");
    println!("cargo::rerun-if-changed=memory");
    println!("cargo::rerun-if-changed=src/bin");
    Ok(())
}
