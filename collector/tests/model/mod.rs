//! A graph in a domain, beside a model of it. The properties, the fuzzer and the fault campaign share it.
#![allow(dead_code, reason = "each of them uses its own part")]

use std::cell::RefCell;
use std::collections::BTreeMap;

use steadyheap_collector::{
    Domain, Error, Field, Gc, Guard, Mutator, Progress, RawHeap, Root, Roots, Trace,
};

thread_local!(pub static DROPPED: RefCell<Vec<usize>> = RefCell::default());

#[derive(Trace)]
struct Id(usize);

impl Drop for Id {
    fn drop(&mut self) {
        DROPPED.with_borrow_mut(|dropped| dropped.push(self.0));
    }
}

type Link<'gc, G> = Field<'gc, Option<Gc<'gc, Node<'gc, G>, G>>>;

#[derive(Trace)]
pub struct Node<'gc, G: Guard> {
    id: Id,
    own: [Link<'gc, G>; 2],
    more: Option<Gc<'gc, [Link<'gc, G>], G>>,
}

impl<'gc, G: Guard> Node<'gc, G> {
    fn new<A: RawHeap>(m: &Mutator<'gc, A, G>, id: usize, more: usize) -> Result<Self, Error> {
        let more = (more > 0).then(|| m.alloc_slice(more - 1, |_| Field::default())).transpose()?;
        Ok(Self { id: Id(id), own: Default::default(), more })
    }

    fn links(&'gc self) -> impl Iterator<Item = &'gc Link<'gc, G>> {
        self.own.iter().chain(self.more.into_iter().flat_map(Gc::elements))
    }
}

pub struct Graph<G>(G);

impl<G: Guard> Roots for Graph<G> {
    type Root<'gc> = Node<'gc, G>;
}

/// An action, and three choices.
pub type Op = [u8; 4];

#[derive(Clone, Default)]
pub struct Model {
    /// The links of each node that has not been dropped. The root is 0.
    nodes: BTreeMap<usize, Vec<Option<usize>>>,
    /// For each of them that is garbage, the cycles that had ended by then.
    garbage: BTreeMap<usize, usize>,
    next_id: usize,
    pub cycles: usize,
    /// Where each has its id.
    id_addresses: BTreeMap<usize, usize>,
}

fn require(holds: bool, or_else: &'static str) -> Result<(), &'static str> {
    holds.then_some(()).ok_or(or_else)
}

impl Model {
    pub fn new<A: RawHeap, G: Guard>(domain: &Domain<Graph<G>, A, G>) -> Self {
        DROPPED.take();
        domain.set_root(|m| Root::new(m, Node::new(m, 0, 5)?)).unwrap();
        let id_addresses =
            [(0, domain.mutate(|_, root| Ok((&raw const root.id).addr())).unwrap())].into();
        Self { nodes: [(0, vec![None; 6])].into(), id_addresses, next_id: 1, ..Self::default() }
    }

    /// A link that is a few steps from the root, with its node and its index there.
    fn link<'gc, G: Guard>(
        &self,
        root: &'gc Node<'gc, G>,
        choice: u8,
    ) -> (&'gc Link<'gc, G>, usize, usize) {
        let (mut node, mut id, mut noise) = (root, 0, u32::from(choice));
        loop {
            noise = noise.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            let index = (noise >> 16) as usize % self.nodes[&id].len();
            let link = node.links().nth(index).unwrap();
            match self.nodes[&id][index] {
                Some(next) if noise >> 30 != 0 => {
                    (node, id) = (Gc::value(link.get().unwrap()), next)
                }
                _ => return (link, id, index),
            }
        }
    }

    fn set(&mut self, id: usize, index: usize, to: Option<usize>) -> Option<usize> {
        std::mem::replace(&mut self.nodes.get_mut(&id).unwrap()[index], to)
    }

    fn step<A: RawHeap, G: Guard>(&mut self, domain: &Domain<Graph<G>, A, G>, budget: usize) {
        self.cycles += usize::from(domain.step(budget) == Progress::Finished);
    }

    fn node<'gc, A: RawHeap, G: Guard>(
        &mut self,
        m: &Mutator<'gc, A, G>,
        more: usize,
    ) -> Result<(Gc<'gc, Node<'gc, G>, G>, usize), Error> {
        let (id, node) = (self.next_id, Node::new(m, self.next_id, more)?);
        // If there is no room for it, it is dropped at once.
        self.nodes.insert(id, vec![None; 2 + more.saturating_sub(1)]);
        self.next_id += 1;
        let node = m.alloc(node)?;
        self.id_addresses.insert(id, (&raw const node.id).addr());
        Ok((node, id))
    }

    pub fn apply<A: RawHeap, G: Guard>(
        &mut self,
        domain: &Domain<Graph<G>, A, G>,
        [action, a, b, c]: Op,
    ) -> Result<(), &'static str> {
        let mutated = match action % 16 {
            0..=4 => {
                self.step(domain, 1 + usize::from(a) % (1 << (action % 16 * 2)));
                Ok(())
            }
            action => domain.mutate(|m, root| {
                let root = Root::value(root);
                let (link, id, index) = self.link(root, a);
                match action {
                    5..=8 => {
                        let (node, new) = self.node(m, usize::from(b % 8).saturating_sub(4))?;
                        node.own[1].set(m, link.get());
                        link.set(m, Some(node));
                        let old = self.set(id, index, Some(new));
                        self.set(new, 1, old);
                    }
                    // More children than the mark stack holds.
                    9 if b < 64 => {
                        let (node, new) = self.node(m, 40)?;
                        link.set(m, Some(node));
                        self.set(id, index, Some(new));
                        for (index, link) in Gc::value(node).links().enumerate() {
                            let (child, id) = self.node(m, 0)?;
                            link.set(m, Some(child));
                            self.set(new, index, Some(id));
                        }
                    }
                    9..=11 => {
                        let (source, from, at) = self.link(root, b);
                        link.set(m, source.get());
                        self.set(id, index, self.nodes[&from][at]);
                    }
                    // The only reference may be on the stack while the collector preempts.
                    _ => {
                        let (held, moved) = (link.get(), self.set(id, index, None));
                        link.set(m, None);
                        self.step(domain, usize::from(c) * usize::from(action % 2));
                        if action < 15 {
                            let (link, id, index) = self.link(root, b);
                            link.set(m, held);
                            self.set(id, index, moved);
                        }
                    }
                }
                Ok(())
            }),
        };
        require(matches!(mutated, Ok(()) | Err(Error::Exhausted)), "a call was refused")?;
        self.check(domain)
    }

    /// Two cycles leave only what is reachable.
    pub fn settle<A: RawHeap, G: Guard>(
        &mut self,
        domain: &Domain<Graph<G>, A, G>,
    ) -> Result<(), &'static str> {
        (0..2).for_each(|_| self.step(domain, usize::MAX));
        self.check(domain)?;
        require(self.garbage.is_empty(), "garbage is left")
    }

    /// Whether that byte is part of an id, and so the program's own data.
    pub fn is_id(&self, address: usize) -> bool {
        self.id_addresses.values().any(|&id| (id..id + size_of::<Id>()).contains(&address))
    }

    fn check<A: RawHeap, G: Guard>(
        &mut self,
        domain: &Domain<Graph<G>, A, G>,
    ) -> Result<(), &'static str> {
        for id in DROPPED.take() {
            require(self.nodes.remove(&id).is_some(), "a node was dropped twice")?;
            self.garbage.remove(&id);
            self.id_addresses.remove(&id);
        }
        let mut seen = vec![false; self.next_id];
        let walked = domain.mutate(|_, root| {
            let mut open = vec![(Root::value(root), 0)];
            while let Some((node, id)) = open.pop() {
                let Some(links) = self.nodes.get(&id) else {
                    return Ok(Err("a reachable node was dropped"));
                };
                let is_same = node.id.0 == id
                    && node
                        .links()
                        .map(|it| it.get().is_some())
                        .eq(links.iter().map(Option::is_some));
                if !is_same {
                    return Ok(Err("a reachable node has changed"));
                }
                if !std::mem::replace(&mut seen[id], true) {
                    open.extend(
                        node.links()
                            .zip(links)
                            .filter_map(|(link, &to)| link.get().map(Gc::value).zip(to)),
                    );
                }
            }
            Ok(Ok(()))
        });
        walked.unwrap_or(Err("a call was refused"))?;
        for &id in self.nodes.keys().filter(|&&id| !seen[id]) {
            require(
                self.cycles < *self.garbage.entry(id).or_insert(self.cycles) + 2,
                "garbage has outlasted two cycles",
            )?;
        }
        Ok(())
    }
}

/// Runs `ops` on a domain of `bytes`. In the end each node has been dropped once.
pub fn agrees<A: RawHeap, G: Guard>(bytes: usize, ops: &[Op]) {
    let mut memory = vec![std::mem::MaybeUninit::<u8>::uninit(); bytes];
    let domain = Domain::<Graph<G>, A, G>::empty();
    // SAFETY: the domain is dropped first.
    domain.init(unsafe { std::ptr::NonNull::from(&mut memory[bytes % 8..]).as_mut() }).unwrap();
    let mut model = Model::new(&domain);
    let at_first = domain.used();
    ops.iter().for_each(|&op| model.apply(&domain, op).unwrap());
    if ops.len().is_multiple_of(2) {
        model.settle(&domain).unwrap();
        domain
            .mutate(|m, root| {
                Root::value(root).links().for_each(|link| link.set(m, None));
                Ok(())
            })
            .unwrap();
        assert_eq!((domain.step(usize::MAX), domain.used()), (Progress::Finished, at_first));
    }
    drop(domain);
    let mut dropped = DROPPED.take();
    dropped.sort_unstable();
    assert!(dropped.iter().eq(model.nodes.keys()));
}
