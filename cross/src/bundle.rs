//! The source of the replay guest. An installed command has no checkout to build it in.

use std::env;
use std::fs::{self, File};
use std::path::PathBuf;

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
    let write = || -> std::io::Result<File> {
        fs::create_dir_all(&root)?;
        let lock = File::create(root.join("lock"))?;
        lock.lock()?;
        for &(name, contents) in FILES {
            let path = root.join(name);
            if !fs::read(&path).is_ok_and(|old| old == contents) {
                fs::create_dir_all(path.parent().unwrap_or(&root))?;
                fs::write(path, contents)?;
            }
        }
        Ok(lock)
    };
    let lock = write().with_context(|| format!("cannot write to {}; {HINT}", root.display()))?;
    Ok((root, lock))
}
