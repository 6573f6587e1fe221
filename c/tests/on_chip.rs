//! `newlib.c` under QEMU, linked with the static library of `firmware/c`.

use std::process::Command;
use std::time::Duration;

use steadyheap_cross::{
    Board, C_COMPILER, Ending, OptLevel, Profile, Qemu, Target, Toolchain, checkout,
};

#[test]
fn a_c_program_and_newlib_allocate_from_our_heap() {
    let (source, directory) = (checkout().join("firmware/c"), tempfile::tempdir().unwrap());
    let (m4, m0) = ("-mcpu=cortex-m4", "-mcpu=cortex-m0 --specs=nano.specs");
    for (target, flags, profile) in [
        (Target::V7em, m4, Profile::PUBLISHED),
        (Target::V6m, m0, Profile::PUBLISHED),
        (Target::V7em, m4, Profile::Dev),
        (Target::V6m, m0, Profile::Release { level: OptLevel::S, lto: true }),
    ] {
        let mut cargo = Toolchain::find().unwrap().cargo("build", target);
        profile.apply(&mut cargo);
        assert!(cargo.current_dir(&source).arg("--locked").status().unwrap().success());
        let library = if profile == Profile::Dev { "debug/libheap.a" } else { "release/libheap.a" };
        let elf = directory.path().join("main.elf");
        let status = Command::new(C_COMPILER)
            .args(flags.split(' '))
            .args("-O2 -Wall -Wextra -Werror -Wno-alloc-size-larger-than -fno-builtin -D_GNU_SOURCE -Iinclude".split(' '))
            .args("--specs=rdimon.specs -Wl,--section-start=.vectors=0,-z,noexecstack tests/newlib.c".split(' '))
            .arg(checkout().join("target/cross").join(target.triple()).join(library))
            .arg("-o")
            .arg(&elf)
            .status();
        assert!(status.unwrap().success());
        let run = Qemu::new(Board::An386, &elf).capture(Duration::from_secs(60)).unwrap();
        assert_eq!(run.ending, Ending::Exited(0), "{}", run.output);
        assert!(run.output.contains("every block came back"), "{}", run.output);
    }
}
