//! Which cores have an instruction.

use super::parts::Parts;
use crate::insn::Class;
use crate::timing::Core;

/// A part of the instruction set that a core has as a whole, or not at all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Set {
    V6m,
    /// What ARMv8-M Baseline has taken over from ARMv7-M.
    Shared,
    /// The rest of ARMv7-M.
    V7m,
    /// The DSP extension and FPv4.
    V7em,
    /// What is new in ARMv8-M Baseline.
    V8m,
    /// What only cores without a timing table have.
    Later,
}

impl Set {
    pub(super) fn of(parts: &Parts<'_>, class: Class, len: usize) -> Self {
        let name = parts.name;
        let has_prefix = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
        match name {
            "vlldm" | "vlstm" => Self::Later,
            _ if class == Class::Security || has_prefix(&["lda", "stl"]) => Self::V8m,
            "mrs" | "msr" if parts.text.contains("splim") || parts.text.contains("_ns") => {
                Self::V8m
            }
            "it" => Self::V7m,
            "cbz" | "cbnz" | "movt" | "sdiv" | "udiv" | "clrex" => Self::Shared,
            "bl" | "mrs" | "msr" | "dmb" | "dsb" | "isb" | "udf" => Self::V6m,
            _ if len == 2 => Self::V6m,
            _ if matches!(parts.mnemonic, "b.w" | "movw") => Self::Shared,
            _ if has_prefix(&["ldrex", "strex"]) => Self::Shared,
            _ if parts.is_fpv5() || parts.mnemonic.contains("f64") => Self::Later,
            _ if parts.mnemonic.contains("f16") && !name.starts_with("vcvt") => Self::Later,
            "mla" | "mls" | "smull" | "smlal" | "ssat" | "usat" | "sxtb" | "sxth" | "uxtb"
            | "uxth" => Self::V7m,
            _ if has_prefix(&[
                "v", "f", "sm", "umaal", "pkh", "sel", "q", "uq", "sh", "uh", "sadd", "ssub",
                "sasx", "ssa", "uadd", "usub", "uasx", "usa", "sxt", "uxt",
            ]) =>
            {
                Self::V7em
            }
            _ => Self::V7m,
        }
    }

    /// Says that `core` lacks it, if it does.
    pub(super) fn lacking(self, core: Core) -> Option<&'static str> {
        use Set::*;
        let (sets, text): (&[Self], _) = match core {
            Core::M0 => (&[V6m], "does not exist on Cortex-M0"),
            Core::M0Plus => (&[V6m], "does not exist on Cortex-M0+"),
            Core::M3 => (&[V6m, Shared, V7m], "does not exist on Cortex-M3"),
            Core::M4 => (&[V6m, Shared, V7m, V7em], "does not exist on Cortex-M4"),
            Core::M23 => (&[V6m, Shared, V8m], "does not exist on Cortex-M23"),
            Core::Untimed => return None,
        };
        (!sets.contains(&self)).then_some(text)
    }
}
