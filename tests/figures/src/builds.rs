//! Flash, stack and cycle bounds in each kind of build, from `firmware/testing/footprint`.

use std::fs::{self, File};
use std::path::PathBuf;
use std::time::Duration;

use object::{Object, ObjectSection};
use serde_json::Value;
use steadyheap_cross::{Board, Ending, OptLevel, Profile, Qemu, Toolchain, checkout};
use steadyheap_rig::{json, number};
use tempfile::TempDir;

use crate::markdown::{Row, table};
use crate::{CORES, CORTEX_M0PLUS, CORTEX_M4, Core};

/// How the programs are compiled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Settings {
    /// As in a profile of the programs' manifest.
    Named(&'static str),
    /// As in the release profile, with a level and with or without LTO. All tables name their common
    /// builds in this way, so that cargo compiles `core` and the heaps once for them.
    Like(Profile),
}

const SMALLEST: Settings = Settings::Like(Profile::Release { level: OptLevel::Z, lto: true });
const FASTEST: Settings = Settings::Like(Profile::PUBLISHED);

/// The rows of the table of flash.
pub const FLASH_BUILDS: [(&str, Settings); 5] = [
    ("dev", Settings::Named("dev")),
    ("dev, dependencies at \"s\"", Settings::Named("deps")),
    ("\"s\", no LTO", Settings::Named("s-no-lto")),
    ("\"z\", LTO", SMALLEST),
    ("3, LTO", FASTEST),
];

/// The columns of the table of flash.
pub const FLASH_PROGRAMS: [&str; 7] =
    ["tlsf", "tlsf_array", "halffit", "halffit_array", "buddy", "embedded_alloc", "talc"];

/// The rows of the README's table, by the allocators' names in `steadyheap compare`.
pub(crate) const README_ALLOCATORS: [(&str, &str); 8] = [
    ("**steadyheap-tlsf**", "tlsf"),
    ("**steadyheap-halffit**", "halffit"),
    ("**steadyheap-buddy**", "buddy"),
    ("rlsf", "rlsf"),
    ("embedded-alloc", "embedded-alloc"),
    ("talc", "talc"),
    ("linked_list_allocator", "linked_list_allocator"),
    ("buddy_system_allocator", "buddy_system_allocator"),
];

/// Some programs, built for one core with the same settings.
pub struct Build {
    cpu: &'static str,
    /// Holds copies, since the next build replaces cargo's files.
    folder: TempDir,
}

impl Build {
    fn new((cpu, target): Core, settings: Settings, programs: &[&str]) -> Self {
        let directory = checkout().join("target/footprint").join(cpu);
        let mut cargo = Toolchain::find().unwrap().cargo("build", target);
        let built = match settings {
            Settings::Named(profile) => {
                cargo.args(["--profile", profile]);
                if profile == "dev" { "debug" } else { profile }
            }
            Settings::Like(profile) => {
                profile.apply(&mut cargo);
                if profile == Profile::Dev { "debug" } else { "release" }
            }
        };
        cargo.current_dir(checkout().join("firmware/testing/footprint"));
        cargo.env("CARGO_TARGET_DIR", &directory).arg("--locked");
        cargo.args(programs.iter().flat_map(|program| ["--bin", program]));

        fs::create_dir_all(&directory).unwrap();
        let lock = File::create(directory.join("copying.lock")).unwrap();
        lock.lock().unwrap();
        let output = cargo.output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let build = Self { cpu, folder: tempfile::tempdir().unwrap() };
        for program in programs {
            let elf = directory.join(target.triple()).join(built).join(program);
            fs::copy(elf, build.elf(program)).unwrap();
        }
        build
    }

    /// The programs for [`cycles`](Self::cycles) and [`cost_of_array`](Self::cost_of_array).
    fn for_cycles(core: Core, profile: Profile) -> Self {
        Self::new(core, Settings::Like(profile), &["calls", "tlsf", "tlsf_array"])
    }

    pub(crate) fn for_flash(core: Core, settings: Settings, programs: &[&str]) -> Self {
        Self::new(core, settings, &[programs, &["none"]].concat())
    }

    fn elf(&self, program: &str) -> PathBuf {
        self.folder.path().join(program)
    }

    /// The bytes beyond those of the program whose allocator does nothing.
    pub(crate) fn flash(&self, program: &str) -> f64 {
        let [with, without] = [program, "none"].map(|program| {
            let bytes = fs::read(self.elf(program)).unwrap();
            let elf = object::File::parse(&*bytes).unwrap();
            let sections = [".text", ".rodata", ".data"].map(|name| elf.section_by_name(name));
            sections.into_iter().flatten().map(|section| section.size() as f64).sum::<f64>()
        });
        with - without
    }

    /// The bytes that the program says its calls took.
    pub(crate) fn stack(&self, program: &str) -> f64 {
        let qemu = Qemu::new(Board::An386, &self.elf(program));
        let run = qemu.capture(Duration::from_secs(60)).unwrap();
        assert_eq!(run.ending, Ending::Exited(0), "{program}");
        run.output.trim().parse().unwrap()
    }

    /// Panics for a call that has no bound.
    pub(crate) fn bound(&self, program: &str, what: &str) -> Value {
        json(&format!("bound {} {what} --cpu {}", self.elf(program).display(), self.cpu), "")
    }

    /// The cycle bounds of allocating and of freeing, for a heap of the program `calls`.
    pub fn cycles(&self, heap: &str) -> [f64; 2] {
        let bound = |call| self.bound("calls", &format!("--function {heap}_{call}"));
        ["alloc", "free"].map(|call| number(&bound(call), "cycles"))
    }

    /// The cycle bound of allocating from tlsf with an alignment up to 8.
    fn low_align_cycles(&self) -> f64 {
        number(&self.bound("calls", "--function tlsf_alloc --max-align 8"), "cycles")
    }

    /// The cycles that allocating takes in tlsf's `ArrayHeap` beyond those in its `Heap`: in each
    /// later call, and in the first. Each is the larger of the differences of the two bounds.
    fn cost_of_array(&self) -> [f64; 2] {
        let [plain, array] = ["tlsf", "tlsf_array"].map(|program| self.bound(program, "--heap"));
        let allocate = |report: &Value, name: &str, layer: &str, first_use: bool| {
            let is_wanted = |call: &&Value| {
                call["call"] == name && call["layer"] == layer && call["first_use"] == first_use
            };
            number(report["calls"].as_array().unwrap().iter().find(is_wanted).unwrap(), "cycles")
        };
        [false, true].map(|first_use| {
            let [any, low] = ["allocate", "allocate_align8"].map(|name| {
                allocate(&array, name, "ArrayHeap", first_use)
                    - allocate(&plain, name, "Heap", false)
            });
            any.max(low)
        })
    }
}

/// The flash and the stack of each of [`FLASH_PROGRAMS`], on thumbv6m.
pub fn flash_and_stack(settings: Settings) -> [[f64; 2]; 7] {
    let build = Build::for_flash(CORTEX_M0PLUS, settings, &FLASH_PROGRAMS);
    FLASH_PROGRAMS.map(|program| [build.flash(program), build.stack(program)])
}

pub(crate) fn flash_table() -> String {
    table(
        "build | tlsf | its `ArrayHeap` | halffit | its `ArrayHeap` | buddy | embedded-alloc | talc",
        FLASH_BUILDS.map(|(label, settings)| Row::new(&[label]).pairs(flash_and_stack(settings))),
    )
}

/// The label of each row of the README's table, and its flash at opt-level 3 and at "z". Each
/// program is also run, so that none is small because it does not work.
pub fn readme_flash() -> [(&'static str, [f64; 2]); 8] {
    let programs = README_ALLOCATORS.map(|(_, allocator)| allocator.replace('-', "_"));
    let programs = programs.each_ref().map(String::as_str);
    let builds = [FASTEST, SMALLEST].map(|it| Build::for_flash(CORTEX_M4, it, &programs));
    std::array::from_fn(|row| {
        let flash = builds.each_ref().map(|build| {
            build.stack(programs[row]);
            build.flash(programs[row])
        });
        (README_ALLOCATORS[row].0, flash)
    })
}

/// The rows of the table of cycles, for each core.
pub fn cycle_builds() -> impl Iterator<Item = (OptLevel, bool)> {
    OptLevel::OPTIMISED.into_iter().flat_map(|level| [(level, true), (level, false)])
}

/// The figures of one row of the table of cycles.
pub struct Cycles {
    /// The row itself.
    pub row: Row,
    /// The bounds of allocating with an alignment up to 8, and of freeing, in tlsf.
    pub tlsf: [f64; 2],
    /// Those of allocating and of freeing in embedded-alloc.
    pub peer: [f64; 2],
    /// What allocating from an `ArrayHeap` adds: to each later call, and to the first.
    pub array: [f64; 2],
    /// The programs that were measured.
    pub build: Build,
}

impl Cycles {
    /// Builds the programs, and bounds their calls.
    pub fn measure(core: Core, (level, lto): (OptLevel, bool)) -> Self {
        let build = Build::for_cycles(core, Profile::Release { level, lto });
        let heaps = ["tlsf", "embedded_alloc", "halffit", "buddy", "cama", "prada"];
        let (heaps, array) = (heaps.map(|heap| build.cycles(heap)), build.cost_of_array());
        let row = Row::new(&[core.0, level.name(), if lto { "yes" } else { "no" }]);
        let [[any_align, free], others @ ..] = heaps;
        let tlsf = [build.low_align_cycles(), free];
        let row = row.pairs([tlsf]).numbers([any_align]).pairs(others).pairs([array]);
        Self { row, tlsf, peer: others[0], array, build }
    }
}

pub(crate) fn cycle_table() -> String {
    let rows = |core| cycle_builds().map(move |build| Cycles::measure(core, build).row);
    table(
        "core | opt-level | LTO | tlsf, alignment up to 8 | its allocate, any alignment | embedded-alloc | \
         halffit | buddy | cama | prada | `ArrayHeap`",
        CORES.into_iter().flat_map(rows),
    )
}
