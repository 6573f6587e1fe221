//! Lists the source of the replay guest, which the command carries with it. See `bundle/README.md`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// Adds the files at or below `path`, which the checkout calls `name`. Within a checkout its own
/// files are taken, because git on Windows may have written each link as a small text file.
fn list(name: &str, path: &Path, checkout: Option<&Path>, out: &mut String) -> io::Result<()> {
    let name = name.strip_suffix(".in").unwrap_or(name);
    if let Some(checkout) = checkout
        && !path.symlink_metadata()?.is_dir()
    {
        let original = checkout.join(name);
        println!("cargo::rerun-if-changed={}", original.display());
        return list(name, &original, None, out);
    }
    if !path.is_dir() {
        let _ = writeln!(out, "({name:?}, include_bytes!({path:?})),");
        return Ok(());
    }
    fs::read_dir(path)?.try_for_each(|entry| {
        let entry = entry?;
        list(&format!("{name}/{}", entry.file_name().display()), &entry.path(), checkout, out)
    })
}

fn main() -> io::Result<()> {
    let (own, mut out) = (env::current_dir()?, String::new());
    let checkout = own.ancestors().nth(2).filter(|root| root.join("harness/cross") == own);
    for entry in fs::read_dir(own.join("bundle"))? {
        let entry = entry?;
        if entry.file_name() != "README.md" {
            list(&entry.file_name().to_string_lossy(), &entry.path(), checkout, &mut out)?;
        }
    }
    println!("cargo::rerun-if-changed=bundle");
    let directory = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    fs::write(directory.join("bundle.rs"), format!("&[\n{out}]"))
}
