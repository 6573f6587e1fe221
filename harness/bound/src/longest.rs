//! The longest way through a graph whose loops have bounds.
//!
//! A loop is a strongly connected set of nodes. Cutting the edges into its head leaves a graph
//! that is ordered in the same way, so loops may nest, and may have several entries.

use foldhash::{HashMap, HashSet};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::loops::Shape;
use crate::measure::{Measure, Paths};

/// The edges from each node, with their measures.
pub(crate) type Edges = Vec<Vec<(usize, Measure)>>;

/// Nodes in an order in which, but for loops, every edge leads forward.
pub(crate) enum Part {
    Node(usize),
    Loop { head: usize, body: Vec<Part> },
}

/// Orders `nodes`. `pick_head` gets the nodes of a loop, those of them that are entries, and the
/// depth of nesting.
pub(crate) fn order(
    edges: &Edges,
    nodes: &[usize],
    entries: &[usize],
    depth: usize,
    pick_head: &mut impl FnMut(&[usize], &[usize], usize) -> usize,
) -> Vec<Part> {
    if depth == 0
        && let Some(parts) = order_without_loops(edges, nodes)
    {
        return parts;
    }
    let local: HashMap<usize, NodeIndex> =
        nodes.iter().enumerate().map(|(index, &node)| (node, NodeIndex::new(index))).collect();
    let mut graph: DiGraph<usize, ()> = DiGraph::with_capacity(nodes.len(), nodes.len());
    nodes.iter().for_each(|&node| _ = graph.add_node(node));
    for &node in nodes {
        for to in edges[node].iter().filter_map(|(to, _)| local.get(to)) {
            graph.add_edge(local[&node], *to, ());
        }
    }

    let mut entered: HashSet<usize> = entries.iter().copied().collect();
    let mut parts = Vec::new();
    for component in kosaraju_scc(&graph).into_iter().rev() {
        let members: Vec<usize> = component.into_iter().map(|index| graph[index]).collect();
        let successors = |node: usize| edges[node].iter().map(|edge| edge.0);
        if members.len() == 1 && successors(members[0]).all(|to| to != members[0]) {
            parts.push(Part::Node(members[0]));
        } else {
            let mut entries: Vec<usize> =
                members.iter().copied().filter(|node| entered.contains(node)).collect();
            let head = pick_head(&members, &entries, depth);
            entries.extend(successors(head));
            let body: Vec<usize> = members.iter().copied().filter(|&node| node != head).collect();
            parts.push(Part::Loop {
                head,
                body: order(edges, &body, &entries, depth + 1, pick_head),
            });
        }
        entered.extend(members.into_iter().flat_map(successors));
    }
    parts
}

/// Of the loop that consists of `members`.
pub(crate) fn shape(edges: &Edges, members: &[usize], head: usize) -> Shape {
    let mut latches = members.iter().filter(|&&node| edges[node].iter().any(|edge| edge.0 == head));
    let inside: HashSet<usize> = members.iter().copied().collect();
    let leaves = |node: usize| edges[node].iter().any(|edge| !inside.contains(&edge.0));
    match (latches.next(), latches.next()) {
        (Some(&latch), None) if members.iter().all(|&node| node == latch || !leaves(node)) => {
            Shape::TestsLast
        }
        (_, None) => Shape::TestsFirst,
        _ => Shape::SharedHead,
    }
}

/// The common case, at a fraction of the cost. `nodes` are all that have edges.
fn order_without_loops(edges: &Edges, nodes: &[usize]) -> Option<Vec<Part>> {
    let mut waiting = vec![0_u32; edges.len()];
    edges.iter().flatten().for_each(|&(to, _)| waiting[to] += 1);
    let mut ready: Vec<usize> = nodes.iter().copied().filter(|&node| waiting[node] == 0).collect();
    let mut parts = Vec::with_capacity(nodes.len());
    while let Some(node) = ready.pop() {
        parts.push(Part::Node(node));
        for &(to, _) in &edges[node] {
            waiting[to] -= 1;
            ready.extend((waiting[to] == 0).then_some(to));
        }
    }
    (parts.len() == nodes.len()).then_some(parts)
}

pub(crate) struct Solver<'a> {
    pub(crate) edges: &'a Edges,
    pub(crate) paths: &'a mut Paths,
    /// How often each head can run for one entry of its loop.
    pub(crate) bounds: &'a HashMap<usize, u64>,
    /// For each head, all but the last of those iterations.
    pub(crate) iterations: HashMap<usize, Measure>,
    /// How many more parts it may visit. Each nested loop with several entries doubles the work.
    /// Once this is 0, the measures mean nothing.
    pub(crate) budget: usize,
}

impl Solver<'_> {
    /// Carries the measures in `reached` through `parts`. Those of nodes with no edge remain.
    pub(crate) fn run(&mut self, parts: &[Part], reached: &mut HashMap<usize, Measure>) {
        for part in parts {
            let Some(budget) = self.budget.checked_sub(1) else { return };
            self.budget = budget;
            match part {
                Part::Node(node) => self.leave(*node, reached),
                Part::Loop { head, body } => {
                    // What enters elsewhere runs up to the head first.
                    if is_entered(body, reached) {
                        self.run(body, reached);
                    }
                    let Some(before) = reached.remove(head) else { continue };
                    let iterations = self.iterations(*head, body);
                    let last = self.paths.then(before, iterations);
                    self.round(*head, body, last, reached);
                }
            }
        }
    }

    /// One pass from the head. Returns what comes back to it.
    fn round(
        &mut self,
        head: usize,
        body: &[Part],
        start: Measure,
        reached: &mut HashMap<usize, Measure>,
    ) -> Option<Measure> {
        reached.insert(head, start);
        self.leave(head, reached);
        self.run(body, reached);
        reached.remove(&head)
    }

    fn iterations(&mut self, head: usize, body: &[Part]) -> Measure {
        if let Some(&known) = self.iterations.get(&head) {
            return known;
        }
        let once = self.round(head, body, Measure::NOTHING, &mut HashMap::default());
        let all = self.paths.up_to(once.unwrap_or(Measure::NOTHING), self.bounds[&head] - 1);
        self.iterations.insert(head, all);
        all
    }

    fn leave(&mut self, node: usize, reached: &mut HashMap<usize, Measure>) {
        if self.edges[node].is_empty() {
            return;
        }
        let Some(before) = reached.remove(&node) else { return };
        for &(to, edge) in &self.edges[node] {
            let after = self.paths.then(before, edge);
            reached.entry(to).and_modify(|known| *known = known.or(after)).or_insert(after);
        }
    }
}

fn is_entered(parts: &[Part], reached: &HashMap<usize, Measure>) -> bool {
    parts.iter().any(|part| match part {
        Part::Node(node) => reached.contains_key(node),
        Part::Loop { head, body } => reached.contains_key(head) || is_entered(body, reached),
    })
}
