//! Lists the source of the replay guest, which the command carries with it.
//!
//! Each entry of `bundle` names a path in the checkout, with `@` for `/`. The entries are links, so
//! that `cargo package` copies what they name.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn list(name: &str, path: &Path, out: &mut String) -> io::Result<()> {
    if !path.is_dir() {
        let _ = writeln!(out, "({name:?}, include_bytes!({path:?})),");
        return Ok(());
    }
    fs::read_dir(path)?.try_for_each(|entry| {
        let entry = entry?;
        list(&format!("{name}/{}", entry.file_name().display()), &entry.path(), out)
    })
}

fn main() -> io::Result<()> {
    let (own, mut out) = (env::current_dir()?, String::new());
    // Where git makes no links, only the checkout itself has the files.
    let checkout = own.parent().filter(|parent| parent.join("firmware/guest").is_dir());
    for entry in fs::read_dir(own.join("bundle"))? {
        let entry = entry?;
        let file_name = entry.file_name().to_string_lossy().replace('@', "/");
        let Some(name) = file_name.strip_prefix('/') else { continue };
        let path = checkout.map_or_else(|| entry.path(), |checkout| checkout.join(name));
        println!("cargo::rerun-if-changed={}", path.display());
        list(name, &path, &mut out)?;
    }
    println!("cargo::rerun-if-changed=bundle");
    let directory = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    fs::write(directory.join("bundle.rs"), format!("&[\n{out}]"))
}
