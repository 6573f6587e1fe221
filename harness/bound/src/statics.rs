//! Which statics a heap's function works on. Legacy mangling gives the functions of all heaps in a
//! program one name, so this is what tells them apart. No bound rests on it.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use crate::analyser::{Analyser, with_analyser};
use crate::assumptions::Assumptions;
use crate::graph::{self, Node, reached_and_live};
use crate::heap::{HeapCall, Layer, Operation};
use crate::image::Image;
use crate::insn::{Op, Operand, PC, Reg};
use crate::state::Context;
use crate::step;
use crate::timing::{Core, Model};
use crate::value::{Series, Value};

/// How many callers in a row may pass the heap's address on.
const MAX_CALLERS: u32 = 4;

/// The state of a lock has fewer bytes than this, and a heap more.
const LEAST_BYTES: u32 = 32;

/// For each call, the names of the statics that the code shows it to be used for.
pub fn statics_of(image: &Image<'_>, calls: &[HeapCall]) -> Result<Vec<Vec<String>>> {
    with_analyser(image, Model::new(Core::Untimed), &Assumptions::default(), |analyser| {
        let names = |call: &HeapCall| {
            let (mut found, reg) = (BTreeSet::new(), receiver(call));
            // A call of the banks works on all of them, and is given none.
            if call.layer.is_ours() && call.layer != Layer::Banks {
                passed(analyser, call.entry, reg, MAX_CALLERS, &mut found);
                // A register behind the function's arguments may hold any address.
                if (found.is_empty() || reg > 0)
                    && let Some(name) = built_in(analyser, call.entry)
                {
                    found = BTreeSet::from([name]);
                }
            }
            found.into_iter().collect()
        };
        calls.iter().map(names).collect()
    })
}

/// The register that holds the heap's address, unless the compiler has built that into the function.
fn receiver(call: &HeapCall) -> Reg {
    match (call.layer, call.operation) {
        (Layer::Heap, Operation::AllocateInSet) => 3,
        (Layer::Reclaim, _) => 2,
        _ => 0,
    }
}

/// The static that the most instructions of the function and its callees touch, or pass on.
fn built_in(analyser: &mut Analyser<'_>, entry: u32) -> Option<String> {
    let mut uses: BTreeMap<String, usize> = BTreeMap::new();
    let (mut seen, mut pending) = (BTreeSet::from([entry]), vec![entry]);
    while let Some(function) = pending.pop() {
        let nodes = graph::build(analyser, function, Context::default());
        let (_, live) = reached_and_live(&nodes);
        for (node, _) in nodes.iter().zip(live).filter(|&(_, is_live)| is_live) {
            pending.extend(node.calls.iter().filter(|&&callee| seen.insert(callee)));
            let Some(insn) = &node.insn else { continue };
            let value = match &insn.op {
                Op::Transfer(transfer) => step::address(insn, transfer, &node.state),
                Op::Call(_) => node.state.get(0),
                _ => continue,
            };
            let (Value::Const(address) | Value::Series(Series { base: address, .. })) = value
            else {
                continue;
            };
            let variable = analyser.image.variables.holding(address);
            if let Some(variable) = variable.filter(|it| it.size >= LEAST_BYTES) {
                *uses.entry(variable.demangled()).or_default() += 1;
            }
        }
    }
    uses.into_iter().max_by_key(|&(_, count)| count).map(|(name, _)| name)
}

/// Adds the statics whose addresses the callers of `entry` pass in `reg`.
fn passed(
    analyser: &mut Analyser<'_>,
    entry: u32,
    reg: Reg,
    depth: u32,
    found: &mut BTreeSet<String>,
) {
    let image = analyser.image;
    for caller in possible_callers(image, entry) {
        for node in graph::build(analyser, caller, Context::default()) {
            match node.state.get(reg) {
                _ if !goes_to(&node, entry) => {}
                Value::Const(address) => {
                    found.extend(image.variables.holding(address).map(|it| it.demangled()));
                }
                Value::Entry(reg @ 0..4) if depth > 1 => {
                    passed(analyser, caller, reg, depth - 1, found);
                }
                _ => {}
            }
        }
    }
}

fn goes_to(node: &Node, entry: u32) -> bool {
    node.insn.as_ref().is_some_and(|insn| match insn.op {
        Op::Call(target) | Op::Alu { dst: Some(PC), a: target, .. } => {
            target == Operand::Imm(entry)
        }
        _ => false,
    })
}

/// The functions with bytes that read as a BL or B.W to `entry`. Decoding all code takes far longer.
fn possible_callers(image: &Image<'_>, entry: u32) -> BTreeSet<u32> {
    let leads_there = |address: &u32| {
        let &[a, b, c, d, ..] = image.bytes(*address) else { return false };
        let [first, second] = [[a, b], [c, d]].map(|half| u32::from(u16::from_le_bytes(half)));
        // The two top bits of the offset, which are stored otherwise, are not compared.
        let offset = (first & 0x3ff) << 12 | (second & 0x7ff) << 1;
        first >> 11 == 0b11110
            && second & 0x9000 == 0x9000
            && offset == entry.wrapping_sub(address + 4) & 0x3f_ffff
    };
    let addresses = image.executable().into_iter().flat_map(|code| code.step_by(2));
    addresses.filter(leads_there).filter_map(|at| Some(image.symbols.holding(at)?.start)).collect()
}
