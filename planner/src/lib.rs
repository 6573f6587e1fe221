//! Decides ahead of time where blocks lie.
//!
//! ```text
//! sheet, lifetimes   a CSV file as `families` of `affine` times, or as the blocks of a `problem`
//! pack               the least memory: `skyline` for quick plans, `search` for the complete search
//! period             a repeating phase, folded onto one round
//! conflicts          fewer cache misses
//! families           a plan for every length, by way of `eliminate`
//! table              the calls in order, with repeating chunks
//! plan               all of that together, and then `verify`
//! ranking            which objects go to fast RAM, for each size of it
//! ```
//!
//! This crate is an internal part of the `steadyheap` command, not public API.

mod affine;
mod conflicts;
mod eliminate;
mod families;
mod lifetimes;
mod pack;
mod period;
mod plan;
mod problem;
pub mod ranking;
mod search;
pub mod sheet;
mod skyline;
mod table;
mod verify;

pub use affine::Affine;
pub use conflicts::{Cache, Misses};
pub use families::{Family, GeneralPlan, plan_families};
pub use lifetimes::{Lifetimes, is_lifetimes};
pub use pack::Goal;
pub use period::Period;
pub use plan::{Plan, Wishes, plan};
pub use problem::{Block, Problem};
pub use table::Step;
