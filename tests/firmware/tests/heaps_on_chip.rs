//! What only a chip shows of a heap: interrupts, its footprint, and flips in its control data.

use object::{Object, ObjectSection, ObjectSymbol};
use steadyheap_cross::{Program, Target};
use steadyheap_rig::{boot, boot_file, firmware};

/// With the clock tied to instructions, an interrupt can arrive between any two.
#[test]
fn a_handler_allocates_while_main_does() {
    for target in Target::ALL {
        let output = boot(Program::Example("interrupts"), target);
        assert!(output.contains("heap intact"), "{output}");
    }
}

#[test]
fn a_small_firmware_has_no_formatting_code_and_no_data_section() {
    let path = firmware(Program::Bin("footprint"), Target::V6m);
    boot_file(path.as_ref(), Target::V6m);
    let bytes = std::fs::read(path).unwrap();
    let elf = object::File::parse(&*bytes).unwrap();
    let symbols: Vec<(String, u64)> = elf
        .symbols()
        .map(|symbol| {
            (format!("{:#}", rustc_demangle::demangle(symbol.name().unwrap())), symbol.size())
        })
        .collect();

    assert_eq!(symbols.iter().find(|(name, _)| name.contains("core::fmt")), None);
    assert_eq!(elf.section_by_name(".data").unwrap().size(), 0);
    let (_, control) = symbols.iter().find(|(name, _)| name.ends_with("::HEAP")).unwrap();
    assert!(*control <= 164, "{control} bytes of control data");
}

/// The program fails on a flip that changes a result.
#[test]
fn no_flip_in_the_control_data_of_a_hardened_heap_is_silent_on_a_chip() {
    let output = boot(Program::Bin("control_flips"), Target::V7em);
    let counts: Vec<usize> =
        output.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    // Each free overwrites the word in which tlsf notes the size that was freed last, and with it a flip.
    assert!(counts[0] > 2000 && counts[1] + 32 >= counts[0], "{output}");
}
