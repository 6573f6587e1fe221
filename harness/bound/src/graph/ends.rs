//! Which paths of a graph may come back, and where the others end.

use foldhash::HashSet;

use super::Node;
use crate::image::Image;
use crate::insn::{LR, Op, PC, SP};
use crate::step;
use crate::value::Value;

/// Whether a jump from a callee can land in the function. It can if it has handlers for exceptions,
/// or if it stores both its stack pointer and a place in the code: its return address
/// outside its frame, as `setjmp` does, or a label of its own, as GCC's `__builtin_setjmp` does.
pub(crate) fn saves_place(image: &Image<'_>, nodes: &[Node]) -> bool {
    let (mut stack, mut place) = (false, false);
    for node in nodes {
        let Some(insn) = &node.insn else { continue };
        let Op::Transfer(transfer) = &insn.op else { continue };
        let in_frame = matches!(step::address(insn, transfer, &node.state), Value::Stack(_));
        for &reg in transfer.regs.iter().filter(|&&reg| !transfer.load && reg != PC) {
            match node.state.get(reg) {
                value @ Value::Stack(_) => stack |= value == node.state.get(SP),
                Value::Entry(LR) | Value::FromReturn => place |= !in_frame,
                Value::Const(label) => {
                    let own = image.symbols.holding(insn.address);
                    place |= own.is_some_and(|own| (own.start + 2..own.end()).contains(&label))
                        && image.is_code(label & !1);
                }
                _ => {}
            }
        }
    }
    stack && place || nodes.iter().any(|node| image.may_catch(node.address))
}

/// The nodes that the entry reaches; and those of them that reach a return, or may.
pub(crate) fn reached_and_live(nodes: &[Node]) -> (Vec<bool>, Vec<bool>) {
    let mut sources: Vec<Vec<usize>> = vec![Vec::new(); nodes.len()];
    let (mut pending, mut ends) = (vec![0], Vec::new());
    while let Some(index) = pending.pop() {
        if nodes[index].insn.is_none() || nodes[index].escapes || nodes[index].strays.is_some() {
            ends.push(index);
        }
        for edge in &nodes[index].edges {
            if sources[edge.to].is_empty() && edge.to != 0 {
                pending.push(edge.to);
            }
            sources[edge.to].push(index);
        }
    }
    let mut live = vec![false; nodes.len()];
    while let Some(index) = ends.pop() {
        if !std::mem::replace(&mut live[index], true) {
            ends.extend(&sources[index]);
        }
    }
    ((0..nodes.len()).map(|index| index == 0 || !sources[index].is_empty()).collect(), live)
}

/// Where the dead path from `start` ends, if that is near.
pub(crate) fn dead_end(nodes: &[Node], start: usize) -> &Node {
    let (mut index, mut seen) = (start, HashSet::default());
    while let Some(edge) =
        nodes[index].edges.first().filter(|_| seen.len() < 64 && seen.insert(index))
    {
        index = edge.to;
    }
    &nodes[index]
}
