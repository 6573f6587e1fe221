//! The stack that code needs from each of `stackpager`'s checks to the next.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use foldhash::HashMap;

use crate::analyser::{Analyser, MAX_DEPTH, with_analyser};
use crate::assumptions::Assumptions;
use crate::graph::{self, Node};
use crate::image::Image;
use crate::problem::{Cause, Problem};
use crate::state::Context;
use crate::summary::deeper;
use crate::timing::{Core, Model};

/// The function that moves to borrowed pages, and what it takes of the old stack.
const SWITCH: (&str, u64) = ("steadyheap_stackpager_switch", 16);

/// Where the functions are that leave records.
const CHECKS_MODULE: &str = "steadyheap_stackpager::check::";

/// What a task may use outside its checks: `stackpager`'s `QUICK_BYTES`.
const TASK_BYTES: u32 = 128;

/// Whether a function that never returns is one of the standard library's ways into a panic.
fn is_panic(name: &str) -> bool {
    let last = name.rsplit("::").next().unwrap_or_default();
    let others = ["handle_alloc_error", "handle_error", "capacity_overflow", "rust_begin_unwind"];
    ["core::", "alloc::", "__rustc::"].iter().any(|library| name.starts_with(library))
        && (name.starts_with("core::panicking::")
            || name.ends_with("::do_panic::runtime")
            || last.starts_with("panic_")
            || last.ends_with("_fail")
            || last.ends_with("_failed")
            || others.contains(&last))
}

/// Code that runs with so many bytes: the body of a check, or a task up to its first checks.
pub struct Segment {
    /// Its first instruction.
    pub entry: u32,
    /// Whether it is a task.
    pub is_task: bool,
    /// The bytes that it may use.
    pub stated: u32,
    /// The most that it can use; `None` if a problem stands in the way.
    pub needed: Option<u64>,
}

/// What [`analyse_stacks`] found.
pub struct Stacks {
    /// The tasks, and then the checks by address.
    pub segments: Vec<Segment>,
    /// Why a need is unknown, and the recursions without a check.
    pub problems: Vec<Problem>,
    /// The functions that segments call, that never return, and whose stack is not counted.
    pub uncounted: Vec<u32>,
}

/// Follows every check, and each of `tasks`. Without tasks, any function may be one, so the whole
/// program is searched for recursion.
pub fn analyse_stacks(image: &Image<'_>, tasks: &[u32], stated: &Assumptions) -> Result<Stacks> {
    let (mut bodies, mut landings) = (BTreeMap::<u32, u32>::new(), BTreeSet::<u32>::new());
    let (records, rest) = image.checks.as_chunks::<12>();
    ensure!(rest.is_empty(), "the list of checks is damaged");
    for record in records {
        let words = record.as_chunks::<4>().0;
        let [address, bytes, kind] = [0, 1, 2].map(|index| u32::from_le_bytes(words[index]));
        ensure!(kind <= 1, "the list of checks is damaged, or from a newer stackpager");
        // The linker keeps the records of the functions that it drops. They point near address 0,
        // where a chip may have other code.
        let function = image.symbols.holding(address).filter(|_| image.is_code(address));
        let is_check = |&start: &u32| image.function(start).contains(CHECKS_MODULE);
        let Some(start) = function.map(|function| function.start).filter(is_check) else {
            continue;
        };
        if kind == 0 {
            bodies.entry(start).and_modify(|least| *least = bytes.min(*least)).or_insert(bytes);
        } else {
            landings.insert(start);
        }
    }
    let switch = image.resolve(SWITCH.0).ok();
    ensure!(
        switch.is_none() || !bodies.is_empty(),
        "the program has checks, but its linker script has dropped their list: keep the section \
         .steadyheap.checks"
    );

    with_analyser(image, Model::new(Core::Untimed), stated, |analyser| {
        analyser.stack_stops = Some(bodies.keys().copied().chain(switch).collect());
        let mut walk = Walk {
            analyser,
            bodies: &bodies,
            switch,
            needs: HashMap::default(),
            depth: 0,
            problems: BTreeSet::new(),
            uncounted: BTreeSet::new(),
        };
        let mut on_pages: HashMap<u32, Option<u64>> = HashMap::default();
        for &landing in &landings {
            for (body, need) in walk.landing(landing) {
                let most = on_pages.entry(body).or_insert(Some(0));
                *most = deeper(*most, need);
            }
        }
        let tasks_first = tasks.iter().map(|&entry| (entry, true, TASK_BYTES));
        let all = tasks_first.chain(bodies.iter().map(|(&entry, &bytes)| (entry, false, bytes)));
        let segments = all
            .map(|(entry, is_task, stated)| {
                let needed = on_pages.get(&entry).copied().unwrap_or_else(|| walk.need(entry));
                Segment { entry, is_task, stated, needed }
            })
            .collect();
        let mut problems = std::mem::take(&mut walk.problems);
        let uncounted = walk.uncounted.iter().copied().collect();
        if tasks.is_empty() {
            for function in image
                .symbols
                .functions()
                .map(|symbol| symbol.start)
                .filter(|&start| image.is_code(start))
            {
                walk.need(function);
            }
            let is_recursion = |problem: &Problem| matches!(problem.cause, Cause::Unchecked(_));
            problems.extend(walk.problems.into_iter().filter(is_recursion));
        }
        Stacks { segments, problems: problems.into_iter().collect(), uncounted }
    })
}

struct Walk<'w, 'a> {
    analyser: &'w mut Analyser<'a>,
    bodies: &'w BTreeMap<u32, u32>,
    switch: Option<u32>,
    needs: HashMap<u32, Need>,
    depth: usize,
    problems: BTreeSet<Problem>,
    uncounted: BTreeSet<u32>,
}

#[derive(Clone, Copy)]
enum Need {
    InProgress,
    Found(Option<u64>),
}

impl Walk<'_, '_> {
    /// Of a function and its callees, up to their checks.
    fn need(&mut self, entry: u32) -> Option<u64> {
        if let Some(&Need::Found(bytes)) = self.needs.get(&entry) {
            return bytes;
        }
        self.needs.insert(entry, Need::InProgress);
        self.depth += 1;
        let nodes = graph::build(self.analyser, entry, Context::default());
        let (mut most, mut pending, mut seen) = (Some(0), vec![0], vec![false; nodes.len()]);
        while let Some(index) = pending.pop() {
            if !std::mem::replace(&mut seen[index], true) {
                let here = self.need_at(&nodes[index]);
                most = deeper(most, here);
                // Where the depth is lost, one report is enough.
                let onward = nodes[index].state.stack_depth().map(|_| &nodes[index].edges);
                pending.extend(onward.into_iter().flatten().map(|edge| edge.to));
            }
        }
        self.depth -= 1;
        self.needs.insert(entry, Need::Found(most));
        most
    }

    /// The body that a landing calls, and what the two need on borrowed pages.
    fn landing(&mut self, entry: u32) -> Vec<(u32, Option<u64>)> {
        let (own, bodies, mut found) = (self.need(entry), self.bodies, Vec::new());
        for node in graph::build(self.analyser, entry, Context::default()) {
            for &body in node.calls.iter().filter(|callee| bodies.contains_key(callee)) {
                let nested = node.state.stack_depth().zip(self.need(body)).map(|(a, b)| a + b);
                found.push((body, deeper(nested, own)));
            }
        }
        if found.is_empty() {
            self.refuse(entry, Cause::FrameUnknown);
        }
        found
    }

    fn need_at(&mut self, node: &Node) -> Option<u64> {
        let Some(address) = node.insn.as_ref().map(|insn| insn.address) else { return Some(0) };
        let Some(depth) = node.stack_depth() else {
            return self.refuse(address, Cause::FrameUnknown);
        };
        if let Some(cause) = &node.cause {
            return self.refuse(address, cause.clone());
        }
        let mut below = Some(0);
        for &callee in &node.calls {
            let is_panic =
                node.dead_end == Some(callee) && is_panic(&self.analyser.image.function(callee));
            let bytes = if self.bodies.contains_key(&callee) {
                Some(0)
            } else if self.switch == Some(callee) {
                Some(SWITCH.1)
            } else if is_panic || self.analyser.assumptions.no_return.contains(&callee) {
                self.uncounted.insert(callee);
                Some(0)
            } else if let Some(Need::InProgress) = self.needs.get(&callee) {
                self.refuse(address, Cause::Unchecked(callee))
            } else if self.depth >= MAX_DEPTH / 2 {
                self.refuse(address, Cause::TooDeep)
            } else {
                self.need(callee)
            };
            below = deeper(below, bytes);
        }
        Some(depth + below?)
    }

    fn refuse(&mut self, address: u32, cause: Cause) -> Option<u64> {
        self.problems.insert(Problem { address, cause });
        None
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_endless_library_function_is_no_panic() {
        assert!(super::is_panic("core::option::unwrap_failed"));
        assert!(!super::is_panic("core::iter::traits::iterator::Iterator::for_each"));
        assert!(!super::is_panic("app::motor_fail"));
    }
}
