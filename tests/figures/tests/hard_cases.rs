//! The RAM that tlsf needs for over-aligned and growing blocks.

use steadyheap_figures::Row;
use steadyheap_figures::hard_cases::{CASES, file};
use steadyheap_figures::pages::Published;
use steadyheap_rig::{json, number};

/// A search under QEMU takes many boots. So the host searches, and the chip then runs once in the heap
/// that was found. The peers' figures are the published ones, as their versions are pinned.
#[test]
fn tlsf_needs_at_most_3_percent_more_ram_than_the_better_of_rlsf_and_talc() {
    let mut table = Published::read("hard-cases").unwrap();
    for case @ (name, _) in CASES {
        let run = |options: &str| {
            json(&format!("compare {} --allocator tlsf {options}", file(case)), "")["rows"][0]
                .take()
        };
        let heap = number(&run(""), "heap");
        let ram = number(&run(&format!("--cpu cortex-m4 --no-cycles --heap {heap}")), "ram");

        let row = Row::new(&[name]);
        let [_peak, published, rlsf, talc, _list] = table.numbers(&row).try_into().unwrap();
        assert!(ram <= 1.03 * rlsf.min(talc), "{name}: {ram}, and rlsf {rlsf}, talc {talc}");
        table.check(&row.numbers([ram]), |_, _| ram <= published);
    }
    table.conclude();
}
