//! What one instruction does to a state, and where it goes.

use crate::image::Image;
use crate::insn::{BASEPRI, Func, Insn, LR, Onward, Op, Operand, PC, Reg, SP, Transfer};
use crate::state::{Flags, State};
use crate::value::{Series, Table, Value};

pub(crate) enum Flow {
    Next,
    /// To the next instruction, with the masks of the state or with these.
    NextWithEither(Option<u8>),
    Jump(Value),
    Call(Value),
    /// To the target, or to the next instruction, or either if the register is not known.
    BranchIf {
        target: u32,
        taken: Option<bool>,
    },
    Trap,
    Refused(&'static str, Onward),
}

/// Runs `insn`, whose condition holds.
pub(crate) fn step(image: &Image<'_>, insn: &Insn, state: &mut State) -> Flow {
    let read = |state: &State, operand: Operand| read(insn, state, operand);
    if insn.sets_flags {
        state.flags = Flags::Unknown;
    }
    match insn.op {
        Op::Alu { func, dst, a, b } => {
            let (left, right) = (read(state, a), read(state, b));
            let result = match (func, a, b) {
                (Func::Add, Operand::Reg(..), Operand::Reg(..)) => left.indexed_by(right),
                _ => Value::apply(func, left, right),
            };
            match (dst, result, a, right) {
                (Some(PC), ..) => return Flow::Jump(result),
                (_, Value::Masks(number), ..) if insn.sets_flags => state.flags = Flags::Of(number),
                (None, _, Operand::Reg(reg @ ..SP, 0), Value::Const(limit))
                    if func == Func::Sub =>
                {
                    state.flags = Flags::Compared(reg, limit);
                }
                _ => {}
            }
            if let Some(dst) = dst {
                if !matches!(result, Value::Stack(_) | Value::StackAbove(_)) {
                    [left, right].into_iter().for_each(|operand| state.expose(operand));
                }
                state.set(dst, result);
            }
        }
        Op::Clobber(ref regs) => {
            regs.iter().filter(|&&reg| reg != PC).for_each(|&reg| state.set(reg, Value::Unknown))
        }
        Op::Transfer(ref transfer) => {
            let address = address(insn, transfer, state);
            return self::transfer(image, transfer, address, state);
        }
        Op::BranchIf { reg, zero, target } => {
            let known = if let Value::Masks(number) = state.get(reg) { Some(number) } else { None };
            return Flow::BranchIf { target, taken: known.map(|number| (number == 0) == zero) };
        }
        Op::TableBranch { base, index, width } => {
            let Some(base) = read(state, Operand::Reg(base, 0)).number() else {
                return Flow::Jump(Value::Unknown);
            };
            return Flow::Jump(table_at(
                base,
                read(state, Operand::Reg(index, 0)),
                width,
                false,
                1,
                insn.address + 4,
            ));
        }
        Op::Call(target) => return Flow::Call(read(state, target)),
        Op::ReadMask { dst, mask } if dst != PC => {
            let value = match state.masks.map(|masks| masks & mask != 0) {
                Some(set) if !set || mask != BASEPRI => Value::Masks(set.into()),
                _ => Value::Unknown,
            };
            state.set(dst, value);
        }
        Op::ReadMask { .. } => return Flow::Jump(Value::Unknown),
        Op::WriteMask { masks, value, only_raises } => {
            // Of PRIMASK and FAULTMASK, only the lowest bit counts.
            let bits = if masks == BASEPRI { 0xff } else { 1 };
            let sets = read(state, value).number().map(|number| number & bits != 0);
            let old = state.masks;
            let cleared = old.map(|old| if only_raises { old } else { old & !masks });
            state.masks = if sets == Some(false) { cleared } else { old.map(|old| old | masks) };
            // A BASEPRI that is set reads as unknown, so no later branch rests on it.
            if sets.is_none() && masks != BASEPRI && cleared != state.masks {
                return Flow::NextWithEither(cleared);
            }
        }
        Op::Trap => return Flow::Trap,
        Op::Refused(why, onward) => return Flow::Refused(why, onward),
    }
    Flow::Next
}

fn read(insn: &Insn, state: &State, operand: Operand) -> Value {
    match operand {
        Operand::Imm(number) => Value::Const(number),
        Operand::Reg(PC, _) => Value::Const(insn.address + 4),
        Operand::Reg(reg, 0) => state.get(reg),
        Operand::Reg(reg, shift) => {
            Value::apply(Func::Lsl, state.get(reg), Value::Const(shift.into()))
        }
        Operand::Opaque => Value::Unknown,
    }
}

/// The lowest address that `transfer`, the operation of `insn`, touches.
pub(crate) fn address(insn: &Insn, transfer: &Transfer, state: &State) -> Value {
    let base = if transfer.base == PC {
        Value::Const((insn.address + 4) & !3)
    } else {
        state.get(transfer.base)
    };
    match transfer.offset {
        Operand::Imm(offset) => Value::apply(Func::Add, base, Value::Const(offset)),
        offset => base.indexed_by(read(insn, state, offset)),
    }
}

/// `(entry << shift) + add`, for the entry at `index` of the table at `base`.
pub(crate) fn table_at(
    base: u32,
    index: Value,
    width: u8,
    signed: bool,
    shift: u8,
    add: u32,
) -> Value {
    let (index, bytes) = (index.index(), u32::from(width));
    let base = base.wrapping_add(index.base.wrapping_mul(bytes));
    let addresses = Series { base, step: index.step.wrapping_mul(bytes), count: index.count };
    Value::Table(Table { addresses, width, signed, shift, add })
}

fn transfer(image: &Image<'_>, transfer: &Transfer, address: Value, state: &mut State) -> Flow {
    let &Transfer { width, signed, base, .. } = transfer;
    let nth = |index: u32| Value::apply(Func::Add, address, Value::Const(4 * index));
    if !transfer.load {
        let is_indexed = !matches!(address, Value::Stack(_));
        for &reg in
            transfer.regs.iter().chain(is_indexed.then_some(&base)).filter(|&&reg| reg != PC)
        {
            state.expose(state.get(reg));
        }
    }
    let mut loaded: Vec<(Reg, Value)> = Vec::new();
    for index in 0..transfer.count {
        let reg = transfer.regs.get(index as usize).copied();
        match (transfer.load, nth(index), reg) {
            (true, address, Some(reg)) => {
                let value = match address {
                    Value::Stack(offset) if width == 4 => state.load(offset),
                    Value::Const(address) => {
                        image.constant(address, width, signed).map_or(Value::Unknown, Value::Const)
                    }
                    Value::Series(addresses) => {
                        Value::Table(Table { addresses, width, signed, shift: 0, add: 0 })
                    }
                    Value::Entry(LR) | Value::FromReturn => Value::FromReturn,
                    _ => Value::Unknown,
                };
                loaded.push((reg, value));
            }
            (true, _, None) => {}
            (false, Value::Stack(offset), _) => {
                let source = reg.filter(|&reg| reg != PC && transfer.status.is_none());
                state.store(offset, width, source.map_or(Value::Unknown, |reg| state.get(reg)));
            }
            (false, ..) => state.forget_variables(),
        }
    }
    if let Some(step) = transfer.writeback.filter(|_| base != PC) {
        state.set(base, Value::apply(Func::Add, state.get(base), Value::Const(step)));
    }
    let source = match (address, &loaded[..]) {
        (Value::Stack(offset), &[(reg, _)]) if width == 4 => Some((reg, offset)),
        _ => None,
    };
    let mut flow = Flow::Next;
    for (reg, value) in loaded.into_iter().chain(transfer.status.map(|reg| (reg, Value::Unknown))) {
        match reg {
            PC => flow = Flow::Jump(value),
            _ => state.set(reg, value),
        }
    }
    state.copy = source.or(state.copy);
    flow
}
