//! What a caller needs to know of a function: how it returns, and what that costs and rests on.

use std::ops::Range;
use std::rc::Rc;

use crate::insn::{Reg, SP};
use crate::measure::Measure;
use crate::note::Note;
use crate::problem::Problem;
use crate::state::State;
use crate::value::Value;

/// How a function ends, with the stack pointer as it was on entry. The numbers stand in for the
/// addresses of a graph's nodes; no code lies there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum End {
    /// At the return address.
    Return = u32::MAX,
    /// At an address computed from it, as a helper for `switch` does.
    Elsewhere = u32::MAX - 2,
}

impl End {
    pub(crate) fn at(address: u32) -> Option<Self> {
        [Self::Return, Self::Elsewhere].into_iter().find(|&end| end as u32 == address)
    }
}

/// The larger of two depths of stack; unknown if either is.
pub(crate) fn deeper(a: Option<u64>, b: Option<u64>) -> Option<u64> {
    Some(a?.max(b?))
}

/// One way for a function to return.
pub(crate) struct Exit {
    pub(crate) end: End,
    pub(crate) measure: Measure,
    pub(crate) masks: Option<u8>,
    pub(crate) preserved: u16,
    /// The registers whose values the caller may go on with, in terms of those on entry.
    pub(crate) results: Vec<(Reg, Value)>,
    pub(crate) frame: FrameUse,
}

impl Exit {
    /// Turns the caller's state before the call into that after it.
    pub(crate) fn apply(&self, state: &mut State) {
        let known = |&(reg, value): &(Reg, Value)| {
            let value = if let Value::Entry(from) = value { state.get(from) } else { value };
            value.number().map(|_| (reg, value))
        };
        let results: Vec<(Reg, Value)> = self.results.iter().filter_map(known).collect();
        self.frame.apply(state);
        state.after_call(self.preserved);
        state.masks = self.masks;
        results.into_iter().for_each(|(reg, value)| state.set(reg, value));
    }
}

/// The lists hold only what is the function's own. The rest is found through `callees`.
#[derive(Default)]
pub(crate) struct Summary {
    pub(crate) exits: Vec<Exit>,
    /// Whether it may return in a way that is not among the exits.
    pub(crate) escapes: bool,
    /// An instruction, its own or a callee's, that may go on at an unknown place in any caller.
    pub(crate) strays: Option<u32>,
    /// Whether any path, live or not, may run code that the analysis has not seen.
    pub(crate) runs_unseen: bool,
    /// Its entry, if it saves a place to jump back to, as `setjmp` does.
    pub(crate) saves_place: Option<u32>,
    /// Callees included; `None` if it depends on the input.
    pub(crate) stack: Option<u64>,
    pub(crate) touches_masks: bool,
    /// Whether a live path, its own or a callee's, calls a function that was still being analysed.
    pub(crate) recurses: bool,
    pub(crate) problems: Vec<Problem>,
    pub(crate) notes: Vec<Note>,
    pub(crate) code: Vec<Range<u32>>,
    pub(crate) callees: Vec<Rc<Summary>>,
}

/// What a piece that LLVM has outlined does to the frame of its caller, by offsets from the stack
/// pointer at the call.
#[derive(Default)]
pub(crate) struct FrameUse {
    /// The offset and width of each store, and what is known to be there in the end.
    pub(crate) stores: Vec<(i32, u8, Value)>,
    pub(crate) exposed: Option<i32>,
}

impl FrameUse {
    /// Does the same to the caller's state.
    fn apply(&self, state: &mut State) {
        let Value::Stack(top) = state.get(SP) else {
            // A frame whose size is computed at run time is reached through the frame pointer.
            if !self.stores.is_empty() || self.exposed.is_some() {
                state.expose(Value::Stack(i32::MIN));
            }
            return;
        };
        for &(offset, width, value) in &self.stores {
            state.store(top.wrapping_add(offset), width, value);
        }
        if let Some(offset) = self.exposed {
            state.expose(Value::Stack(top.wrapping_add(offset)));
        }
    }
}
