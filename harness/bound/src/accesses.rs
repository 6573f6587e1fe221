//! Tells which bytes an instruction that was seen to run has read or written.

use std::ops::Range;
use std::rc::Rc;

use anyhow::{Result, bail};
use foldhash::HashMap;

use crate::decode::Decoder;
use crate::image::Image;
use crate::insn::{Cond, Insn, Op, Operand, PC, Reg, SP};
use crate::timing::Core;

/// The registers just before an instruction runs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Registers {
    /// R0 to R15. R15 is the instruction's address.
    pub core: [u32; 16],
    /// The program status, with the flags in its top bits.
    pub xpsr: u32,
}

struct Access {
    cond: Option<Cond>,
    base: Reg,
    offset: Operand,
    /// PC counts as a multiple of 4, except in a table branch.
    pc_mask: u32,
    bytes: u32,
}

impl Access {
    /// Its offset is opaque if the instruction could reach memory in an unknown way.
    fn of(image: &Image<'_>, insn: &Insn) -> Option<Self> {
        let (base, offset, pc_mask, bytes) = match insn.op {
            Op::Transfer(ref transfer) => {
                (transfer.base, transfer.offset, !3, transfer.count * u32::from(transfer.width))
            }
            Op::TableBranch { base, index, width } => {
                (base, Operand::Reg(index, width - 1), !0, width.into())
            }
            Op::Refused(..) if image.is_padding(insn.address) => return None,
            Op::Refused(..) | Op::Call(Operand::Reg(..)) => (0, Operand::Opaque, 0, 0),
            _ => return None,
        };
        Some(Self { cond: insn.cond, base, offset, pc_mask, bytes })
    }
}

/// Those in `code`, one after the other.
pub(crate) fn instructions(
    image: &Image<'_>,
    decoder: &mut Decoder<'_>,
    code: &[Range<u32>],
) -> Vec<Rc<Insn>> {
    let mut found: Vec<Rc<Insn>> = Vec::new();
    for range in code {
        let mut address = range.start;
        while address < range.end {
            let insn = image.is_code(address).then(|| decoder.at(address));
            address = insn.as_ref().map_or(address + 2, |insn| insn.next());
            found.extend(insn);
        }
    }
    found
}

/// The loads and stores in some code.
pub struct Accesses(HashMap<u32, Access>);

impl Accesses {
    /// Finds them in `code`, which consists of whole functions, except those at a fixed offset from the
    /// stack pointer. Refuses code that could reach memory in another way, or could run other code.
    pub fn find<'a>(image: &'a Image<'a>, core: Core, code: &[Range<u32>]) -> Result<Self> {
        let (mut decoder, mut found) = (Decoder::new(image, core)?, HashMap::default());
        for insn in instructions(image, &mut decoder, code) {
            match Access::of(image, &insn) {
                Some(Access { offset: Operand::Opaque, .. }) => {
                    bail!(
                        "cannot follow `{}` at {}",
                        decoder.text(insn.address),
                        image.place(insn.address)
                    )
                }
                None | Some(Access { base: SP, offset: Operand::Imm(_), .. }) => {}
                Some(access) => _ = found.insert(insn.address, access),
            }
        }
        Ok(Self(found))
    }

    /// All that can be followed in the whole program, those to the stack included.
    pub fn everywhere<'a>(image: &'a Image<'a>, core: Core) -> Result<Self> {
        let all = instructions(image, &mut Decoder::new(image, core)?, &image.executable());
        let found = all.iter().filter_map(|insn| Some((insn.address, Access::of(image, insn)?)));
        Ok(Self(found.filter(|(_, access)| !matches!(access.offset, Operand::Opaque)).collect()))
    }

    /// Where they are.
    pub fn addresses(&self) -> impl Iterator<Item = u32> + '_ {
        self.0.keys().copied()
    }

    /// The bytes that the instruction at R15 touches: `None` if it is not one of these, or its
    /// condition fails.
    pub fn touched(&self, registers: &Registers) -> Option<Range<u32>> {
        let access = self.0.get(&registers.core[PC])?;
        if access.cond.is_some_and(|cond| !passes(cond, registers.xpsr)) {
            return None;
        }
        let base = match access.base {
            PC => (registers.core[PC] + 4) & access.pc_mask,
            base => registers.core[base],
        };
        let start = base.wrapping_add(match access.offset {
            Operand::Imm(offset) => offset,
            Operand::Reg(index, shift) => registers.core[index] << shift,
            Operand::Opaque => return None,
        });
        Some(start..start.saturating_add(access.bytes))
    }
}

fn passes(cond: Cond, xpsr: u32) -> bool {
    let [n, z, c, v] = [31, 30, 29, 28].map(|bit| xpsr >> bit & 1 == 1);
    let holds = [z, c, n, v, c && !z, n == v, n == v && !z, true][usize::from(cond.0 / 2)];
    holds != (cond.0 % 2 == 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conditions_agree_with_the_comparisons_that_set_their_flags() {
        let values = [0, 1, 2, 0x7fff_ffff, 0x8000_0000, u32::MAX];
        for (a, b) in values.into_iter().flat_map(|a| values.map(|b| (a, b))) {
            let (signed_a, signed_b) = (a as i32, b as i32);
            let (difference, overflow) = signed_a.overflowing_sub(signed_b);
            let flags = [difference < 0, a == b, a >= b, overflow];
            let xpsr = flags.into_iter().fold(0, |xpsr, flag| xpsr << 1 | u32::from(flag)) << 28;
            let meanings = [
                a == b,
                a >= b,
                difference < 0,
                overflow,
                a > b,
                signed_a >= signed_b,
                signed_a > signed_b,
            ];
            for (cond, meaning) in (0..).step_by(2).map(Cond).zip(meanings) {
                assert_eq!((passes(cond, xpsr), passes(cond.negated(), xpsr)), (meaning, !meaning));
            }
        }
    }
}
