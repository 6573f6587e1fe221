//! The bounds and the flash of `steadyheap-banks`.

use serde_json::Value;
use steadyheap_cross::{OptLevel, Profile};
use steadyheap_rig::number;

use crate::CORTEX_M4;
use crate::builds::{Build, Settings};
use crate::markdown::{Row, table};

/// The instructions and cycles of each of the banks' calls, in a report of `bound --heap`.
fn bounds(report: &Value) -> [[f64; 2]; 5] {
    ["allocate_align8", "allocate", "allocate_with", "free", "resize"].map(|name| {
        let mut calls = report["calls"].as_array().unwrap().iter();
        let call = calls
            .find(|it| it["layer"] == "Banks" && it["call"] == name && it["first_use"] == false);
        let call = call.unwrap_or_else(|| panic!("the banks have no {name} in {report:#}"));
        ["instructions", "cycles"].map(|key| number(call, key))
    })
}

/// The rows of the table. It panics unless banks of all algorithms have bounds in the same builds.
pub fn rows() -> [Row; 3] {
    [OptLevel::O3, OptLevel::S, OptLevel::Z].map(|level| {
        let settings = Settings::Like(Profile::Release { level, lto: true });
        let build = Build::for_flash(CORTEX_M4, settings, &["banks", "banks_mixed", "tlsf"]);
        let [alike, _mixed] = ["banks", "banks_mixed"].map(|program| {
            build.stack(program);
            bounds(&build.bound(program, "--heap"))
        });
        Row::new(&[level.name()]).pairs(alike).numbers([build.flash("banks") - build.flash("tlsf")])
    })
}

pub(crate) fn banks_table() -> String {
    table(
        "opt-level | allocate, aligned to 8 at most | any alignment | through a handle | free | resize in place | flash added",
        rows(),
    )
}
