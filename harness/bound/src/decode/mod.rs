//! Machine code as [`Insn`]s: all of ARMv6-M, ARMv7-M and ARMv8-M.

mod coprocessor;
mod parts;
mod sets;

use std::rc::Rc;

use anyhow::{Result, anyhow};
use capstone::arch::arm::{ArchExtraMode, ArchMode, ArchSyntax, ArmCC};
use capstone::prelude::*;
use foldhash::HashMap;

use crate::image::Image;
use crate::insn::{Class, Cond, Insn, Onward, Op};
use crate::timing::Core;
use coprocessor::Coprocessor;
use parts::Parts;
use sets::Set;

const PAGE: u32 = 256;

/// The most instructions of an IT block, with the IT.
const BLOCK: usize = 5;

const UNKNOWN: Op = Op::Refused(
    "is no instruction of ARMv7-M or ARMv8-M, and those that ARMv8.1-M adds are not supported",
    Onward::Unknown,
);

pub(crate) struct Decoder<'a> {
    image: &'a Image<'a>,
    core: Core,
    capstone: Capstone,
    /// In pages, since neighbours are asked for together.
    known: HashMap<u32, Vec<Option<Rc<Insn>>>>,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(image: &'a Image<'a>, core: Core) -> Result<Self> {
        let builder =
            Capstone::new().arm().mode(ArchMode::Thumb).syntax(ArchSyntax::NoRegName).detail(true);
        let capstone =
            builder.extra_mode([ArchExtraMode::MClass, ArchExtraMode::V8].into_iter()).build();
        let capstone =
            capstone.map_err(|error| anyhow!("cannot start the disassembler: {error}"))?;
        Ok(Self { image, core, capstone, known: HashMap::default() })
    }

    /// An instruction in an IT block is right only if the IT was asked for first.
    pub(crate) fn at(&mut self, address: u32) -> Rc<Insn> {
        if let Some(known) = self.slot(address) {
            return known.clone();
        }
        let bytes = self.code(address);
        let in_block = it_length(bytes);
        let mut decoded = [const { None }; BLOCK];
        if let Ok(list) = self.capstone.disasm_count(&legible(bytes), address.into(), 1 + in_block)
        {
            for ((index, raw), insn) in list.iter().enumerate().zip(&mut decoded) {
                let next = self.code(raw.address() as u32 + raw.len() as u32);
                let continues = index < in_block || in_block > 0 && it_length(next) > 0;
                *insn = self.convert(raw, address, continues);
            }
        }
        for insn in decoded.into_iter().flatten() {
            let slot = self.slot(insn.address);
            *slot = Some(Rc::new(insn));
        }
        let invalid = || Insn {
            address,
            len: 2,
            op: match bytes.len() {
                ..2 => Op::Refused("is reached as code", Onward::Unknown),
                _ => UNKNOWN,
            },
            class: Class::Nop,
            lacking: None,
            cond: None,
            block_start: address,
            it_continues: false,
            sets_flags: true,
        };
        self.slot(address).get_or_insert_with(|| Rc::new(invalid())).clone()
    }

    /// The instruction in assembly language.
    pub(crate) fn text(&mut self, address: u32) -> String {
        let start = self.at(address).block_start;
        if let Some(insn) = Coprocessor::read(self.code(address)) {
            return insn.text();
        }
        let list = self.capstone.disasm_count(
            &legible(self.code(start)),
            start.into(),
            if start == address { 1 } else { BLOCK },
        );
        let raw =
            list.iter().flat_map(|list| list.iter()).find(|raw| raw.address() == address.into());
        match (raw.and_then(|raw| raw.mnemonic().zip(raw.op_str())), self.code(address)) {
            (Some((mnemonic, operands)), _) => {
                format!("{mnemonic} {operands}").trim_end().to_owned()
            }
            (None, &[a, b @ 0xe8..=0xff, c, d, ..]) => format!("0x{b:02x}{a:02x} 0x{d:02x}{c:02x}"),
            (None, &[low, high, ..]) => format!("{:#06x}", u16::from_le_bytes([low, high])),
            (None, _) => "data".to_owned(),
        }
    }

    fn code(&self, address: u32) -> &'a [u8] {
        if self.image.is_code(address) { self.image.bytes(address) } else { &[] }
    }

    fn slot(&mut self, address: u32) -> &mut Option<Rc<Insn>> {
        let page =
            self.known.entry(address / PAGE).or_insert_with(|| vec![None; PAGE as usize / 2]);
        &mut page[(address % PAGE / 2) as usize]
    }

    fn convert(
        &self,
        raw: &capstone::Insn<'_>,
        block_start: u32,
        it_continues: bool,
    ) -> Option<Insn> {
        let detail = self.capstone.insn_detail(raw).ok()?;
        let detail = detail.arch_detail();
        let detail = detail.arm()?;
        let parts = Parts {
            name: &self.capstone.insn_name(raw.id())?,
            mnemonic: raw.mnemonic()?,
            text: raw.op_str()?,
            address: raw.address() as u32,
            operands: detail.operands().collect(),
            detail,
        };
        let coprocessor = Coprocessor::read(self.code(parts.address));
        let meaning = match &coprocessor {
            Some(insn) => Some((insn.op(), Class::Coprocessor)),
            None => parts.meaning().filter(|_| !is_mistaken(raw.bytes())),
        };
        let is_known = meaning.is_some();
        let (op, class) = meaning.unwrap_or((UNKNOWN, Class::Nop));
        let set =
            if coprocessor.is_some() { Set::Later } else { Set::of(&parts, class, raw.len()) };
        let conditional =
            parts.name != "it" && !matches!(detail.cc(), ArmCC::ARM_CC_AL | ArmCC::ARM_CC_INVALID);
        Some(Insn {
            address: parts.address,
            len: raw.len() as u32,
            op,
            class,
            lacking: set.lacking(self.core).filter(|_| is_known),
            cond: conditional.then(|| Cond(detail.cc() as u8 - ArmCC::ARM_CC_EQ as u8)),
            block_start,
            it_continues,
            sets_flags: coprocessor.is_some_and(|insn| insn.sets_flags())
                || detail.update_flags()
                || parts
                    .mnemonic
                    .strip_prefix(parts.name)
                    .is_some_and(|rest| rest.starts_with('s'))
                || parts.mnemonic == "movs"
                || matches!(parts.name, "cmp" | "cmn" | "tst" | "teq" | "msr" | "fmstat" | "vmrs"),
        })
    }
}

/// The number of instructions in the block, if `code` starts with IT; or else 0.
fn it_length(code: &[u8]) -> usize {
    match code {
        [it, 0xbf, ..] if it & 15 != 0 => 4 - it.trailing_zeros() as usize,
        _ => 0,
    }
}

/// The first instructions of `code`, with NOP.W for each of a coprocessor. Capstone then gives that
/// its condition, and goes on behind it.
fn legible(code: &[u8]) -> Vec<u8> {
    let (mut copy, mut at) = (code[..code.len().min(4 * BLOCK)].to_vec(), 0);
    while let Some(&high) = copy.get(at + 1) {
        if Coprocessor::read(&copy[at..]).is_some() {
            copy[at..at + 4].copy_from_slice(&[0xaf, 0xf3, 0x00, 0x80]);
        }
        at += if high >= 0xe8 { 4 } else { 2 };
    }
    copy
}

/// Whether it is one of ARMv8.1-M's that Capstone may take for an older instruction: a conditional
/// select or a long shift for ORRS, or CLRM for LDM.
fn is_mistaken(bytes: &[u8]) -> bool {
    let &[a, b, c, d] = bytes else { return false };
    let (first, second) = (u16::from_le_bytes([a, b]), u16::from_le_bytes([c, d]));
    first & 0xfff0 == 0xea50 && (second & 0x8000 != 0 || second & 0xd == 0xd) || first == 0xe89f
}
