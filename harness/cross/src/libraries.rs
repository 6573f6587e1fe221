//! The crates that firmware links.

/// Their package names. The tests check each for every chip.
pub const LIBRARIES: [&str; 14] = [
    "steadyheap-common",
    "steadyheap-tlsf",
    "steadyheap-halffit",
    "steadyheap-buddy",
    "steadyheap-cama",
    "steadyheap-prada",
    "steadyheap-banks",
    "steadyheap-stackpager",
    "steadyheap-reclaim",
    "steadyheap-plan",
    "steadyheap-scratchpad",
    "steadyheap-collector",
    "steadyheap-record",
    "steadyheap-c",
];
