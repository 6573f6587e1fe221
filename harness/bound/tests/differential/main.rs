//! No bound is below a real run: generated functions are compiled at several levels, run under
//! QEMU, and held against every bound that the analysis gives.
//!
//! `STEADYHEAP_SEEDS=FIRST..END` runs other programs than the usual `0..1`.

mod generate;
mod observe;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use generate::{FUNCTIONS, INPUTS, Language, program};
use observe::{Seen, observe};
use steadyheap_bound::{Assumptions, Bound, Cause, Core, Image, Model, Problem, analyse};
use steadyheap_cross::{Board, C_COMPILER, Target, Toolchain};

const M0: &str = "-mcpu=cortex-m0plus";
const M3: &str = "-mcpu=cortex-m3";
const M4: &str = "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16";
const M7: &str = "-mcpu=cortex-m7 -mfloat-abi=hard -mfpu=fpv5-d16";
/// Without atomics, a Cortex-M4 runs its code too.
const M23: &str = "-mcpu=cortex-m23";
const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/differential/link.x");

fn seeds() -> std::ops::Range<u64> {
    let text = std::env::var("STEADYHEAP_SEEDS").unwrap_or("0..1".into());
    let (first, end) = text.split_once("..").expect("STEADYHEAP_SEEDS is FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

/// It is kept, so that a failure can be looked into.
fn directory(name: &str) -> PathBuf {
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("differential").join(name);
    fs::create_dir_all(&directory).unwrap();
    directory
}

fn compile(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

/// What the analysis asks for is stated as it was seen, which is true of these inputs: where a call
/// through a pointer goes, and how often a loop's head runs in a whole call.
fn bound(image: &Image<'_>, entry: u32, core: Core, seen: &Seen) -> Result<Bound, String> {
    let mut stated = Assumptions::default();
    let run =
        |stated: &Assumptions| analyse(image, entry, Model::new(core), stated, false).unwrap();
    // The targets' own calls and loops show in the next round.
    for _ in 0..4 {
        for Problem { address, cause } in run(&stated).bound.err().into_iter().flatten() {
            if let Cause::Loop(_) = cause {
                let runs = seen.runs.get(&address).unwrap_or(&1);
                stated.add_loop_bound(image, &format!("{address:#x}={runs}")).unwrap();
            } else if cause == Cause::IndirectCall && !seen.runs.contains_key(&address) {
                stated.add_no_return(image, &format!("{address:#x}")).unwrap();
            } else if let Cause::IndirectCall | Cause::IndirectJump = cause {
                for (_, target) in seen.calls_made.iter().filter(|call| call.0 == address) {
                    stated.add_targets(image, &format!("{address:#x}={target:#x}")).unwrap();
                }
            }
        }
    }
    run(&stated).bound.map_err(|problems| problems[0].describe(image))
}

#[derive(Debug, Default)]
struct Tally {
    functions: usize,
    bounded: usize,
    /// Those whose longest run has just as many instructions, and as much stack, as its bound.
    exact_instructions: usize,
    exact_stack: usize,
}

impl Tally {
    fn check(&mut self, elf: &Path, board: Board, core: Core, build: &str) {
        let bytes = fs::read(elf).unwrap();
        let image = Image::parse(&bytes).unwrap();
        let entries: Vec<u32> =
            (0..FUNCTIONS).map(|index| image.resolve(&format!("f{index}")).unwrap()).collect();
        for (index, seen) in observe(board, elf, &image, &entries).iter().enumerate() {
            let who = format!("f{index} of {} ({build})", elf.display());
            assert_eq!(seen.calls, INPUTS, "{who}");
            self.functions += 1;
            let bound = match bound(&image, entries[index], core, seen) {
                Ok(bound) => bound,
                Err(why) => {
                    println!("refused: {who}: {why}");
                    continue;
                }
            };
            for (what, seen, bound) in [
                ("instructions", seen.instructions, Some(bound.time.instructions)),
                ("masked instructions", seen.masked, Some(bound.masked.longest.instructions)),
                ("bytes of stack", seen.stack, bound.stack),
            ] {
                assert!(bound.is_none_or(|it| seen <= it), "{who}: {seen} {what}, bound {bound:?}");
            }
            self.bounded += 1;
            self.exact_instructions += usize::from(bound.time.instructions == seen.instructions);
            self.exact_stack += usize::from(bound.stack == Some(seen.stack));
        }
    }

    /// Refusals and loose bounds would pass the comparison too.
    fn assert_telling(&self) {
        println!("{self:?}");
        assert!(4 * self.bounded >= 3 * self.functions, "{self:?}");
        assert!(5 * self.exact_instructions >= self.bounded, "{self:?}");
        assert!(4 * self.exact_stack >= self.bounded, "{self:?}");
    }
}

#[test]
fn no_bound_of_c_is_below_a_run() {
    let builds = [
        (M0, Core::M0Plus, "-O0"),
        (M0, Core::M0Plus, "-Os"),
        (M0, Core::M0Plus, "-O2"),
        (M3, Core::M3, "-O1"),
        (M4, Core::M4, "-O0"),
        (M4, Core::M4, "-Os"),
        (M4, Core::M4, "-O2"),
        (M7, Core::Untimed, "-O3"),
        (M23, Core::M23, "-Os"),
    ];
    let (directory, mut tally) = (directory("c"), Tally::default());
    for seed in seeds() {
        for (number, (cpu, core, level)) in (100 * seed..).zip(builds) {
            fs::write(directory.join("main.c"), program(Language::C, number)).unwrap();
            compile(
                Command::new(C_COMPILER)
                    .current_dir(&directory)
                    .args(cpu.split(' '))
                    .args([level, "-mthumb", "-nostartfiles", "--specs=nosys.specs", "-T", SCRIPT])
                    .args("-Wall -Wextra -Werror -Wno-clobbered main.c -o main.elf".split(' ')),
            );
            let board = if cpu == M7 { Board::An500 } else { Board::An386 };
            let build = format!("seed {seed}, {cpu} {level}");
            tally.check(&directory.join("main.elf"), board, core, &build);
        }
    }
    tally.assert_telling();
}

#[test]
fn no_bound_of_rust_is_below_a_run() {
    let builds = [
        (Target::V6m, Core::M0Plus, "1"),
        (Target::V6m, Core::M0Plus, "z"),
        (Target::V6m, Core::M0Plus, "3"),
        (Target::V7em, Core::M4, "0"),
        (Target::V7em, Core::M4, "s"),
        (Target::V7emHf, Core::M4, "z"),
        (Target::V7emHf, Core::M4, "3"),
    ];
    let (directory, mut tally) = (directory("rust"), Tally::default());
    let manifest = "[package]\nname = \"main\"\nedition = \"2024\"\n[workspace]\n\
                    [[bin]]\nname = \"main\"\npath = \"main.rs\"\n";
    fs::write(directory.join("Cargo.toml"), manifest).unwrap();
    let toolchain = Toolchain::find().unwrap();
    for seed in seeds() {
        for (number, (target, core, level)) in (100 * seed + 50..).zip(builds) {
            fs::write(directory.join("main.rs"), program(Language::Rust, number)).unwrap();
            compile(
                toolchain
                    .cargo("rustc", target)
                    .current_dir(&directory)
                    .env("CARGO_TARGET_DIR", directory.join("target"))
                    .args(["--release", "--", &format!("-Copt-level={level}")])
                    .arg(format!("-Cdebug-assertions={}", level == "0" || level == "1"))
                    .arg(format!("-Clink-arg=-T{SCRIPT}")),
            );
            let elf = directory.join("target").join(target.triple()).join("release/main");
            tally.check(&elf, Board::An386, core, &format!("seed {seed}, opt-level {level}"));
        }
    }
    tally.assert_telling();
}
