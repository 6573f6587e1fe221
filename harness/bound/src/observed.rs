//! Prices code that was seen to run, by the rules of the bound.

use anyhow::{Result, ensure};

use crate::decode::Decoder;
use crate::image::Image;
use crate::insn::Op;
use crate::timing::Model;

/// Instructions that run in a row; only the last may jump.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    /// The address of the first.
    pub start: u32,
    /// How many.
    pub instructions: u32,
    /// The address behind the last, if it can go on there without a jump.
    end: Option<u32>,
    may_jump: bool,
    /// Cycles if it goes on there, and if it jumps.
    cycles: [u64; 2],
}

impl Block {
    /// Whether its last instruction can jump, as a return does.
    pub fn ends_in_jump(&self) -> bool {
        self.may_jump
    }

    /// Its cycles, given where execution went on; `None` for a return to the caller.
    pub fn cycles(&self, next: Option<u32>) -> u64 {
        self.cycles[usize::from(next.is_none() || next != self.end)]
    }
}

/// Makes [`Block`]s.
pub struct Pricer<'a> {
    decoder: Decoder<'a>,
    model: Model,
}

impl<'a> Pricer<'a> {
    /// For code of `image`.
    pub fn new(image: &'a Image<'a>, model: Model) -> Result<Self> {
        Ok(Self { decoder: Decoder::new(image, model.core)?, model })
    }

    /// The instructions from `start` to the one at `last`.
    pub fn block(&mut self, start: u32, last: u32) -> Result<Block> {
        let (mut insn, mut instructions, mut cycles) = (self.decoder.at(start), 1, 0);
        loop {
            let address = insn.address;
            ensure!(
                address <= last && insn.lacking.is_none() && !matches!(insn.op, Op::Refused(..)),
                "cannot price `{}` at {address:#x}",
                self.decoder.text(address)
            );
            let next = self.decoder.at(insn.next());
            if address == last {
                let end = (!insn.may_jump() || insn.is_conditional()).then_some(next.address);
                let cycles =
                    [Some(&*next), None].map(|next| cycles + self.model.cycles(&insn, next));
                return Ok(Block { start, instructions, end, may_jump: insn.may_jump(), cycles });
            }
            cycles += self.model.cycles(&insn, Some(&next));
            (insn, instructions) = (next, instructions + 1);
        }
    }
}
