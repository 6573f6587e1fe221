//! The source of the replay guest. An installed command has no checkout to build it in.

use std::env;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// Paths from the root of the checkout, and contents.
const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/bundle.rs"));

/// Writes the files that differ, and returns their root. It is ours until the file is dropped.
pub(crate) fn unpack() -> Result<(PathBuf, File)> {
    const HINT: &str = "STEADYHEAP_CACHE names another directory";
    let cache = env::var_os("STEADYHEAP_CACHE").map(PathBuf::from);
    let cache = cache.or_else(|| Some(dirs::cache_dir()?.join("steadyheap")));
    let cache = cache.with_context(|| format!("there is no cache directory; {HINT}"))?;
    let root = std::path::absolute(cache)?.join(concat!("guest-", env!("CARGO_PKG_VERSION")));
    let lock = write(&root, FILES)
        .with_context(|| format!("cannot write to {}; {HINT}", root.display()))?;
    Ok((root, lock))
}

fn write(root: &Path, files: &[(&str, &[u8])]) -> io::Result<File> {
    fs::create_dir_all(root)?;
    let lock = File::create(root.join("lock"))?;
    lock.lock()?;
    let wanted: Vec<PathBuf> = files.iter().map(|(name, _)| root.join(name)).collect();
    let kept = [&wanted[..], &[root.join("lock"), root.join("target")]].concat();
    prune(root, &kept)?;
    for (path, &(_, contents)) in wanted.iter().zip(files) {
        if !fs::read(path).is_ok_and(|old| old == contents) {
            fs::create_dir_all(path.parent().unwrap_or(root))?;
            fs::write(path, contents)?;
        }
    }
    Ok(lock)
}

/// Removes what another build of this version left: an old `x.rs` clashes with a new `x/mod.rs`.
fn prune(directory: &Path, kept: &[PathBuf]) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        match (entry.path(), entry.file_type()?.is_dir()) {
            (path, _) if kept.contains(&path) => {}
            (path, true) => prune(&path, kept)?,
            (path, false) => fs::remove_file(path)?,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_sources_go_and_what_was_built_stays() {
        let root = tempfile::tempdir().unwrap();
        let old: [(&str, &[u8]); 3] = [("a/x.rs", b"1"), ("a/y.rs", b"2"), ("target/z", b"3")];
        write(root.path(), &old).unwrap();
        write(root.path(), &[("a/x/mod.rs", b"4"), ("a/y.rs", b"5")]).unwrap();
        let read = |name| fs::read_to_string(root.path().join(name)).unwrap_or_default();
        assert_eq!(["a/x.rs", "a/x/mod.rs", "a/y.rs", "target/z"].map(read), ["", "4", "5", "3"]);
    }
}
