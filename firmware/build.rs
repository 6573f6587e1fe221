//! Picks the memory map of the emulated board. For a real one, `MEMORY_X_DIR` names the directory of
//! its own `memory.x`.

use std::env;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let board = match env::var("TARGET")?.get(..7) {
        Some("thumbv6") => "microbit",
        Some("thumbv8") => "an505",
        _ => "mps2",
    };
    let emulated = env::current_dir()?.join("memory").join(board);
    let map = env::var_os("MEMORY_X_DIR").map_or(emulated, PathBuf::from);
    println!("cargo::rustc-link-arg-examples=-L{}", map.display());
    println!("cargo::rustc-link-arg-examples=-Tlink.x");
    // Stacks and timers depend on the build.
    steadyheap_profile::announce();
    println!("cargo::rustc-check-cfg=cfg(armv8m)");
    if board == "an505" {
        println!("cargo::rustc-cfg=armv8m");
    }
    println!("cargo::rerun-if-env-changed=MEMORY_X_DIR");
    println!("cargo::rerun-if-changed=memory");
    Ok(())
}
