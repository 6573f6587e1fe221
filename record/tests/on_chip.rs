//! The recorder under QEMU.

use steadyheap_cross::{Program, Target};
use steadyheap_rig::{boot, boot_in, steadyheap};

#[test]
fn a_recorder_adds_at_most_60_instructions() {
    let output = boot(Program::Bin("record_cost"), Target::V7em);
    println!("{output}");
    let costs: Vec<u32> = output.split_whitespace().flat_map(str::parse).collect();
    assert!(costs.len() == 6 && costs.iter().all(|cost| (10..=60).contains(cost)));
}

#[test]
fn a_recording_under_interrupts_is_whole() {
    for target in Target::ALL {
        let directory = tempfile::tempdir().unwrap();
        let said = boot_in(directory.path(), Program::Bin("record_stress"), target);
        let output = steadyheap(&format!("convert {}/stress.rec", directory.path().display()), "");
        assert_eq!((output.status, output.stderr.as_str()), (0, ""));
        assert_eq!(said.trim(), format!("operations {}", output.stdout.lines().count()));
    }
}
