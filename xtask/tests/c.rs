//! A C program on newlib, with our `malloc`.

use std::process::Command;
use std::time::Duration;

use steadyheap_cross::{Board, C_COMPILER, Ending, Qemu, Target, Toolchain, checkout};

#[test]
fn a_c_program_and_newlib_allocate_from_our_heap() {
    let (source, directory) = (checkout().join("firmware/c"), tempfile::tempdir().unwrap());
    for (target, flags) in
        [(Target::V7em, "-mcpu=cortex-m4"), (Target::V6m, "-mcpu=cortex-m0 --specs=nano.specs")]
    {
        let mut cargo = Toolchain::find().unwrap().cargo("build", target);
        assert!(
            cargo.current_dir(&source).args(["--release", "--locked"]).status().unwrap().success()
        );
        let elf = directory.path().join("main.elf");
        let status = Command::new(C_COMPILER)
            .current_dir(&source)
            .args(flags.split(' '))
            .args("-O2 -Wall -Wextra -Werror -Wno-alloc-size-larger-than -fno-builtin -D_GNU_SOURCE -I../../c/include".split(' '))
            .args("--specs=rdimon.specs -Wl,--section-start=.vectors=0,-z,noexecstack main.c".split(' '))
            .arg(checkout().join("target/cross").join(target.triple()).join("release/libheap.a"))
            .arg("-o")
            .arg(&elf)
            .status();
        assert!(status.unwrap().success());
        let run = Qemu::new(Board::An386, &elf).capture(Duration::from_secs(60)).unwrap();
        assert_eq!(run.ending, Ending::Exited(0), "{}", run.output);
        assert!(run.output.contains("every block came back"), "{}", run.output);
    }
}
