//! The extra bus accesses of a load or store that is not aligned.
//!
//! Cortex-M3 and M4 split it into aligned pieces: a halfword at an odd address, or a word at an even one,
//! into two, and a word at an odd address into three.

use crate::insn::{Insn, Op, Operand};
use crate::state::State;
use crate::step;
use crate::value::Value;

/// What is known of an instruction's alignment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Alignment {
    /// It is aligned, or must be, or is no access.
    Aligned,
    /// It is split, or the code suggests so, with at most this many more accesses.
    Split(u64),
    /// It depends on a pointer. At worst there are this many more accesses.
    Unknown(u64),
}

impl Alignment {
    /// That of `insn`, when it runs in `state`.
    pub(crate) fn of(insn: &Insn, state: &State) -> Self {
        let Op::Transfer(transfer) = &insn.op else { return Self::Aligned };
        if !transfer.may_be_unaligned {
            return Self::Aligned;
        }
        let width = u32::from(transfer.width);
        let worst = u64::from(width / 2);
        let exactly = |address: u32| match address % width {
            0 => Self::Aligned,
            2 => Self::Split(1),
            _ => Self::Split(worst),
        };
        // An odd offset marks a field of a packed structure, or a step through an array of those.
        // It may also take a tag off a pointer, but then the bound only comes out too high.
        let offset = if let Operand::Imm(offset) = transfer.offset { offset } else { 0 };
        let is_packed = (offset | transfer.writeback.unwrap_or(0)) % width != 0;
        match step::address(insn, transfer, state) {
            Value::Const(address) => exactly(address),
            // The stack pointer is always a multiple of 4.
            Value::Stack(offset) => exactly(offset as u32),
            Value::Series(series) if series.step % width == 0 => exactly(series.base),
            Value::Series(series) if series.base % width != 0 => Self::Split(worst),
            _ if is_packed => Self::Split(worst),
            _ => Self::Unknown(worst),
        }
    }
}
