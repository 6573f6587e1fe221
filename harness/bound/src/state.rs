//! What is known before an instruction: registers, stack slots, flags and interrupt masks.

use std::rc::Rc;

use crate::insn::{Cond, LR, Reg, SP};
use crate::value::Value;

/// The registers that the calling convention has a callee keep, as bits.
pub(crate) const CALLEE_SAVED: u16 = 0x0ff0;

/// Like SP, it serves to reach the frame, so holding an address does not yet expose that.
const FRAME_POINTER: Reg = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flags {
    Unknown,
    /// From comparing this register, still unchanged, with this number.
    Compared(Reg, u32),
    /// From this result, which the interrupt masks determine.
    Of(u32),
}

/// How a function is entered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Context {
    /// Which interrupt masks are set, if masking is followed.
    pub(crate) masks: Option<u8>,
    /// The arguments that the masks determine.
    pub(crate) arguments: [Option<u32>; 4],
    /// For an outlined piece of a function: the registers that hold the address of a function.
    pub(crate) pointers: [Option<u32>; SP],
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct State {
    regs: [Value; 15],
    /// Known words on the stack, by their offset from the stack pointer on entry.
    slots: Rc<Vec<(i32, Value)>>,
    /// The lowest offset on the stack whose address the code has taken. From there up, a word may
    /// be a variable that a pointer changes.
    exposed: i32,
    pub(crate) flags: Flags,
    /// The register last loaded from the stack, and its slot, while both are unchanged.
    /// Unoptimised code checks an index in one copy and then loads another.
    pub(crate) copy: Option<(Reg, i32)>,
    /// As in [`Context`]. States that differ in this are never joined.
    pub(crate) masks: Option<u8>,
}

impl State {
    pub(crate) fn on_entry(context: Context) -> Self {
        let regs = std::array::from_fn(|reg| match context.arguments.get(reg) {
            _ if reg == SP => Value::Stack(0),
            Some(&Some(number)) => Value::Masks(number),
            _ => Value::Entry(reg),
        });
        Self {
            regs,
            slots: Rc::default(),
            exposed: i32::MAX,
            flags: Flags::Unknown,
            copy: None,
            masks: context.masks,
        }
    }

    /// The context of a call made from here.
    pub(crate) fn context(&self) -> Context {
        let argument =
            |reg: Reg| if let Value::Masks(number) = self.regs[reg] { Some(number) } else { None };
        Context {
            masks: self.masks,
            arguments: std::array::from_fn(argument),
            pointers: [None; SP],
        }
    }

    pub(crate) fn is_masked(&self) -> bool {
        self.masks.is_some_and(|masks| masks != 0)
    }

    /// Any register but PC.
    pub(crate) fn get(&self, reg: Reg) -> Value {
        self.regs[reg]
    }

    pub(crate) fn set(&mut self, reg: Reg, value: Value) {
        self.regs[reg] = value;
        match (reg, value) {
            // What lies below the stack pointer is gone, and the next frame may have a variable there.
            (SP, Value::Stack(top)) => self.retain(|offset, _| offset >= top),
            (SP | FRAME_POINTER, _) => {}
            _ => self.expose(value),
        }
        self.copy.take_if(|copy| copy.0 == reg);
        if matches!(self.flags, Flags::Compared(compared, _) if compared == reg) {
            self.flags = Flags::Unknown;
        }
    }

    /// Notes that `address`, if it is on the stack, is now in the hands of code that is not followed.
    pub(crate) fn expose(&mut self, address: Value) {
        if let Value::Stack(offset) | Value::StackAbove(offset) = address {
            self.exposed = self.exposed.min(offset);
        }
    }

    /// The lowest offset on the stack whose address the code has taken.
    pub(crate) fn exposed(&self) -> Option<i32> {
        (self.exposed != i32::MAX).then_some(self.exposed)
    }

    /// How far below its value on entry the stack pointer can be.
    pub(crate) fn stack_depth(&self) -> Option<u64> {
        self.regs[SP].depth()
    }

    /// The registers that hold what they did on entry, as bits.
    pub(crate) fn preserved(&self) -> u16 {
        (0..SP).filter(|&reg| self.regs[reg] == Value::Entry(reg)).map(|reg| 1 << reg).sum()
    }

    /// Whether a register or the stack still has the return address.
    pub(crate) fn holds_return_address(&self) -> bool {
        let slots = self.slots.iter().map(|slot| slot.1);
        self.regs.into_iter().chain(slots).any(|value| value == Value::Entry(LR))
    }

    pub(crate) fn load(&self, offset: i32) -> Value {
        self.slots.iter().find(|slot| slot.0 == offset).map_or(Value::Unknown, |slot| slot.1)
    }

    pub(crate) fn store(&mut self, offset: i32, width: u8, value: Value) {
        self.copy = None;
        let apart = |other: i32| !(-3..i32::from(width)).contains(&other.wrapping_sub(offset));
        self.retain(|other, _| apart(other));
        // An argument on the stack is a variable, not a saved register. The limit bounds the
        // memory that a function with a huge frame takes to analyse.
        let useful = !matches!(value, Value::Unknown | Value::Entry(0..4 | 12));
        if width == 4 && useful && self.slots.len() < 64 {
            Rc::make_mut(&mut self.slots).push((offset, value));
        }
    }

    /// After a store to an unknown address, or a call. Either may change a local variable, but
    /// not what the compiler saved.
    pub(crate) fn forget_variables(&mut self) {
        self.copy = None;
        let exposed = self.exposed;
        self.retain(|offset, value| match value {
            Value::Masks(_) | Value::FromReturn => offset < exposed,
            _ => matches!(value, Value::Entry(_)),
        });
    }

    /// After a call that keeps the registers in `preserved`.
    pub(crate) fn after_call(&mut self, preserved: u16) {
        for reg in (0..SP).filter(|reg| preserved & 1 << reg == 0).chain([LR]) {
            self.regs[reg] = Value::Unknown;
        }
        self.flags = Flags::Unknown;
        self.forget_variables();
        // The callee's frame overwrites whatever lies below the stack pointer.
        if let Value::Stack(top) = self.regs[SP] {
            self.retain(|offset, _| offset >= top);
        }
    }

    /// Narrows the state to where `cond` holds. False if it cannot.
    pub(crate) fn assume(&mut self, cond: Cond) -> bool {
        match (self.flags, cond) {
            (Flags::Of(result), Cond::EQ | Cond::NE) => return (result == 0) == (cond == Cond::EQ),
            (Flags::Of(result), Cond::MI | Cond::PL) => {
                return ((result as i32) < 0) == (cond == Cond::MI);
            }
            (Flags::Compared(reg, limit), Cond::LS) => self.narrow(reg, limit),
            (Flags::Compared(reg, limit @ 1..), Cond::LO) => self.narrow(reg, limit - 1),
            _ => {}
        }
        true
    }

    fn narrow(&mut self, reg: Reg, max: u32) {
        self.regs[reg] = Value::at_most(max);
        if let Some((_, slot)) = self.copy.filter(|copy| copy.0 == reg) {
            self.store(slot, 4, self.regs[reg]);
        }
    }

    /// Keeps what also holds in `other`. Tells whether anything was lost.
    pub(crate) fn join(&mut self, other: &Self) -> bool {
        let before = (self.regs, self.slots.len(), self.exposed, self.flags, self.copy);
        self.exposed = self.exposed.min(other.exposed);
        if self.regs[FRAME_POINTER] != other.regs[FRAME_POINTER] {
            self.expose(self.regs[FRAME_POINTER]);
            self.expose(other.regs[FRAME_POINTER]);
        }
        self.regs = std::array::from_fn(|reg| self.regs[reg].join(other.regs[reg]));
        self.retain(|offset, value| other.load(offset) == value);
        self.copy.take_if(|copy| other.copy != Some(*copy));
        if self.flags != other.flags {
            self.flags = Flags::Unknown;
        }
        before != (self.regs, self.slots.len(), self.exposed, self.flags, self.copy)
    }

    fn retain(&mut self, keep: impl Fn(i32, Value) -> bool) {
        if !self.slots.iter().all(|slot| keep(slot.0, slot.1)) {
            Rc::make_mut(&mut self.slots).retain(|slot| keep(slot.0, slot.1));
        }
    }
}
