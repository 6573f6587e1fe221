//! A cycle takes time linear in the heap, whatever the shape of the graph and its order in memory.
//! `cargo xtask figures` reads what this prints.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use steadyheap_collector::{Domain, Field, Gc, Progress, Root, Roots, Trace};
use steadyheap_tlsf::Tlsf;

type Link<'gc> = Field<'gc, Option<Gc<'gc, Node<'gc>>>>;

#[derive(Trace, Default)]
struct Node<'gc>([Link<'gc>; 3]);

struct Entries;

impl Roots for Entries {
    type Root<'gc> = Field<'gc, Option<Gc<'gc, [Link<'gc>]>>>;
}

/// Link `which` of node `from` leads to this node, in a graph of `n`. One from `n` on stands for none.
type Links = fn(from: usize, which: usize, n: usize) -> usize;

const NONE: usize = usize::MAX;

/// Every third node is on the spine, and its other links lead to the two nodes behind it.
fn comb<const SPINE: usize>(from: usize, which: usize, _: usize) -> usize {
    if from.is_multiple_of(3) { from + 3 - (which + 3 - SPINE) % 3 } else { NONE }
}

/// A list of combs, each with more leaves than the mark stack holds.
fn brooms(from: usize, which: usize, n: usize) -> usize {
    if from.is_multiple_of(120) && which == 0 {
        from + 120
    } else if from % 120 == 117 && which == 2 {
        NONE
    } else {
        comb::<2>(from, which, n)
    }
}

fn random(from: usize, which: usize, n: usize) -> usize {
    BuildHasherDefault::<DefaultHasher>::new().hash_one((from, which)) as usize % n
}

/// The root's array leads to node 0, or with `true` to every other node.
const SHAPES: [(&str, bool, Links); 11] = [
    ("list", false, |from, which, _| [from + 1, NONE, NONE][which]),
    ("doubly linked list", false, |from, which, _| [from.wrapping_sub(1), from + 1, NONE][which]),
    ("list, leaves before the link", false, comb::<2>),
    ("list, leaves around the link", false, comb::<1>),
    ("list, leaves after the link", false, comb::<0>),
    ("list of such lists", false, brooms),
    ("balanced tree", false, |from, which, _| 3 * from + which + 1),
    ("deep tree, zigzag", false, |from, which, n| [comb::<0>, comb::<2>][from % 2](from, which, n)),
    ("wide array of pairs", true, |from, which, _| {
        [[from + 1, NONE, NONE], [NONE; 3]][from % 2][which]
    }),
    ("random graph", false, random),
    ("random graph, wide array", true, random),
];

/// Rearranges the nodes' numbers, which are in the order of their addresses.
type Order = fn(&mut [usize]);

const ORDERS: [Order; 3] =
    [|_| (), <[usize]>::reverse, |places| fastrand::Rng::with_seed(1).shuffle(places)];

/// Returns the units of a cycle, and sees that it has kept just the nodes that can be reached.
fn units(n: usize, is_wide: bool, links: Links, order: Order) -> usize {
    let mut places: Vec<usize> = (0..n).collect();
    order(&mut places);
    let entries: Vec<usize> = (0..if is_wide { n } else { 1 }).step_by(2).collect();
    let (mut is_lost, mut open) = (vec![true; n], entries.clone());
    while let Some(node) = open.pop() {
        if node < n && std::mem::take(&mut is_lost[node]) {
            open.extend((0..3).map(|which| links(node, which, n)));
        }
    }
    let lost = is_lost.iter().filter(|&&is_lost| is_lost).count();
    assert!(lost < n / 10);

    let domain = Domain::<Entries, Tlsf>::empty();
    domain.init(Box::leak(Box::new_uninit_slice(n * 5 * size_of::<usize>()))).unwrap();
    domain.set_root(|m| Root::new(m, Field::default())).unwrap();
    let built = domain.mutate(|m, root| {
        let nodes: Vec<_> = (0..n).map(|_| m.alloc(Node::default()).unwrap()).collect();
        let node = |number: usize| places.get(number).map(|&place| nodes[place]);
        for (from, which) in (0..n).flat_map(|from| (0..3).map(move |which| (from, which))) {
            nodes[places[from]].0[which].set(m, node(links(from, which, n)));
        }
        root.set(m, Some(m.alloc_slice(entries.len(), |at| Field::new(node(entries[at])))?));
        Ok(domain.used())
    });
    let units = (1..=20 * n).find(|_| domain.step(1) == Progress::Finished);
    let units = units.expect("a cycle takes more than 20 units an object");
    assert_eq!(built.unwrap() - domain.used(), lost * 4 * size_of::<usize>());
    units
}

#[test]
fn ten_times_the_objects_take_ten_times_the_units() {
    for (name, is_wide, links) in SHAPES {
        let mut most = [0; 3];
        for order in ORDERS {
            let units = [1_000, 10_000, 100_000].map(|n| units(n, is_wide, links, order));
            assert!(units.windows(2).all(|pair| pair[1] <= 11 * pair[0]), "{name}: {units:?}");
            most = std::array::from_fn(|size| most[size].max(units[size]));
        }
        println!("{name}: {most:?}");
    }
}
