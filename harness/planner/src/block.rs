//! Blocks with lifetimes, and what follows from those alone.

use crate::gcd::gcd;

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
}

/// The `upper` of a block that is never freed.
pub(crate) const NEVER: i64 = i64::MAX;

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
    let mut events: Vec<Event> = Vec::with_capacity(2 * blocks.len());
    events.extend(real.flat_map(both));
    events.sort_unstable();
    events
}

/// The highest sum of bytes over stretches of time, each given as lower, upper and bytes.
pub(crate) fn peak(stretches: impl Iterator<Item = (i64, i64, u64)>) -> u64 {
    let both =
        |(lower, upper, bytes): (i64, i64, u64)| [(lower, bytes as i64), (upper, -(bytes as i64))];
    let mut changes: Vec<(i64, i64)> = stretches.flat_map(both).collect();
    changes.sort_unstable();
    let step = |live: &mut u64, (_, change): (i64, i64)| {
        *live = live.strict_add_signed(change);
        Some(*live)
    };
    changes.into_iter().scan(0, step).max().unwrap_or(0)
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
    let real = blocks.iter().filter(|block| block.is_real());
    peak(real.map(|block| (block.lower, block.upper, block.size.next_multiple_of(granule))))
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
    let (mut items, mut places) =
        (Vec::<Item>::with_capacity(blocks.len()), vec![0_usize; blocks.len()]);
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
