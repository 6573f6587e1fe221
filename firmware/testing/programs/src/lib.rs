//! What the test programs share.
#![no_std]

use steadyheap_firmware as _;

pub mod stopwatch;
