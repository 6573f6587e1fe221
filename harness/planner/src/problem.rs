//! What is to be planned: blocks, with their names and terms.

use std::fmt::{Display, Write};

use steadyheap_replay::Kind;
use steadyheap_trace::Trace;

use crate::block::{Block, Event, events};
use crate::shape::{Gap, Shapes, Terms};

/// Names, all in one string.
#[derive(Default)]
pub(crate) struct Ids {
    text: String,
    ends: Vec<usize>,
}

impl Ids {
    pub(crate) fn push(&mut self, id: impl Display) {
        write!(self.text, "{id}").expect("a string takes any text");
        self.ends.push(self.text.len());
    }

    fn get(&self, index: usize) -> Option<&str> {
        let end = *self.ends.get(index)?;
        Some(&self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..end])
    }
}

/// What is to be planned.
pub struct Problem {
    /// The blocks.
    pub blocks: Vec<Block>,
    /// For each block, or none at all.
    pub(crate) terms: Vec<Terms>,
    /// Their names, or none if they go by their indices.
    pub(crate) ids: Ids,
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
        Self { blocks, terms: Vec::new(), ids: Ids::default(), end: Some(end) }
    }

    /// The name of a block.
    pub fn id(&self, block: usize) -> String {
        self.ids.get(block).map_or_else(|| block.to_string(), str::to_owned)
    }

    /// The block that has this name.
    pub fn find(&self, id: &str) -> Option<usize> {
        let mut blocks = 0..self.blocks.len();
        match self.ids.ends.is_empty() {
            true => id.parse().ok().filter(|block| blocks.contains(block)),
            false => blocks.find(|&block| self.ids.get(block) == Some(id)),
        }
    }

    /// The gaps of a block.
    pub fn gaps(&self, block: usize) -> &[Gap] {
        self.shapes().gaps(block)
    }

    pub(crate) fn shapes(&self) -> Shapes<'_> {
        Shapes { blocks: &self.blocks, terms: &self.terms }
    }

    /// The calls that the program makes.
    pub(crate) fn calls(&self) -> Vec<Event> {
        let mut calls = events(&self.blocks);
        calls.retain(|call| Some(call.time) != self.end);
        calls
    }
}
