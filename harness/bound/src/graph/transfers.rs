//! Where jumps and calls lead, and whether they come back.
//!
//! A path ends only where that is proven or stated. That a compiler put nothing behind a call
//! proves nothing: `longjmp` is such a call, and so is that of a helper with a table behind it.

use std::rc::Rc;

use super::Builder;
use crate::image::Image;
use crate::insn::{Insn, LR, Op, Operand, SP, Transfer};
use crate::problem::Cause;
use crate::state::{CALLEE_SAVED, State};
use crate::step::table_at;
use crate::summary::End;
use crate::targets::targets;
use crate::value::Value;

/// GCC's helpers for `switch` on ARMv6-M, which return to an entry of the table behind the call:
/// the end of the name, and the width, signedness and shift of the entries.
const CASE_HELPERS: [(&str, u8, bool, u8); 5] = [
    ("uqi", 1, false, 1),
    ("sqi", 1, true, 1),
    ("uhi", 2, false, 1),
    ("shi", 2, true, 1),
    ("si", 4, false, 0),
];

pub(crate) fn case_helper(image: &Image<'_>, address: u32) -> Option<(u8, bool, u8)> {
    let symbol = image.symbols.before(address).filter(|symbol| symbol.start == address)?;
    let kind = symbol.name.strip_prefix("__gnu_thumb1_case_")?;
    CASE_HELPERS
        .iter()
        .find(|helper| helper.0 == kind)
        .map(|&(_, width, signed, shift)| (width, signed, shift))
}

impl Builder<'_, '_> {
    fn stated_targets(&self, insn: &Insn) -> Option<Vec<u32>> {
        self.program.assumptions().targets.get(&insn.address).cloned()
    }

    /// What the user states comes first, but does not hide the target that the instruction names.
    fn targets(&self, insn: &Insn, value: Value) -> Option<Vec<u32>> {
        let derived = || targets(self.program.image(), insn.address, value);
        let Some(mut stated) = self.stated_targets(insn) else { return derived() };
        if let Op::Call(Operand::Imm(_)) | Op::Alu { a: Operand::Imm(_), .. } = insn.op {
            stated.extend(derived()?);
        }
        Some(stated)
    }

    pub(super) fn jump(&mut self, node: usize, insn: &Insn, value: Value, state: State) {
        let is_balanced = state.get(SP) == Value::Stack(0);
        if value == Value::Entry(LR) {
            if is_balanced {
                return self.finish(node, End::Return, state);
            }
            return self.refuse(node, Cause::StackMoved);
        }
        let Some(targets) = self.targets(insn, value) else {
            if value == Value::FromReturn && is_balanced {
                return self.finish(node, End::Elsewhere, state);
            }
            // A tail call or a `switch` keeps the stack and the return address. One that has lost
            // either, as `longjmp` has, can land in any caller.
            let pops = matches!(insn.op, Op::Transfer(Transfer { base: SP, .. }));
            let has_return = state.holds_return_address() && !pops && value != Value::FromReturn;
            if has_return && state.stack_depth().is_some() {
                return self.refuse(node, Cause::IndirectJump);
            }
            self.nodes[node].cause = Some(Cause::StrayJump);
            self.nodes[node].strays = Some(insn.address);
            return;
        };
        for target in targets {
            if self.program.assumptions().no_return.contains(&target) {
                self.nodes[node].dead_end = Some(target);
                self.nodes[node].calls.push(target);
            } else if self.is_stop(target) && !self.is_own(insn, target) {
                self.nodes[node].escapes = true;
                self.nodes[node].calls.push(target);
            } else {
                self.link(node, target, state.clone(), true, None);
            }
        }
    }

    pub(super) fn call(&mut self, node: usize, insn: &Insn, value: Value, mut state: State) {
        if let Op::Call(Operand::Imm(callee)) = insn.op
            && self.stated_targets(insn).is_some()
            && !self.is_local(insn, callee)
        {
            // For a helper that returns elsewhere, the targets say where.
            let summary = self.program.summary_for_call(insn.address, callee, state.context());
            if summary.exits.iter().any(|exit| exit.end == End::Elsewhere) {
                return self.call_function(node, insn, callee, &state);
            }
        }
        let Some(callees) = self.targets(insn, value) else {
            self.nodes[node].runs_unseen = true;
            if self.is_last(insn) {
                self.nodes[node].cause = Some(Cause::LastIndirectCall);
                self.nodes[node].strays = Some(insn.address);
            } else {
                self.nodes[node].cause = Some(Cause::IndirectCall);
                state.after_call(CALLEE_SAVED);
                self.link(node, insn.next(), state, true, None);
            }
            return;
        };
        for callee in callees {
            if self.is_local(insn, callee) {
                let mut state = state.clone();
                state.set(LR, Value::Const(insn.next() | 1));
                self.link(node, callee, state, true, None);
            } else {
                self.call_function(node, insn, callee, &state);
            }
        }
    }

    fn call_function(&mut self, index: usize, insn: &Insn, callee: u32, state: &State) {
        let context = self.context_for(callee, state);
        let summary = self.program.summary_for_call(insn.address, callee, context);
        let (is_last, linked) = (self.is_last(insn), self.nodes[index].edges.len());
        let mut strays = summary.strays;
        let exits = (0..summary.exits.len()).map(Some).chain(summary.escapes.then_some(None));
        for exit in exits {
            let resume = match exit.map_or(End::Return, |exit| summary.exits[exit].end) {
                End::Return if is_last => None,
                End::Return => Some(vec![insn.next()]),
                End::Elsewhere => self.cases(insn, callee, state).or_else(|| {
                    self.nodes[index].cause = Some(Cause::ReturnsElsewhere(callee));
                    None
                }),
            };
            strays = strays.or(resume.is_none().then_some(insn.address));
            for address in resume.into_iter().flatten() {
                let mut after = state.clone();
                match exit {
                    Some(exit) => summary.exits[exit].apply(&mut after),
                    None => after.after_call(CALLEE_SAVED),
                }
                let edge = self.link(index, address, after, true, None);
                (edge.masked, edge.callee) = (state.is_masked(), Some((Rc::clone(&summary), exit)));
            }
        }
        let node = &mut self.nodes[index];
        node.calls.push(callee);
        node.runs_unseen |= summary.runs_unseen;
        // The other side has masks of its own, so the pass that follows them gives up.
        if insn.calls_non_secure() && summary.touches_masks && state.masks.is_some() {
            node.cause = Some(Cause::IndirectCall);
        }
        if node.edges.len() == linked {
            node.dead_end = Some(callee);
        }
        if let Some(from) = strays {
            (node.strays, node.stray_callee) = (Some(from), Some(callee));
        }
    }

    /// Where a helper that jumps by a table behind its call can go on.
    fn cases(&self, insn: &Insn, helper: u32, state: &State) -> Option<Vec<u32>> {
        let is_direct = matches!(insn.op, Op::Call(Operand::Imm(_)));
        self.stated_targets(insn).filter(|_| is_direct).or_else(|| {
            let (width, signed, shift) = case_helper(self.program.image(), helper)?;
            let base = insn.next().next_multiple_of(width.into());
            let table = table_at(base, state.get(0), width, signed, shift, base);
            targets(self.program.image(), insn.address, table)
        })
    }

    fn is_stop(&self, address: u32) -> bool {
        self.program.stack_stops().is_some_and(|stops| stops.contains(&address))
    }

    /// Whether a call is ARMv6-M's long jump, or one of a subroutine within its own function.
    fn is_local(&self, insn: &Insn, callee: u32) -> bool {
        let symbols = &self.program.image().symbols;
        let own = symbols.holding(insn.address);
        own.is_some_and(|own| (own.start + 1..own.end()).contains(&callee))
            && !symbols.starts_function(callee)
    }

    /// Whether `insn` lies in the function that starts at `start`.
    fn is_own(&self, insn: &Insn, start: u32) -> bool {
        self.program.image().symbols.holding(insn.address).is_some_and(|own| own.start == start)
    }

    /// Whether at most a NOP lies between `insn` and data or the end of its function.
    fn is_last(&self, insn: &Insn) -> bool {
        let image = self.program.image();
        let end = image.symbols.holding(insn.address).map_or(u32::MAX, |function| function.end());
        let ends_at = |address: u32| address >= end || !image.is_code(address);
        let is_padding = matches!(image.bytes(insn.next()), [0x00, 0xbf, ..] | [0xc0, 0x46, ..]);
        ends_at(insn.next()) || is_padding && ends_at(insn.next() + 2)
    }
}
