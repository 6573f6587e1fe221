//! No heap takes more flash, stack or cycles than `docs/guide/builds.md` and the README say.

use steadyheap_cross::OptLevel;
use steadyheap_figures::builds::{
    Cycles, FLASH_BUILDS, FLASH_PROGRAMS, cycle_builds, flash_and_stack, readme_flash,
};
use steadyheap_figures::pages::{Published, is_within};
use steadyheap_figures::{CORTEX_M0PLUS, CORTEX_M4, Core, Row};

#[test]
fn no_heap_takes_more_flash_or_stack_than_is_published() {
    let mut table = Published::read("flash").unwrap();
    let allowance = table.allowance;
    // The flash of tlsf, that of halffit, and the stack of both: they must stay within these in each
    // build, whatever the page says.
    let limits: [_; FLASH_BUILDS.len()] = [
        [18_000.0, 18_000.0, 750.0 * allowance],
        [9_000.0, 9_000.0, 400.0],
        [2_800.0 * allowance, 2_800.0, 400.0],
        [2_000.0 * allowance, 1_500.0 * allowance, 400.0],
        [4_500.0 * allowance, 3_600.0, 400.0],
    ];
    for ((label, settings), [tlsf, halffit, stack]) in FLASH_BUILDS.into_iter().zip(limits) {
        let found = flash_and_stack(settings);
        for (program, sizes) in FLASH_PROGRAMS.iter().zip(&found).take(4) {
            let limits = [if program.starts_with("tlsf") { tlsf } else { halffit }, stack];
            assert!(is_within(sizes, &limits, 1.0), "{program}, {label}: {sizes:?}, {limits:?}");
        }
        // Debug assertions hold the paths of source files.
        let room = allowance * if label.starts_with("dev") { 1.1 } else { 1.0 };
        table.check(&Row::new(&[label]).pairs(found), |new, old| is_within(new, old, room));
    }
    table.conclude();
}

/// It sets ours beside the peers, so a figure that is too high is as wrong as one that is too low.
#[test]
fn the_readme_has_the_flash_of_each_allocator() {
    let mut table = Published::read("readme").unwrap();
    let room = table.allowance;
    for (label, flash) in readme_flash() {
        table.check(&Row::new(&[label]).pairs([flash]), |new, old| {
            let old = old.last_chunk::<2>();
            old.is_some_and(|old| is_within(new, old, room) && is_within(old, new, room))
        });
    }
    table.conclude();
}

#[test]
fn the_banks_have_bounds_and_cost_no_more_than_is_published() {
    let mut table = Published::read("banks").unwrap();
    let allowance = table.allowance;
    for row in steadyheap_figures::banks::rows() {
        table.check(&row, |new, old| is_within(new, old, allowance));
    }
    table.conclude();
}

/// The heaps that have no column in the table, and must have a bound all the same.
const UNPUBLISHED: [&str; 7] = [
    "tlsf_hardened",
    "halffit_hardened",
    "tlsf_banks",
    "halffit_array",
    "buddy_array",
    "cama_array",
    "prada_array",
];

fn bounds_hold(core: Core) {
    let mut table = Published::read("cycles").unwrap();
    let allowance = table.allowance;
    for settings in cycle_builds() {
        let Cycles { row, tlsf, peer, array, build } = Cycles::measure(core, settings);
        for heap in UNPUBLISHED {
            assert!(
                build.cycles(heap).iter().all(|&cycles| cycles > 100.0),
                "{heap}, {settings:?}"
            );
        }
        assert!(
            tlsf[0] < peer[0] * allowance && tlsf[1] < peer[1] * allowance,
            "for alignments up to 8, tlsf is not ahead of embedded-alloc: {row}"
        );
        if settings == (OptLevel::O3, true) {
            let limit = if allowance == 1.0 { 10.0 } else { 20.0 };
            assert!(array[0] <= limit, "an ArrayHeap takes {} cycles more", array[0]);
        }
        table.check(&row, |new, old| is_within(new, old, allowance));
    }
    table.conclude();
}

#[test]
fn each_heap_has_a_bound_in_each_build_for_cortex_m4() {
    bounds_hold(CORTEX_M4);
}

#[test]
fn each_heap_has_a_bound_in_each_build_for_cortex_m0plus() {
    bounds_hold(CORTEX_M0PLUS);
}
