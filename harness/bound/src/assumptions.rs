//! What the user states, and the analysis cannot prove.

use anyhow::{Context, Result};
use foldhash::{HashMap, HashSet};

use crate::decode::Decoder;
use crate::image::Image;
use crate::loops::LoopBounds;
use crate::timing::Core;

/// Loop bounds, targets of indirect calls, and functions that never return.
#[derive(Clone, Default)]
pub struct Assumptions {
    pub(crate) loops: LoopBounds,
    pub(crate) targets: HashMap<u32, Vec<u32>>,
    /// Functions.
    pub(crate) no_return: HashSet<u32>,
    /// Calls and jumps.
    pub(crate) no_return_from: HashSet<u32>,
    /// Those of `no_return` that do return, but whose callers' paths are not asked about, and why.
    pub(crate) left_out: HashMap<u32, &'static str>,
    /// Whether a marked loop takes a lower, stated bound only if that names its first instruction.
    pub(crate) prefers_marks: bool,
}

impl Assumptions {
    /// Takes `N` for every loop, `FUNCTION=N` for those of a function, or `PLACE=N` for one.
    pub fn add_loop_bound(&mut self, image: &Image<'_>, text: &str) -> Result<()> {
        self.loops.add(image, text)
    }

    /// States that the bounds for a function, or for all loops, are not meant for the loops whose
    /// bounds a heap records in the file.
    pub fn prefer_marks(&mut self) {
        self.prefers_marks = true;
    }

    /// Leaves out the paths that call one of `functions`. `reason` is listed with a bound that has such.
    pub fn leave_out(&mut self, functions: &[u32], reason: &'static str) {
        for &entry in functions {
            if self.no_return.insert(entry) {
                self.left_out.insert(entry, reason);
            }
        }
    }

    /// Takes `PLACE=TARGET,TARGET`.
    pub fn add_targets(&mut self, image: &Image<'_>, text: &str) -> Result<()> {
        let (place, targets) = text.split_once('=').context("expected PLACE=TARGET,TARGET")?;
        let targets: Vec<u32> =
            targets.split(',').map(|target| image.resolve(target)).collect::<Result<_>>()?;
        self.targets.entry(image.resolve(place)?).or_default().extend(targets);
        Ok(())
    }

    /// Takes a function, or the place of a call or jump within one.
    pub fn add_no_return(&mut self, image: &Image<'_>, place: &str) -> Result<()> {
        let address = image.resolve(place)?;
        // An address alone may stand for a function that has no symbol.
        if image.symbols.before(address).is_some_and(|symbol| symbol.start != address)
            && !image.symbols.starts_function(address)
            && Decoder::new(image, Core::Untimed)?.at(address).may_jump()
        {
            self.no_return_from.insert(address);
        } else {
            self.no_return.insert(address);
        }
        Ok(())
    }
}
