//! Regions that the suite's arena cannot give: ones that are added while other contexts run, and
//! ones of gigabytes.

mod large;
mod racing;
