//! Decides ahead of time where blocks lie.
//!
//! ```text
//! sheet, lifetimes   a CSV file as a `family` of `affine` times a row, or as the blocks of a `problem`
//! block, shape       the lifetimes of blocks, and their gaps and fixed offsets
//! pack               the least memory: `skyline` and `fitting` for quick plans, and for the complete
//!                    search, `search` on each `body`, and `untangle`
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
mod block;
mod body;
mod conflicts;
mod eliminate;
mod families;
mod family;
mod fitting;
mod gcd;
mod lifetimes;
mod pack;
mod period;
mod plan;
mod problem;
pub mod ranking;
mod search;
mod shape;
pub mod sheet;
mod skyline;
mod table;
mod untangle;
mod verify;

pub use affine::Affine;
pub use block::Block;
pub use conflicts::{Cache, Misses};
pub use families::{GeneralPlan, plan_families};
pub use family::Family;
pub use lifetimes::{Lifetimes, is_lifetimes};
pub use pack::Goal;
pub use period::Period;
pub use plan::{Plan, Wishes, plan};
pub use problem::Problem;
pub use shape::Gap;
pub use table::Step;
