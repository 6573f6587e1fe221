//! The bounds of the integrity check in slices, and of the calls that keep its position.

use steadyheap_cross::{OptLevel, Profile, Program};
use steadyheap_rig::{boot_file, firmware_in, json, number};

use crate::CORTEX_M4;
use crate::markdown::{Row, table};

/// The label of each heap, and its static in the program.
const HEAPS: [(&str, &str); 8] = [
    ("`tlsf`", "TLSF"),
    ("`tlsf`, three regions", "TLSF_OF_3_REGIONS"),
    ("`tlsf`, hardened", "HARDENED_TLSF"),
    ("`halffit`", "HALFFIT"),
    ("`halffit`, hardened", "HARDENED_HALFFIT"),
    ("`buddy`", "BUDDY"),
    ("`cama`", "CAMA"),
    ("`prada`", "PRADA"),
];

/// A row for each heap. It panics if a build does not end its passes, or has a call without a bound.
pub fn rows() -> Vec<Row> {
    let (cpu, target) = CORTEX_M4;
    let small = |level| Profile::Release { level, lto: true };
    let reports = [Profile::PUBLISHED, small(OptLevel::S), small(OptLevel::Z)].map(|profile| {
        let elf = firmware_in(Program::Bin("slices"), target, profile);
        boot_file(elf.as_ref(), target);
        json(&format!("bound {elf} --heap --cpu {cpu}"), "")
    });
    let row = |(label, name): (&str, &str)| {
        let figure = |build: usize, call: &str, key: &str| {
            let mut calls = reports[build]["calls"].as_array().unwrap().iter();
            let found =
                calls.find(|it| it["call"] == call && it["static"] == format!("slices::{name}"));
            number(found.unwrap_or_else(|| panic!("`{name}` has no call `{call}`")), key)
        };
        Row::new(&[label])
            .numbers([0, 1, 2].map(|build| figure(build, "check_slice", "masked_cycles")))
            .pairs([["allocate", "free"].map(|call| figure(0, call, "cycles"))])
    };
    HEAPS.map(row).into()
}

pub(crate) fn bounds() -> String {
    table("heap | a slice, cycles masked | at \"s\" | at \"z\" | alloc / free, cycles", rows())
}
