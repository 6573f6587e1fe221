//! What can go wrong when a task is added or removed.

use core::error::Error;
use core::fmt;

/// Why a task was not added or removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum TaskError {
    /// The pool has as many tasks as its `TASKS` parameter allows.
    TooManyTasks,
    /// The stack cannot hold the reserve and [`QUICK_BYTES`](crate::QUICK_BYTES).
    StackTooSmall,
    /// The stack shares bytes with that of another task.
    Overlaps,
    /// The pool has no such task.
    NoSuchTask,
    /// The task is switched in.
    Running,
    /// The task is on borrowed pages, which it has to return from.
    Borrowing,
    /// Other tasks are running on pages of its stack. It lends no more, so try again later.
    PagesLent,
}

impl fmt::Display for TaskError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TooManyTasks => "the pool has no room for another task: raise TASKS",
            Self::StackTooSmall => "the stack is too small for the reserve and the first check",
            Self::Overlaps => "the stack overlaps that of another task",
            Self::NoSuchTask => "the pool has no such task",
            Self::Running => "the task is running",
            Self::Borrowing => "the task is on borrowed pages",
            Self::PagesLent => "pages of the task's stack are lent",
        })
    }
}

impl Error for TaskError {}
