//! What users write and paste, each built as a project of its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use object::{Object, ObjectSegment};
use steadyheap_cross::{OptLevel, Profile, Target, Toolchain, checkout};
use steadyheap_rig::{json, number};

/// A package outside the workspace, with the workspace's versions of other people's crates.
struct Project(PathBuf);

impl Project {
    /// `libraries` are folders of the checkout, and `rest` goes on with `[dependencies]`.
    fn new(name: &str, libraries: &[&str], rest: &str) -> Self {
        let project = Self(Path::new(env!("CARGO_TARGET_TMPDIR")).join(name));
        fs::create_dir_all(project.0.join("src/bin")).unwrap();
        let mut manifest = format!(
            "[package]\nname = {name:?}\nedition = \"2024\"\n[workspace]\n\
             [profile.dev]\ndebug = false\nincremental = false\n\
             [target.'cfg(not(target_os = \"none\"))'.dependencies]\n\
             critical-section = {{ version = \"1\", features = [\"std\"] }}\n\
             [dependencies]\ncritical-section = \"1\"\n"
        );
        for library in libraries {
            let path = checkout().join(library);
            manifest += &format!("steadyheap-{library} = {{ path = {path:?} }}\n");
        }
        fs::write(project.0.join("Cargo.toml"), manifest + rest).unwrap();
        fs::copy(checkout().join("Cargo.lock"), project.0.join("Cargo.lock")).unwrap();
        project
    }

    fn write(&self, program: &str, source: &str) {
        fs::write(self.0.join(format!("src/bin/{program}.rs")), source).unwrap();
    }

    fn cargo(&self, subcommand: &str, program: &str) -> Command {
        let mut cargo = Command::new("cargo");
        cargo.current_dir(&self.0).args([subcommand, "--quiet", "--bin", program]);
        cargo.args(["--target-dir", "target"]);
        cargo
    }
}

/// What a program printed that compiled without a warning, and succeeded.
fn printed(cargo: &mut Command) -> String {
    let Output { status, stdout, stderr } = cargo.output().unwrap();
    let stderr = String::from_utf8_lossy(&stderr);
    assert!(status.success() && !stderr.contains("warning"), "{cargo:?}\n{stderr}");
    String::from_utf8(stdout).unwrap()
}

#[test]
fn each_heap_is_an_allocator_under_every_mix_of_features() {
    let rest = r#"
        api2_02 = { package = "allocator-api2", version = "0.2", optional = true }
        api2_04 = { package = "allocator-api2", version = "0.4", optional = true }
        hashbrown = { version = "0.17", optional = true }

        [features]
        unstable = []
        api2 = ["dep:api2_02", "dep:api2_04", "steadyheap-tlsf/allocator-api2"]
        core = ["unstable", "steadyheap-tlsf/allocator_api"]
        # As when another crate makes the trait of 0.2 that of `core`.
        unified = ["unstable", "api2", "api2_02/nightly"]
    "#;
    let project = Project::new("traits", &["tlsf", "prada", "record"], rest);
    project.write("traits", include_str!("data/traits.rs"));
    // `RUSTC_BOOTSTRAP` makes any compiler act as a stable one with -1, and as a nightly one with 1.
    for (bootstrap, features, tested) in [
        ("-1", "api2,hashbrown,steadyheap-tlsf/allocator_api", "api2_02 api2_04 hashbrown"),
        ("1", "core", "std"),
        ("1", "core,api2,hashbrown", "std api2_02 api2_04 hashbrown"),
        ("1", "unified", "api2_02 api2_04"),
        ("1", "core,unified", "std api2_02 api2_04"),
    ] {
        let mut cargo = project.cargo("run", "traits");
        let output =
            printed(cargo.args(["--features", features]).env("RUSTC_BOOTSTRAP", bootstrap));
        assert_eq!(output.replace('\n', " ").trim(), tested);
    }
}

#[test]
fn a_wrapper_changes_one_line_and_no_block_goes_past_it() {
    let peer =
        r#"embedded-alloc = { version = "0.7", default-features = false, features = ["llff"] }"#;
    let project = Project::new("wrapped", &["tlsf", "record"], peer);
    let source = include_str!("data/wrapped.rs");
    project.write("wrapped", source);
    // A checked block has a zone of 16 bytes.
    let taken = printed(&mut project.cargo("run", "wrapped"));
    assert_eq!(taken.replace('\n', " "), "104 104 120 120 120 120 104 ");

    let past = "fn past(recorded: &Recorded<Heap>, checked: &Checked<Heap, Stop>) {
        recorded.allocate(Layout::new::<u8>());
        checked.allocate(Layout::new::<u8>());
    }";
    project.write("past", &format!("{source}{past}"));
    let errors = project.cargo("build", "past").output().unwrap().stderr;
    let errors = String::from_utf8_lossy(&errors);
    assert_eq!(errors.matches("no method named `allocate`").count(), 2, "{errors}");
}

/// Random calls on `slots` blocks of up to `largest` bytes.
fn churn(slots: usize, largest: usize) -> String {
    let (mut random, mut is_live) = (fastrand::Rng::with_seed(1), vec![false; slots]);
    let operation = |_| {
        let (id, size, frees) = (random.usize(..slots), random.usize(1..=largest), random.bool());
        let was_live = is_live[id];
        is_live[id] = !(was_live && frees);
        match (was_live, frees) {
            (false, _) => format!("a {id} {size} {}\n", 1 << random.u32(..4)),
            (true, false) => format!("r {id} {size}\n"),
            (true, true) => format!("f {id}\n"),
        }
    };
    (0..20 * slots).map(operation).collect()
}

#[test]
fn the_lines_that_size_prints_run_the_trace_in_the_ram_that_it_reports() {
    let heaps = ["tlsf", "halffit", "buddy", "cama", "prada"];
    let project = Project::new("pasted", &heaps, "");
    for heap in heaps {
        let mut controls = Vec::new();
        for trace in [churn(20, 100), churn(100, 400)] {
            let report = json(&format!("size - --allocator {heap} --margin 0"), &trace);
            let (_, lines) = report["paste"].as_str().unwrap().split_once("// main.rs").unwrap();
            let program = include_str!("data/pasted.rs");
            project.write(heap, &format!("{program}{lines}const TRACE: &str = {trace:?};"));
            let output = project.cargo("run", heap).output().unwrap();
            let [array, control] =
                ["recommended", "control"].map(|key| number(&report["rows"][0], key));
            assert_eq!(String::from_utf8_lossy(&output.stderr), (array + control).to_string());
            assert!(output.status.success());
            controls.push(control);
        }
        assert!(controls[0] < controls[1], "{heap}'s tables do not follow the size: {controls:?}");
    }
}

#[test]
fn the_wrappers_are_small_in_small_builds_and_a_recorder_has_a_bound() {
    let project = Project::new("small", &["tlsf", "record"], "");
    for (program, heap) in [
        ("bare", "Inner = Inner"),
        ("recorded", "Recorder<Inner, Buffer<100>> = Recorder::new(Inner, Buffer::new())"),
        ("checked", "Checked<Inner, Inner> = Checked::new(Inner)"),
    ] {
        let names = "#[allow(unused)] use {steadyheap_record::*, steadyheap_tlsf::Checked};";
        let source = include_str!("data/small.rs");
        project.write(program, &format!("{source}{names} static HEAP: {heap};"));
    }
    let release = |level, lto| Profile::Release { level, lto };
    // The most flash of a `Recorder` and of a `Checked`: some 15% above the published figures.
    for (profile, limits) in [
        (Profile::Dev, [2100, 9700]),
        (release(OptLevel::O1, false), [700, 2850]),
        (release(OptLevel::S, false), [800, 2500]),
        (release(OptLevel::Z, true), [700, 2300]),
    ] {
        let mut cargo = Toolchain::find().unwrap().cargo("build", Target::V6m);
        profile.apply(cargo.current_dir(&project.0).args(["--quiet", "--target-dir", "target"]));
        printed(&mut cargo);
        let folder = if profile == Profile::Dev { "debug" } else { "release" };
        let folder = project.0.join("target").join(Target::V6m.triple()).join(folder);
        let flash = |program| {
            let elf = fs::read(folder.join(program)).unwrap();
            let elf = object::File::parse(&elf[..]).unwrap();
            elf.segments().map(|segment| segment.file_range().1).sum::<u64>()
        };
        let added = ["recorded", "checked"].map(|program| flash(program) - flash("bare"));
        println!("{profile}: {added:?}");
        assert!(added[0] <= limits[0] && added[1] <= limits[1], "{profile}: {added:?}");
        if profile != Profile::Dev {
            json(&format!("bound {}/recorded --function _start", folder.display()), "");
        }
    }
}
