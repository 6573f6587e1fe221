//! The pieces that LLVM cuts out of functions at opt-level "z".
//!
//! They follow no calling convention. A function that calls another often keeps its address in a
//! register, and such a piece may hold the call, or the instructions that load the address.

use super::{Builder, Node};
use crate::image::Image;
use crate::insn::{Op, SP};
use crate::state::{Context, State};
use crate::step::address;
use crate::summary::FrameUse;
use crate::value::Value;

pub(crate) fn is_outlined(image: &Image<'_>, entry: u32) -> bool {
    image.symbols.holding(entry).is_some_and(|it| it.name.starts_with("OUTLINED_FUNCTION_"))
}

/// What the piece with these nodes does to its caller's frame, where it returns in the state `end`.
pub(crate) fn frame_use(nodes: &[Node], end: &State) -> FrameUse {
    let mut stores = Vec::new();
    for node in nodes {
        if let Some(insn) = &node.insn
            && let Op::Transfer(transfer) = &insn.op
            && !transfer.load
            && let Value::Stack(first) = address(insn, transfer, &node.state)
        {
            let offsets = (0..transfer.count as i32).map(|word| first.wrapping_add(4 * word));
            for offset in offsets.filter(|&offset| offset >= 0) {
                let value = Some(end.load(offset)).filter(|it| matches!(it, Value::Masks(_)));
                stores.push((offset, transfer.width, value.unwrap_or(Value::Unknown)));
            }
        }
    }
    FrameUse { stores, exposed: end.exposed().map(|offset| offset.max(0)) }
}

impl Builder<'_, '_> {
    /// `value`, or the address of a function that the caller is known to have left in it.
    pub(super) fn pointer(&self, value: Value) -> Value {
        match value {
            Value::Entry(reg @ ..SP) => self.context.pointers[reg].map_or(value, Value::Const),
            _ => value,
        }
    }

    /// That of a call of `callee` from `state`.
    pub(super) fn context_for(&self, callee: u32, state: &State) -> Context {
        let (image, mut context) = (self.program.image(), state.context());
        if is_outlined(image, callee) {
            context.pointers = std::array::from_fn(|reg| match self.pointer(state.get(reg)) {
                Value::Const(address) if image.symbols.starts_function(address ^ 1) => {
                    Some(address)
                }
                _ => None,
            });
        }
        context
    }
}
