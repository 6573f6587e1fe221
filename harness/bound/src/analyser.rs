//! Analyses each function once for each context, callees first.
//!
//! Only *live* nodes count: those from which a return may be reached, or a jump that can land
//! anywhere. So a panic that ends in a loop or a trap, with all its other loops and its indirect
//! calls, stands in nobody's way.

use std::rc::Rc;
use std::thread;

use anyhow::{Context as _, Result};
use foldhash::{HashMap, HashSet};

use crate::alignment::Alignment;
use crate::assumptions::Assumptions;
use crate::decode::Decoder;
use crate::graph::{
    self, Edge, Node, Program, dead_end, frame_use, is_outlined, reached_and_live, saves_place,
};
use crate::image::Image;
use crate::insn::{Class, Op, Reg, SP};
use crate::longest::{self, Edges, Solver};
use crate::measure::{Measure, Paths};
use crate::note::Note;
use crate::problem::{Cause, Problem};
use crate::state::Context;
use crate::summary::{End, Exit, FrameUse, Summary, deeper};
use crate::timing::{Core, Model};
use crate::value::Value;

/// The deepest chain of calls that is followed.
pub(crate) const MAX_DEPTH: usize = 50_000;

/// What a call of a function that is still being analysed is taken to do. At first it is taken
/// never to come back, which is then proven, or else the analysis is made again with more.
#[derive(Clone, Copy, Default, PartialEq)]
struct Guess {
    returns: bool,
    strays: bool,
}

pub(crate) struct Analyser<'a> {
    pub(crate) image: &'a Image<'a>,
    pub(crate) assumptions: &'a Assumptions,
    pub(crate) decoder: Decoder<'a>,
    pub(crate) paths: Paths,
    /// See [`Program::stack_stops`].
    pub(crate) stack_stops: Option<HashSet<u32>>,
    pub(crate) model: Model,
    /// With whether each rests on a guess.
    done: HashMap<(u32, Context), (Rc<Summary>, bool)>,
    /// The keys of those that do, oldest first.
    guessed: Vec<(u32, Context)>,
    guesses: HashMap<u32, Guess>,
    guess_failed: bool,
    /// How often a guess, or a summary that rests on one, was used.
    guesses_used: u64,
    /// The functions being analysed, and whether each was called again meanwhile.
    running: HashMap<u32, bool>,
    /// For each function, the head of each loop and its depth. When masks are followed, a loop
    /// can fall apart into several; they keep the head that the user's bound is for.
    heads: HashMap<(u32, u32), usize>,
}

pub(crate) fn with_analyser<R: Send>(
    image: &Image<'_>,
    model: Model,
    assumptions: &Assumptions,
    f: impl FnOnce(&mut Analyser<'_>) -> R + Send,
) -> Result<R> {
    // Calls are followed by recursion. Only the pages that are touched cost memory.
    let worker = thread::Builder::new().stack_size(MAX_DEPTH * (16 << 10));
    thread::scope(|scope| {
        let work = || Ok(f(&mut Analyser::new(image, model, assumptions)?));
        let handle = worker.spawn_scoped(scope, work).context("cannot start the analysis")?;
        handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

impl<'a> Program<'a> for Analyser<'a> {
    fn image(&self) -> &'a Image<'a> {
        self.image
    }

    fn assumptions(&self) -> &'a Assumptions {
        self.assumptions
    }

    fn decoder(&mut self) -> &mut Decoder<'a> {
        &mut self.decoder
    }

    fn stack_stops(&self) -> Option<&HashSet<u32>> {
        self.stack_stops.as_ref()
    }

    fn summary_for_call(&mut self, address: u32, callee: u32, context: Context) -> Rc<Summary> {
        let stuck = |cause: Cause, guess: Guess| {
            Rc::new(Summary {
                escapes: guess.returns,
                strays: guess.strays.then_some(callee),
                runs_unseen: true,
                recurses: true,
                problems: vec![Problem { address, cause }],
                ..Summary::default()
            })
        };
        if self.assumptions.no_return.contains(&callee) {
            Rc::default()
        } else if let Some(called_again) = self.running.get_mut(&callee) {
            (*called_again, self.guesses_used) = (true, self.guesses_used + 1);
            stuck(Cause::Recursion(callee), self.guesses.get(&callee).copied().unwrap_or_default())
        } else if self.running.len() >= MAX_DEPTH {
            stuck(Cause::TooDeep, Guess { returns: true, strays: true })
        } else {
            self.summary(callee, context)
        }
    }
}

impl<'a> Analyser<'a> {
    fn new(image: &'a Image<'a>, model: Model, assumptions: &'a Assumptions) -> Result<Self> {
        Ok(Self {
            image,
            assumptions,
            decoder: Decoder::new(image, model.core)?,
            paths: Paths::new(),
            stack_stops: None,
            model,
            done: HashMap::default(),
            guessed: Vec::new(),
            guesses: HashMap::default(),
            guess_failed: false,
            guesses_used: 0,
            running: HashMap::default(),
            heads: HashMap::default(),
        })
    }

    /// The outermost call makes the analysis again until every guess has held.
    pub(crate) fn summary(&mut self, entry: u32, context: Context) -> Rc<Summary> {
        loop {
            let summary = self.summary_by_guesses(entry, context);
            if !self.running.is_empty() {
                return summary;
            }
            let has_failed = std::mem::take(&mut self.guess_failed);
            for key in std::mem::take(&mut self.guessed) {
                if has_failed {
                    self.done.remove(&key);
                } else if let Some((_, is_guessed)) = self.done.get_mut(&key) {
                    *is_guessed = false;
                }
            }
            if !has_failed {
                return summary;
            }
        }
    }

    fn summary_by_guesses(&mut self, entry: u32, context: Context) -> Rc<Summary> {
        if let Some((known, is_guessed)) = self.done.get(&(entry, context)) {
            self.guesses_used += u64::from(*is_guessed);
            return known.clone();
        }
        let (older, used) = (self.guessed.len(), self.guesses_used);
        self.running.insert(entry, false);
        let nodes = graph::build(self, entry, context);
        let summary = Rc::new(self.summarise(entry, context, &nodes));
        if self.running.remove(&entry) == Some(true) {
            let guess = self.guesses.entry(entry).or_default();
            let found = Guess {
                returns: guess.returns || summary.escapes || !summary.exits.is_empty(),
                strays: guess.strays || summary.strays.is_some(),
            };
            self.guess_failed |= std::mem::replace(guess, found) != found;
            // If only a panic led back here, the functions on that way do not recurse when they
            // are called from elsewhere.
            for key in self.guessed[older..].iter().filter(|_| !summary.recurses) {
                if self.done.get(key).is_some_and(|(callee, _)| callee.recurses) {
                    self.done.remove(key);
                }
            }
        }
        let is_guessed = self.guesses_used != used;
        self.done.insert((entry, context), (summary.clone(), is_guessed));
        self.guessed.extend(is_guessed.then_some((entry, context)));
        summary
    }

    fn summarise(&mut self, entry: u32, context: Context, nodes: &[Node]) -> Summary {
        let (reached, live) = reached_and_live(nodes);
        let members: Vec<usize> = (0..nodes.len()).filter(|&node| live[node]).collect();
        let mut summary = Summary { stack: Some(0), ..Summary::default() };
        for (index, node) in nodes.iter().enumerate().filter(|&(index, _)| reached[index]) {
            summary.runs_unseen |= node.runs_unseen;
            if node.runs_unseen && (!live[index] || node.dead_end.is_some()) {
                summary.notes.push(Note::Unseen { address: node.address });
            }
        }
        summary.saves_place = saves_place(self.image, nodes).then_some(entry);
        let mut edges: Edges = vec![Vec::new(); nodes.len()];
        for &index in &members {
            self.record(&mut summary, nodes, index, &live);
            edges[index].reserve_exact(nodes[index].edges.len());
            for edge in nodes[index].edges.iter().filter(|edge| live[edge.to]) {
                edges[index].push((edge.to, self.measure(nodes, index, edge)));
            }
        }
        summary.callees.sort_by_key(Rc::as_ptr);
        summary.callees.dedup_by_key(|callee| Rc::as_ptr(callee));

        let address = |node: usize| nodes[node].address;
        let mut bounds: HashMap<usize, u64> = HashMap::default();
        let parts = longest::order(&edges, &members, &[0], 0, &mut |members, entries, depth| {
            let known = |&node: &usize| Some((*self.heads.get(&(entry, address(node)))?, node));
            let outermost =
                members.iter().filter_map(known).min().filter(|_| context.masks.is_some());
            let first_entry = || entries.iter().copied().min_by_key(|&node| address(node));
            let node = outermost.map(|(_, node)| node).or_else(first_entry).unwrap_or(members[0]);
            let head = address(node);
            self.heads.entry((entry, head)).or_insert(depth);
            let Assumptions { loops, prefers_marks, .. } = self.assumptions;
            let stated = loops.bound(self.image, head);
            let marks = self.image.marks.get();
            let marked = marks.and_then(|marks| marks.bound(&edges, members, node, address));
            let marked = marked.filter(|&marked| {
                !loops.names(head) && (*prefers_marks || stated.is_none_or(|it| marked <= it))
            });
            let shape = longest::shape(&edges, members, node);
            match (marked, stated) {
                (Some(bound), _) => summary.notes.push(Note::Marked { head, bound }),
                (_, Some(bound)) => summary.notes.push(Note::Loop { head, bound, shape }),
                _ => summary.problems.push(Problem { address: head, cause: Cause::Loop(shape) }),
            }
            bounds.insert(node, marked.or(stated).unwrap_or(1));
            node
        });

        let mut reached: HashMap<usize, Measure> = [(0, Measure::NOTHING)].into_iter().collect();
        // With a loop that has no bound, only the ways out matter, and not their length.
        if !summary.problems.iter().any(|problem| matches!(problem.cause, Cause::Loop(_))) {
            let mut solver = Solver {
                edges: &edges,
                paths: &mut self.paths,
                bounds: &bounds,
                iterations: HashMap::default(),
                budget: 4_000_000 + 32 * members.len(),
            };
            solver.run(&parts, &mut reached);
            if solver.budget == 0 {
                summary.problems.push(Problem { address: entry, cause: Cause::Tangled });
            }
        }
        for &index in &members {
            let Some(end) = End::at(nodes[index].address) else { continue };
            let state = &nodes[index].state;
            let is_result = |&(reg, value): &(Reg, Value)| match value {
                Value::Masks(_) if reg == 0 => true,
                Value::Entry(from) if from == reg || from >= SP => false,
                Value::Masks(_) | Value::Const(_) | Value::Entry(_) => {
                    is_outlined(self.image, entry)
                }
                _ => false,
            };
            let measure = reached.get(&index).copied().unwrap_or(Measure::NOTHING);
            summary.exits.push(Exit {
                end,
                measure,
                masks: state.masks,
                preserved: state.preserved(),
                results: (0..SP).map(|reg| (reg, state.get(reg))).filter(is_result).collect(),
                frame: if is_outlined(self.image, entry) {
                    frame_use(nodes, state)
                } else {
                    FrameUse::default()
                },
            });
        }
        summary
    }

    /// Enters all but the time of a live node.
    fn record(&self, summary: &mut Summary, nodes: &[Node], index: usize, live: &[bool]) {
        let node = &nodes[index];
        let Some(insn) = &node.insn else { return };
        let address = insn.address;
        summary.escapes |= node.escapes;
        summary.strays = summary.strays.or(node.strays);
        // A callee that also returns here names its own problems.
        let names_problem = |edge: &Edge| {
            live[edge.to] && edge.callee.as_ref().is_some_and(|(callee, _)| callee.strays.is_some())
        };
        if let Some((callee, from)) = node.stray_callee.zip(node.strays)
            && node.cause.is_none()
            && (from == address || !node.edges.iter().any(names_problem))
        {
            summary.problems.push(Problem { address, cause: Cause::MayComeBack { callee, from } });
        }
        summary.touches_masks |= matches!(insn.op, Op::WriteMask { .. });
        summary.problems.extend(node.cause.clone().map(|cause| Problem { address, cause }));
        if self.assumptions.targets.contains_key(&address) {
            summary.notes.push(Note::Targets { address });
        }
        if node.dead_end.is_some() || self.assumptions.no_return_from.contains(&address) {
            summary.notes.push(Note::DeadEnd { address, callee: node.dead_end });
        }
        summary.notes.extend(timing_note(self.model.core, node));
        let code = self
            .image
            .symbols
            .holding(address)
            .map_or(address..insn.next(), |own| own.start..own.end());
        if summary.code.last() != Some(&code) {
            summary.code.push(code);
        }

        let mut below = Some(0);
        for edge in &node.edges {
            if !live[edge.to] {
                let end = dead_end(nodes, edge.to);
                summary.notes.push(Note::DeadEnd { address: end.address, callee: end.dead_end });
            } else if let Some((callee, _)) = &edge.callee {
                below = deeper(below, callee.stack);
                summary.touches_masks |= callee.touches_masks;
                summary.recurses |= callee.recurses;
                summary.callees.push(callee.clone());
            }
        }
        let depth = node.stack_depth().zip(below).map(|(own, below)| own + below);
        summary.stack = deeper(summary.stack, depth);
    }

    fn measure(&mut self, nodes: &[Node], from: usize, edge: &Edge) -> Measure {
        let Some(insn) = &nodes[from].insn else { return Measure::NOTHING };
        let next = nodes[edge.to].insn.as_deref().filter(|_| !edge.jumps);
        let split = self.model.split_cycles(nodes[from].alignment());
        let own = self.paths.step(insn.address, self.model.cycles(insn, next) + split, edge.masked);
        match &edge.callee {
            Some((callee, Some(exit))) => {
                let inside = self.paths.call(callee.exits[*exit].measure);
                self.paths.then(own, inside)
            }
            _ => own,
        }
    }
}

/// What the time of a node rests on.
fn timing_note(core: Core, node: &Node) -> Option<Note> {
    let insn = node.insn.as_ref()?;
    match node.alignment() {
        _ if insn.class == Class::Coprocessor => Some(Note::Coprocessor),
        _ if core.lacks_figure(insn) => Some(Note::Unpriced { address: insn.address }),
        _ if !core.is_v7m() => None,
        _ if insn.class == Class::Barrier => Some(Note::Barrier),
        _ if insn.is_float() => Some(Note::Float),
        Alignment::Split(_) => Some(Note::Split { address: insn.address }),
        Alignment::Unknown(_) => Some(Note::Aligned),
        Alignment::Aligned => None,
    }
}
