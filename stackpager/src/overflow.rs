//! What the overflow handler learns.

use core::error::Error;
use core::fmt;

use crate::ledger::Task;

/// A check found too little room, and nothing had any to lend. No byte has been overwritten.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Overflow {
    /// The task; `None` under [`watch`](crate::watch).
    pub task: Option<Task>,
    /// The check's number.
    pub bytes: usize,
}

impl fmt::Display for Overflow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("stack overflow")?;
        if let Some(task) = self.task {
            write!(f, " in task {}", task.index())?;
        }
        write!(f, ": no room for {} bytes", self.bytes)
    }
}

impl Error for Overflow {}
