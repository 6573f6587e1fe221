//! The targets that we build for, and the boards that run them.

/// A Rust target.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// Cortex-M0 and M0+.
    V6m,
    /// Cortex-M3.
    V7m,
    /// Cortex-M4 and M7.
    V7em,
    /// The same, with hardware floating point.
    V7emHf,
    /// Cortex-M23.
    V8mBase,
    /// Cortex-M33.
    V8mMain,
    /// The same, with hardware floating point.
    V8mMainHf,
    /// 32-bit RISC-V without atomic instructions.
    Riscv32imc,
}

impl Target {
    /// Those of the published figures.
    pub const ALL: [Self; 2] = [Self::V6m, Self::V7em];

    /// Those, and the one that only stack switching cares about.
    pub const WITH_FPU: [Self; 3] = [Self::V6m, Self::V7em, Self::V7emHf];

    /// Every one that a test builds for.
    pub const TESTED: [Self; 8] = [
        Self::V6m,
        Self::V7m,
        Self::V7em,
        Self::V7emHf,
        Self::V8mBase,
        Self::V8mMain,
        Self::V8mMainHf,
        Self::Riscv32imc,
    ];

    /// Its name for `--target`.
    pub fn triple(self) -> &'static str {
        match self {
            Self::V6m => "thumbv6m-none-eabi",
            Self::V7m => "thumbv7m-none-eabi",
            Self::V7em => "thumbv7em-none-eabi",
            Self::V7emHf => "thumbv7em-none-eabihf",
            Self::V8mBase => "thumbv8m.base-none-eabi",
            Self::V8mMain => "thumbv8m.main-none-eabi",
            Self::V8mMainHf => "thumbv8m.main-none-eabihf",
            Self::Riscv32imc => "riscv32imc-unknown-none-elf",
        }
    }
}

/// An emulated board.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Board {
    /// A Cortex-M0 with 16 KiB of RAM. Only this one faults on what ARMv6-M lacks.
    Microbit,
    /// A Cortex-M3 with 4 + 16 MiB of RAM.
    An385,
    /// A Cortex-M4 with the same memory. It runs ARMv6-M code too.
    An386,
    /// A Cortex-M7 with 4 MiB of RAM at 0x2000_0000 and 16 MiB at 0x6000_0000.
    An500,
    /// A Cortex-M33 with 4 MiB of RAM at 0x3800_0000 and 16 MiB at 0x8000_0000. It runs
    /// Cortex-M23 code too.
    An505,
    /// A RISC-V core that faults on an atomic instruction, with 128 MiB of RAM at 0x8000_0000.
    Virt,
}

impl Board {
    /// The board whose core is of this architecture, or else the nearest.
    pub fn of(target: Target) -> Self {
        match target {
            Target::V6m => Self::Microbit,
            Target::V7m => Self::An385,
            Target::V7em | Target::V7emHf => Self::An386,
            Target::V8mBase | Target::V8mMain | Target::V8mMainHf => Self::An505,
            Target::Riscv32imc => Self::Virt,
        }
    }

    /// The same, but with megabytes of RAM.
    pub fn large(target: Target) -> Self {
        if target == Target::V6m { Self::An386 } else { Self::of(target) }
    }

    /// The emulator's command.
    pub fn emulator(self) -> &'static str {
        if self == Self::Virt { "qemu-system-riscv32" } else { "qemu-system-arm" }
    }

    /// The emulator's arguments that select it.
    pub(crate) fn arguments(self) -> &'static [&'static str] {
        match self {
            Self::Microbit => &["-machine", "microbit"],
            Self::An385 => &["-machine", "mps2-an385"],
            Self::An386 => &["-machine", "mps2-an386"],
            Self::An500 => &["-machine", "mps2-an500"],
            Self::An505 => &["-machine", "mps2-an505"],
            Self::Virt => &["-machine", "virt", "-cpu", "lowrisc-ibex", "-bios", "none"],
        }
    }
}
