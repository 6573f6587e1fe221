//! Regions that the suite's arena cannot give: ones that are added or extended while other contexts run, and
//! ones of gigabytes.

mod extending;
mod large;
mod racing;
