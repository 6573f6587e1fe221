//! What the firmware programs share.
#![no_std]

mod fatal;
pub mod stopwatch;
