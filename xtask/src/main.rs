//! `cargo xtask`: set-up, the demo and the tests.

mod checks;
mod fuzz;
mod parts;
mod setup;
mod steps;

use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::{Parser, ValueEnum};
use steadyheap_cross::{
    Board, Ending, OptLevel, Profile, Program, Qemu, Target, Toolchain, checkout,
};

/// Tasks of the Steadyheap checkout. Each first sets up what it needs.
#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Install QEMU and a compiler for every tested chip, if they are missing
    Setup,
    /// Boot a firmware on our heap, and measure the heap beside its peers
    Demo,
    /// Run every check and test
    Test {
        /// Only the lints, and the tests that build no firmware: for use before each commit
        #[arg(long)]
        quick: bool,
    },
    /// Measure the figures of the manual anew, and rewrite its tables
    Figures {
        /// [default: all whose traces are at hand; see --list]
        tables: Vec<String>,
        /// Only name the tables, with their pages and the time that each takes
        #[arg(long, conflicts_with = "tables")]
        list: bool,
    },
    /// Fuzz with AddressSanitizer, and minimise what fails
    Fuzz {
        /// Of fuzz/targets [default: all]
        targets: Vec<String>,
        /// For each target
        #[arg(long, default_value_t = 300, value_parser = clap::value_parser!(u32).range(1..))]
        seconds: u32,
    },
    /// Boot an example of firmware/examples under QEMU, and exit with its status
    Run {
        example: String,
        /// [default: cortex-m7 for an example whose name starts with `m7_`, else cortex-m4]
        #[arg(long)]
        cpu: Option<Cpu>,
        /// Build in the dev profile, as a plain `cargo build` does
        #[arg(long, conflicts_with_all = ["opt_level", "no_lto"])]
        dev: bool,
        /// Of the release profile: 0, 1, 2, 3, s or z
        #[arg(long, value_name = "LEVEL", default_value = "3")]
        opt_level: OptLevel,
        /// Build without LTO and in 16 codegen units, as cargo does by default
        #[arg(long)]
        no_lto: bool,
        /// Stop the firmware after this time
        #[arg(long, value_name = "SECONDS", default_value_t = 60)]
        time_limit: u32,
        /// Take a test program of firmware/testing/programs/src/bin instead
        #[arg(long, hide = true)]
        bin: bool,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum Cpu {
    #[value(alias = "cortex-m0plus")]
    CortexM0,
    CortexM3,
    CortexM4,
    /// With hardware floating point
    CortexM4f,
    CortexM7,
    /// Its code, on the Cortex-M33 board
    CortexM23,
    CortexM33,
    /// With hardware floating point
    CortexM33f,
}

impl Cpu {
    fn target(self) -> Target {
        match self {
            Self::CortexM0 => Target::V6m,
            Self::CortexM3 => Target::V7m,
            Self::CortexM4 | Self::CortexM7 => Target::V7em,
            Self::CortexM4f => Target::V7emHf,
            Self::CortexM23 => Target::V8mBase,
            Self::CortexM33 => Target::V8mMain,
            Self::CortexM33f => Target::V8mMainHf,
        }
    }
}

fn main() -> ExitCode {
    perform(Task::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn perform(task: Task) -> Result<ExitCode> {
    match task {
        Task::Setup => {
            setup::ensure(&Target::TESTED)?;
            eprintln!("QEMU and a compiler for Cortex-M and RISC-V are ready.");
        }
        Task::Figures { tables, list } => {
            let mut renew = cargo("run --quiet --locked --bin renew-figures --");
            if list {
                renew.arg("--list");
            } else {
                setup::ensure(&Target::WITH_FPU)?;
                renew.args(tables);
            }
            run(renew)?;
        }
        Task::Fuzz { targets, seconds } => fuzz::run_targets(&targets, seconds)?,
        Task::Demo => demo(&setup::ensure(&[Target::V7em])?)?,
        Task::Test { quick: false } => checks::run_all()?,
        Task::Test { quick: true } => checks::run_quick()?,
        Task::Run { example, cpu, dev, opt_level, no_lto, time_limit, bin } => {
            let needs_m7 = example.starts_with("m7_");
            let cpu = cpu.unwrap_or(if needs_m7 { Cpu::CortexM7 } else { Cpu::CortexM4 });
            let target = cpu.target();
            let board = if let Cpu::CortexM7 = cpu { Board::An500 } else { Board::of(target) };
            ensure!(
                board == Board::An500 || !needs_m7,
                "`{example}` needs the memory of the Cortex-M7 board"
            );
            let program = if bin { Program::Bin(&example) } else { Program::Example(&example) };
            let release = Profile::Release { level: opt_level, lto: !no_lto };
            let profile = if dev { Profile::Dev } else { release };
            let status =
                boot(&setup::ensure(&[target])?, (program, profile), (board, target), time_limit)?;
            return Ok(ExitCode::from(status as u8));
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn demo(toolchain: &Toolchain) -> Result<()> {
    println!("== A firmware with Vec, Box, String and BTreeMap, on an emulated Cortex-M4\n");
    let program = (Program::Example("collections"), Profile::PUBLISHED);
    let status = boot(toolchain, program, (Board::An386, Target::V7em), 60)?;
    ensure!(status == 0, "the firmware exited with status {status}");
    println!(
        "\n== Traces of three C libraries, two Rust crates and synthetic drivers, on the same core\n"
    );
    run(cargo(
        "run --release --package steadyheap -- compare \
         jansson expat duktape prost tiny-skia drivers --cpu cortex-m4",
    ))
}

/// Returns the firmware's exit status. Its timers count instructions, so each run is the same.
fn boot(
    toolchain: &Toolchain,
    (program, profile): (Program<'_>, Profile),
    (board, target): (Board, Target),
    seconds: u32,
) -> Result<i32> {
    let name = program.name();
    eprintln!("building `{name}` for {}, {profile}", target.triple());
    let elf = toolchain.build_in(program, target, profile)?;
    match Qemu::new(board, &elf).clock_by_instructions().run(Duration::from_secs(seconds.into()))? {
        Ending::Exited(status) => Ok(status),
        ending => bail!("`{name}` {ending}"),
    }
}

/// Cargo for the host, in the checkout, with arguments that hold no spaces.
fn cargo(arguments: &str) -> Command {
    let mut command = Command::new("cargo");
    command.current_dir(checkout()).args(arguments.split_whitespace());
    command
}

/// Shows a command and runs it.
fn run(mut command: Command) -> Result<()> {
    let shown = shown(&command);
    eprintln!("$ {shown}");
    let status = command.status().with_context(|| format!("cannot run `{shown}`"))?;
    ensure!(status.success(), "`{shown}` failed: {status}");
    Ok(())
}

fn shown(command: &Command) -> String {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
}
