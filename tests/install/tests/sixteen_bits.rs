//! A target that no library supports.

use steadyheap_cross::{LIBRARIES, Toolchain, checkout};

#[test]
fn all_libraries_together_give_one_error_that_names_the_cause() {
    let toolchain = Toolchain::with_source().unwrap();
    let mut check = toolchain.cargo_for("check", &[]);
    if toolchain == Toolchain::Installed {
        check.arg("-Zbuild-std=core").env("RUSTC_BOOTSTRAP", "1");
    }
    check.current_dir(checkout()).args(["--target", "msp430-none-elf"]);
    check.args([
        "--locked",
        "--keep-going",
        "--color=never",
        "--message-format=json-render-diagnostics",
    ]);
    check.args(LIBRARIES.iter().flat_map(|library| ["--package", library]));
    let output = check.output().unwrap();
    let [built, log] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());

    let errors: Vec<&str> = log.lines().filter(|line| line.starts_with("error")).collect();
    assert_eq!(errors.len(), 2, "{log}");
    assert!(errors[0].contains("needs pointers of 32 or 64 bits"), "{log}");
    assert!(errors[1].contains("build script logged errors"), "{log}");
    // Each of the others waited for that one, so none was let through.
    assert!(built.contains("/libcore-"), "{built}");
    for library in LIBRARIES {
        assert!(!built.contains(&format!("/lib{}-", library.replace('-', "_"))), "{library}");
    }
}
