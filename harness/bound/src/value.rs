//! What is known of a register: enough to follow returns, jump tables, the stack and masking.

use crate::insn::{Func, LR, Reg};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Value {
    Unknown,
    Const(u32),
    /// A number computed from the interrupt masks. Only these decide branches.
    Masks(u32),
    /// What this register held on entry. For LR, that is where to return.
    Entry(Reg),
    /// Computed from the return address, or read from behind it.
    FromReturn,
    /// The stack pointer on entry, plus this.
    Stack(i32),
    /// At least that: a stack address that was rounded down.
    StackAbove(i32),
    Series(Series),
    Table(Table),
}

/// `base + step * i`, for some `i` below `count`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Series {
    pub(crate) base: u32,
    pub(crate) step: u32,
    pub(crate) count: Option<u32>,
}

/// `(entry << shift) + add`, for an entry read from one of these addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Table {
    pub(crate) addresses: Series,
    pub(crate) width: u8,
    pub(crate) signed: bool,
    pub(crate) shift: u8,
    pub(crate) add: u32,
}

impl Value {
    /// Any number from 0 to `max`.
    pub(crate) fn at_most(max: u32) -> Self {
        Self::Series(Series { base: 0, step: 1, count: max.checked_add(1) })
    }

    pub(crate) fn number(self) -> Option<u32> {
        match self {
            Self::Const(number) | Self::Masks(number) => Some(number),
            _ => None,
        }
    }

    /// How far below the stack pointer on entry this address can be, if it is on the stack.
    pub(crate) fn depth(self) -> Option<u64> {
        match self {
            Self::Stack(offset) | Self::StackAbove(offset) => {
                Some(offset.min(0).unsigned_abs().into())
            }
            _ => None,
        }
    }

    fn is_from_return(self) -> bool {
        matches!(self, Self::Entry(LR) | Self::FromReturn)
    }

    /// The value as an index, of which nothing may be known.
    pub(crate) fn index(self) -> Series {
        match self {
            Self::Const(base) => Series { base, step: 0, count: Some(1) },
            Self::Series(series) if series.base == 0 && series.count.is_some() => series,
            _ => Series { base: 0, step: 1, count: None },
        }
    }

    /// `self + offset`, where a constant is the address of a table and the rest an index.
    pub(crate) fn indexed_by(self, offset: Self) -> Self {
        match (self, offset) {
            _ if self.is_from_return() || offset.is_from_return() => Self::FromReturn,
            (Self::Const(base), Self::Unknown | Self::Entry(_))
            | (Self::Unknown | Self::Entry(_), Self::Const(base)) => {
                Self::Series(Series { base, step: 1, count: None })
            }
            _ => Self::apply(Func::Add, self, offset),
        }
    }

    pub(crate) fn apply(func: Func, a: Self, b: Self) -> Self {
        use Value::{Const, Masks, Stack, StackAbove, Unknown};
        if let (Some(x), Some(y)) = (a.number(), b.number()) {
            let result = fold(func, x, y);
            return if matches!((a, b), (Const(_), Const(_))) {
                Const(result)
            } else {
                Masks(result)
            };
        }
        match (func, a, b) {
            (Func::Add, _, Const(0)) => a,
            _ if a.is_from_return() || b.is_from_return() => Self::FromReturn,
            (Func::Add | Func::And, Const(_), _) => Self::apply(func, b, a),
            (Func::Sub, _, Const(n)) => Self::apply(Func::Add, a, Const(n.wrapping_neg())),
            (Func::Bic, _, Const(bits)) => Self::apply(Func::And, a, Const(!bits)),

            (Func::Add, Stack(offset), Const(n)) => Stack(offset.wrapping_add(n as i32)),
            (Func::Add, StackAbove(offset), Const(n)) => StackAbove(offset.wrapping_add(n as i32)),
            (Func::And, Stack(offset) | StackAbove(offset), Const(mask)) if (mask as i32) < 0 => {
                StackAbove(offset.wrapping_sub(!mask as i32))
            }

            (Func::Add, Self::Table(table), Const(n)) => {
                Self::Table(Table { add: table.add.wrapping_add(n), ..table })
            }
            (Func::Lsl, Self::Table(table), Const(n @ 0..3)) if table.shift == 0 => {
                Self::Table(Table { shift: n as u8, add: table.add << n, ..table })
            }
            (Func::Add, Self::Series(series), Const(n))
                if series.count.is_some() || series.step > 1 || series.base != 0 =>
            {
                Self::Series(Series { base: series.base.wrapping_add(n), ..series })
            }
            (Func::Lsl, _, Const(n @ 0..3)) => {
                let index = a.index();
                Self::Series(Series { step: index.step << n, ..index })
            }
            (Func::And, _, Const(mask)) => match a.index() {
                Series { step: 1, count: Some(count), .. } => {
                    Self::at_most(mask.min(count.saturating_sub(1)))
                }
                _ => Self::at_most(mask),
            },
            (Func::Lsr, _, Const(n @ 1..32)) => Self::at_most(u32::MAX >> n),
            (Func::Ubfx(_), _, Const(bits @ 1..32)) => Self::at_most((1 << bits) - 1),
            _ => Unknown,
        }
    }

    /// What holds on both of two paths.
    pub(crate) fn join(self, other: Self) -> Self {
        match self {
            _ if self == other => self,
            _ if self.is_from_return() && other.is_from_return() => Self::FromReturn,
            _ => Self::Unknown,
        }
    }
}

fn fold(func: Func, a: u32, b: u32) -> u32 {
    match func {
        Func::Add => a.wrapping_add(b),
        Func::Sub => a.wrapping_sub(b),
        Func::And => a & b,
        Func::Bic => a & !b,
        Func::Or => a | b,
        Func::Xor => a ^ b,
        Func::Lsl => a.checked_shl(b & 0xff).unwrap_or(0),
        Func::Lsr => a.checked_shr(b & 0xff).unwrap_or(0),
        Func::Movt => a & 0xffff | b << 16,
        Func::Ubfx(from) => a.wrapping_shr(from.into()) & ((1_u64 << b.min(32)) - 1) as u32,
    }
}
