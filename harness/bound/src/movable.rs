//! Tells whether code also runs from another address.

use std::ops::Range;

use anyhow::{Result, bail};

use crate::accesses::instructions;
use crate::decode::Decoder;
use crate::image::Image;
use crate::insn::{Func, Insn, Op, Operand, PC, Transfer};
use crate::timing::Core;

fn is_table_jump(insn: &Insn) -> bool {
    matches!(insn.op, Op::Alu { dst: Some(PC), a: Operand::Reg(PC, _), b: Operand::Reg(..), .. })
}

/// Returns the addresses of the instructions in `code`. An error names one that refers to something
/// outside by its distance, or that is not understood.
pub fn check_movable<'a>(image: &'a Image<'a>, code: Range<u32>) -> Result<Vec<u32>> {
    let mut decoder = Decoder::new(image, Core::Untimed)?;
    let all = instructions(image, &mut decoder, std::slice::from_ref(&code));
    for (index, insn) in all.iter().enumerate() {
        let target = match insn.op {
            Op::Call(Operand::Imm(target))
            | Op::BranchIf { target, .. }
            | Op::Alu { dst: Some(PC), a: Operand::Imm(target), .. } => target,
            Op::Transfer(Transfer { base: PC, offset: Operand::Imm(offset), .. }) => {
                ((insn.address + 4) & !3).wrapping_add(offset)
            }
            // ADR, from the aligned PC.
            Op::Alu {
                func: func @ (Func::Add | Func::Sub),
                a: Operand::Imm(pc),
                b: Operand::Imm(offset),
                ..
            } if offset != 0 => {
                if func == Func::Add {
                    pc.wrapping_add(offset)
                } else {
                    pc.wrapping_sub(offset)
                }
            }
            // Only a jump through a table in the code may use PC as a number: on ARMv6-M it ends
            // three instructions on.
            Op::Alu { a: Operand::Reg(PC, _), .. }
            | Op::Transfer(Transfer { base: PC, .. })
            | Op::Alu { b: Operand::Reg(PC, _), .. }
                if ![index, index + 3]
                    .into_iter()
                    .filter_map(|at| all.get(at))
                    .any(|it| is_table_jump(it)) =>
            {
                bail!(
                    "`{}` at {} computes with its own address",
                    decoder.text(insn.address),
                    image.place(insn.address)
                )
            }
            Op::Refused(why, _) if !image.is_padding(insn.address) => {
                bail!("`{}` at {} {why}", decoder.text(insn.address), image.place(insn.address))
            }
            _ => continue,
        };
        if !code.contains(&target) {
            let (text, place) = (decoder.text(insn.address), image.place(insn.address));
            bail!("`{text}` at {place} refers to {}, which lies outside", image.place(target));
        }
    }
    Ok(all.iter().map(|insn| insn.address).collect())
}
