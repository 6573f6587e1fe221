//! Blocks with lifetimes.

use steadyheap_replay::Kind;
use steadyheap_trace::Trace;

/// A block that lives from `lower` until just before `upper`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// When it is allocated.
    pub lower: i64,
    /// When it is freed.
    pub upper: i64,
    /// In bytes.
    pub size: u64,
    /// Its offset is a multiple of this.
    pub align: u64,
}

impl Block {
    /// Whether it takes any memory at any time.
    pub fn is_real(&self) -> bool {
        self.size > 0 && self.lower < self.upper
    }

    #[cfg(test)]
    pub(crate) fn meets(&self, other: &Self) -> bool {
        self.lower < other.upper && other.lower < self.upper
    }
}

/// The `upper` of a block that is never freed.
pub(crate) const NEVER: i64 = i64::MAX;

/// What is to be planned.
pub struct Problem {
    /// The blocks.
    pub blocks: Vec<Block>,
    /// Their names, or none if they go by their indices.
    pub ids: Vec<String>,
    /// The time at which the blocks of a trace end that it never frees.
    pub end: Option<i64>,
}

impl Problem {
    /// A block for each allocation and reallocation. Time counts operations. A reallocation ends one
    /// block and begins the next at the same time.
    pub fn from_trace(trace: &Trace) -> Self {
        let (mut blocks, mut live) = (Vec::<Block>::new(), vec![0_usize; trace.slots as usize]);
        let end = trace.ops.len() as i64;
        for (time, op) in (0..).zip(&trace.ops) {
            let (slot, mut align) = (op.slot as usize, 1 << op.align_log2);
            if op.kind != Kind::Alloc {
                blocks[live[slot]].upper = time;
                align = blocks[live[slot]].align;
            }
            if op.kind != Kind::Free {
                live[slot] = blocks.len();
                blocks.push(Block { lower: time, upper: end, size: op.size.into(), align });
            }
        }
        Self { blocks, ids: Vec::new(), end: Some(end) }
    }

    /// The name of a block.
    pub fn id(&self, block: usize) -> String {
        self.ids.get(block).cloned().unwrap_or_else(|| block.to_string())
    }

    /// The calls that the program makes.
    pub(crate) fn calls(&self) -> Vec<Event> {
        let mut calls = events(&self.blocks);
        calls.retain(|call| Some(call.time) != self.end);
        calls
    }
}

/// An allocation or a free.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Event {
    /// When.
    pub time: i64,
    /// At one time, frees come first.
    pub allocates: bool,
    /// Its index.
    pub block: usize,
}

/// Those of the real blocks, in order.
pub(crate) fn events(blocks: &[Block]) -> Vec<Event> {
    let real = blocks.iter().enumerate().filter(|(_, block)| block.is_real());
    let both = |(block, it): (usize, &Block)| {
        [(it.lower, true), (it.upper, false)].map(|(time, allocates)| Event {
            time,
            allocates,
            block,
        })
    };
    let mut events: Vec<Event> = real.flat_map(both).collect();
    events.sort_unstable();
    events
}

fn peak_of(blocks: &[Block], size: impl Fn(&Block) -> u64) -> u64 {
    let step = |live: &mut u64, event: Event| {
        let size = size(&blocks[event.block]);
        *live = if event.allocates { *live + size } else { *live - size };
        Some(*live)
    };
    events(blocks).into_iter().scan(0, step).max().unwrap_or(0)
}

/// The most bytes that are live at once.
pub(crate) fn peak_live(blocks: &[Block]) -> u64 {
    peak_of(blocks, |block| block.size)
}

/// What all offsets are multiples of, in a plan without needless gaps.
pub(crate) fn granule(blocks: &[Block]) -> u64 {
    let real = || blocks.iter().filter(|block| block.is_real());
    let aligned = real().fold(0, |all, block| gcd(all, block.align)).max(1);
    let sizes = real().fold(0, |all, block| gcd(all, block.size.next_multiple_of(aligned)));
    let keeps =
        |block: &Block| sizes.is_multiple_of(block.align) || block.align.is_multiple_of(sizes);
    if real().all(keeps) { sizes.max(1) } else { aligned }
}

/// The peak with each size rounded up to the granule. No plan is lower by a granule or more.
pub(crate) fn rounded_peak(blocks: &[Block]) -> u64 {
    let granule = granule(blocks);
    peak_of(blocks, |block| block.size.next_multiple_of(granule))
}

pub(crate) fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// The end of the highest block.
pub(crate) fn height(blocks: &[Block], offsets: &[u64]) -> u64 {
    let real = blocks.iter().zip(offsets).filter(|(block, _)| block.is_real());
    real.map(|(block, offset)| offset + block.size).max().unwrap_or(0)
}

/// A real block, with its time in *sections*: the stretches in which no block both ends and begins.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Item {
    pub(crate) block: usize,
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) size: u64,
    pub(crate) align: u64,
}

/// The items in the order in which they begin, and the number of sections.
pub(crate) fn items(blocks: &[Block]) -> (Vec<Item>, usize) {
    let (mut items, mut places) = (Vec::<Item>::new(), vec![0_usize; blocks.len()]);
    let (mut sections, mut is_open) = (0, false);
    for Event { allocates, block, .. } in events(blocks) {
        sections += usize::from(allocates && !is_open);
        is_open = allocates;
        if allocates {
            places[block] = items.len();
            let Block { size, align, .. } = blocks[block];
            items.push(Item { block, from: sections - 1, to: 0, size, align });
        } else {
            items[places[block]].to = sections;
        }
    }
    (items, sections)
}
