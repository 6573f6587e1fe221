//! How firmware is optimised.

use std::fmt;
use std::process::Command;
use std::str::FromStr;

/// A value of cargo's `opt-level`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OptLevel {
    /// Not optimised.
    O0,
    /// 1.
    O1,
    /// 2.
    O2,
    /// 3.
    O3,
    /// "s".
    S,
    /// "z".
    Z,
}

impl OptLevel {
    /// All but 0.
    pub const OPTIMISED: [Self; 5] = [Self::O1, Self::O2, Self::O3, Self::S, Self::Z];

    /// As cargo spells it, without quotes.
    pub fn name(self) -> &'static str {
        match self {
            Self::O0 => "0",
            Self::O1 => "1",
            Self::O2 => "2",
            Self::O3 => "3",
            Self::S => "s",
            Self::Z => "z",
        }
    }
}

impl FromStr for OptLevel {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut levels = Self::OPTIMISED.into_iter().chain([Self::O0]);
        levels.find(|level| level.name() == text).ok_or("the levels are 0, 1, 2, 3, s and z")
    }
}

/// A cargo profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// That of a plain `cargo build`: not optimised, with debug assertions and overflow checks.
    Dev,
    /// That of `cargo build --release`.
    Release {
        /// Of every crate.
        level: OptLevel,
        /// Fat LTO and one codegen unit. Otherwise cargo's defaults: no LTO across crates, and 16.
        lto: bool,
    },
}

impl Profile {
    /// The profile of the published figures.
    pub const PUBLISHED: Self = Self::Release { level: OptLevel::O3, lto: true };

    /// Selects it for a cargo command, whatever the manifest says. Call this ahead of any `--`.
    pub fn apply(self, cargo: &mut Command) {
        match self {
            Self::Dev => cargo.env("CARGO_PROFILE_DEV_OPT_LEVEL", "0"),
            Self::Release { level, lto } => cargo
                .arg("--release")
                .env("CARGO_PROFILE_RELEASE_OPT_LEVEL", level.name())
                .env("CARGO_PROFILE_RELEASE_LTO", if lto { "fat" } else { "false" })
                .env("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", if lto { "1" } else { "16" }),
        };
    }

    /// A name for a directory.
    pub(crate) fn folder(self) -> String {
        match self {
            Self::Dev => "dev".to_owned(),
            Self::Release { level, lto } => {
                format!("release-{}{}", level.name(), if lto { "-lto" } else { "" })
            }
        }
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Dev => write!(f, "the dev profile"),
            Self::Release { level, lto } => {
                let lto = if lto { "with fat LTO" } else { "without LTO" };
                write!(f, "opt-level {} {lto}", level.name())
            }
        }
    }
}
