//! The control flow of one function, with those that it jumps to.
//!
//! Where an instruction goes depends on what is known before it, so edges and states are found
//! together, by stepping until no state changes. A state only ever loses knowledge.

mod ends;
mod outlined;
mod transfers;

use std::collections::BTreeSet;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use crate::alignment::Alignment;
use crate::assumptions::Assumptions;
use crate::decode::Decoder;
use crate::image::Image;
use crate::insn::{Cond, Insn, Onward, Op, SP};
use crate::problem::Cause;
use crate::state::{Context, State};
use crate::step::{Flow, address, step};
use crate::summary::{End, Summary};
use crate::value::Value;
pub(crate) use ends::{dead_end, reached_and_live, saves_place};
pub(crate) use outlined::{frame_use, is_outlined};
pub(crate) use transfers::case_helper;

/// What a graph needs to know of the program around its function.
pub(crate) trait Program<'a> {
    fn image(&self) -> &'a Image<'a>;

    fn assumptions(&self) -> &'a Assumptions;

    fn decoder(&mut self) -> &mut Decoder<'a>;

    /// Where only the stack matters, and not the time: the functions that no jump is followed into.
    fn stack_stops(&self) -> Option<&HashSet<u32>>;

    /// What `callee` does when the instruction at `address` calls it. This may build further graphs.
    fn summary_for_call(&mut self, address: u32, callee: u32, context: Context) -> Rc<Summary>;
}

/// One instruction under one set of masks, and within an IT block, one outcome of its condition.
pub(crate) struct Node {
    pub(crate) address: u32,
    /// `None` for an [`End`].
    pub(crate) insn: Option<Rc<Insn>>,
    pub(crate) state: State,
    holds: Option<Cond>,
    pub(crate) edges: Vec<Edge>,
    pub(crate) cause: Option<Cause>,
    /// Whether it may go somewhere that is not in the graph, and return from there.
    pub(crate) escapes: bool,
    /// The instruction, here or in a callee, that may go on at an unknown place in any caller.
    pub(crate) strays: Option<u32>,
    /// That callee.
    pub(crate) stray_callee: Option<u32>,
    /// Whether it, or a callee, may run code that the analysis has not seen.
    pub(crate) runs_unseen: bool,
    /// The function that it calls, and behind which the graph does not go on.
    pub(crate) dead_end: Option<u32>,
    /// The functions that it calls, and the stops that it jumps to.
    pub(crate) calls: Vec<u32>,
}

impl Node {
    /// One of which nothing has been found out yet.
    fn new(address: u32, insn: Option<Rc<Insn>>, state: State, holds: Option<Cond>) -> Self {
        Self {
            address,
            insn,
            state,
            holds,
            edges: Vec::new(),
            cause: None,
            escapes: false,
            strays: None,
            stray_callee: None,
            runs_unseen: false,
            dead_end: None,
            calls: Vec::new(),
        }
    }

    /// How far below the stack pointer on entry it has moved that, or stores.
    pub(crate) fn stack_depth(&self) -> Option<u64> {
        let stored = self.insn.as_ref().and_then(|insn| match &insn.op {
            Op::Transfer(transfer) if !transfer.load => {
                address(insn, transfer, &self.state).depth()
            }
            _ => None,
        });
        // BLXNS pushes the return address and a part of the status.
        let pushed = 8 * u64::from(self.insn.as_ref().is_some_and(|insn| insn.calls_non_secure()));
        Some((self.state.stack_depth()? + pushed).max(stored.unwrap_or(0)))
    }

    pub(crate) fn alignment(&self) -> Alignment {
        let insn = self.insn.as_ref().filter(|_| !self.is_skipped());
        insn.map_or(Alignment::Aligned, |insn| Alignment::of(insn, &self.state))
    }

    /// Whether its condition is known to fail.
    pub(crate) fn is_skipped(&self) -> bool {
        let cond = self.insn.as_ref().and_then(|insn| insn.cond);
        cond.is_some_and(|cond| self.holds == Some(cond.negated()))
    }
}

pub(crate) struct Edge {
    pub(crate) to: usize,
    pub(crate) jumps: bool,
    /// Whether interrupts are masked before or after the instruction.
    pub(crate) masked: bool,
    /// The function called on the way, and which of its exits is taken, if it is one of them.
    pub(crate) callee: Option<(Rc<Summary>, Option<usize>)>,
}

/// The nodes; the first is the entry.
pub(crate) fn build(program: &mut dyn Program<'_>, entry: u32, context: Context) -> Vec<Node> {
    let mut builder = Builder {
        program,
        context,
        nodes: Vec::new(),
        index: HashMap::default(),
        pending: BTreeSet::new(),
    };
    builder.reach(entry, State::on_entry(context), None);
    while let Some((_, node)) = builder.pending.pop_first() {
        builder.visit(node);
    }
    builder.nodes
}

struct Builder<'b, 'a> {
    program: &'b mut dyn Program<'a>,
    context: Context,
    nodes: Vec<Node>,
    index: HashMap<(u32, Option<u8>, Option<Cond>), usize>,
    /// By address, which visits most nodes after all that lead to them.
    pending: BTreeSet<(u32, usize)>,
}

impl Builder<'_, '_> {
    fn reach(&mut self, address: u32, state: State, holds: Option<Cond>) -> usize {
        let fresh = self.nodes.len();
        let node = *self.index.entry((address, state.masks, holds)).or_insert(fresh);
        if node == fresh {
            let insn = End::at(address).is_none().then(|| self.program.decoder().at(address));
            self.nodes.push(Node::new(address, insn, state, holds));
        } else if !self.nodes[node].state.join(&state) {
            return node;
        }
        self.pending.insert((address, node));
        node
    }

    fn link(
        &mut self,
        from: usize,
        address: u32,
        state: State,
        jumps: bool,
        holds: Option<Cond>,
    ) -> &mut Edge {
        let masked = self.nodes[from].state.is_masked() || state.is_masked();
        let to = self.reach(address, state, holds);
        self.nodes[from].edges.push_mut(Edge { to, jumps, masked, callee: None })
    }

    fn finish(&mut self, node: usize, end: End, state: State) {
        self.link(node, end as u32, state, true, None);
    }

    /// The node leads to code that cannot be followed, and that may return.
    fn refuse(&mut self, node: usize, cause: Cause) {
        let node = &mut self.nodes[node];
        (node.cause, node.escapes, node.runs_unseen) = (Some(cause), true, true);
    }

    fn visit(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        let Some(insn) = node.insn.clone() else { return };
        let (mut state, holds) = (node.state.clone(), node.holds);
        *node = Node::new(node.address, Some(Rc::clone(&insn)), state.clone(), holds);

        if let Some(why) = insn.lacking {
            let text = self.program.decoder().text(insn.address);
            self.nodes[index].cause = Some(Cause::NotOnCore(text, why));
        }
        if let Some(cond) = insn.cond {
            let mut skipped = state.clone();
            if holds != Some(cond) && skipped.assume(cond.negated()) {
                self.link(
                    index,
                    insn.next(),
                    skipped,
                    false,
                    insn.it_continues.then_some(cond.negated()),
                );
            }
            if holds == Some(cond.negated()) || !state.assume(cond) {
                return;
            }
        }
        match step(self.program.image(), &insn, &mut state) {
            Flow::Next => {
                let holds = insn.cond.or(holds).filter(|_| insn.it_continues && !insn.sets_flags);
                self.link(index, insn.next(), state, false, holds);
            }
            Flow::NextWithEither(masks) => {
                self.link(index, insn.next(), state.clone(), false, None);
                state.masks = masks;
                self.link(index, insn.next(), state, false, None);
            }
            Flow::BranchIf { target, taken } => {
                for (address, jumps) in [(insn.next(), false), (target, true)] {
                    if taken != Some(!jumps) {
                        self.link(index, address, state.clone(), jumps, None);
                    }
                }
            }
            Flow::Jump(_) | Flow::Call(_)
                if self.program.assumptions().no_return_from.contains(&insn.address) => {}
            Flow::Jump(value) => self.jump(index, &insn, self.pointer(value), state),
            Flow::Call(value) => self.call(index, &insn, self.pointer(value), state),
            Flow::Trap => {}
            Flow::Refused(why, onward) => self.pass(index, &insn, why, onward, state),
        }
    }

    /// Goes on behind an instruction that has no bound, since the path may still never return.
    fn pass(
        &mut self,
        node: usize,
        insn: &Insn,
        why: &'static str,
        onward: Onward,
        mut state: State,
    ) {
        let cause = Cause::Instruction(self.program.decoder().text(insn.address), why);
        match onward {
            Onward::Unknown => return self.refuse(node, cause),
            Onward::OtherStack => state.set(SP, Value::Unknown),
            Onward::AfterWait | Onward::AfterHandler => {
                (0..4).for_each(|reg| state.set(reg, Value::Unknown));
                state.forget_variables();
            }
        }
        // Waiting takes time, but no stack.
        let matters = onward == Onward::OtherStack || self.program.stack_stops().is_none();
        self.nodes[node].cause = matters.then_some(cause);
        self.nodes[node].runs_unseen = onward == Onward::AfterHandler;
        self.link(node, insn.next(), state, false, None);
    }
}
