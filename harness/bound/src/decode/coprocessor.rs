//! The instructions for coprocessors 0 to 7, which are the chip's own. Capstone follows ARMv8-A,
//! which has dropped them.

use crate::insn::{Op, Operand, PC, Reg, Transfer};

pub(super) struct Coprocessor {
    first: u16,
    second: u16,
}

enum Kind {
    /// CDP.
    Data,
    /// MCR and MRC.
    Word,
    /// MCRR and MRRC.
    Pair,
    /// LDC and STC.
    Memory,
}

/// Bits of the first halfword.
const READS: u16 = 1 << 4;
const WRITES_BACK: u16 = 1 << 5;
const LONG: u16 = 1 << 6;
const UP: u16 = 1 << 7;
const BEFORE: u16 = 1 << 8;
const SECOND_FORM: u16 = 1 << 12;

impl Coprocessor {
    /// The one that `code` starts with, if it does.
    pub(super) fn read(code: &[u8]) -> Option<Self> {
        let &[a, b, c, d, ..] = code else { return None };
        let (first, second) = (u16::from_le_bytes([a, b]), u16::from_le_bytes([c, d]));
        let is_defined = matches!(first & !SECOND_FORM, 0xec20..0xef00) && second & 0x800 == 0;
        is_defined.then_some(Self { first, second })
    }

    fn has(&self, bit: u16) -> bool {
        self.first & bit != 0
    }

    fn kind(&self) -> Kind {
        match self.first & !SECOND_FORM {
            0xec40..0xec60 => Kind::Pair,
            ..0xee00 => Kind::Memory,
            _ if self.second & 0x10 == 0 => Kind::Data,
            _ => Kind::Word,
        }
    }

    /// The fields for registers in the second halfword, and in the first.
    fn registers(&self) -> [Reg; 2] {
        [self.second >> 12, self.first & 15].map(Reg::from)
    }

    /// MRC takes PC to mean the flags.
    pub(super) fn sets_flags(&self) -> bool {
        matches!(self.kind(), Kind::Word) && self.has(READS) && self.registers()[0] == PC
    }

    pub(super) fn op(&self) -> Op {
        let [low, high] = self.registers();
        let written = match self.kind() {
            Kind::Memory => {
                let step = 4 * u32::from(self.second & 0xff);
                let step = if self.has(UP) { step } else { step.wrapping_neg() };
                return Op::Transfer(Transfer {
                    // The coprocessor decides how many words it moves.
                    offset: Operand::Opaque,
                    writeback: self.has(WRITES_BACK).then_some(step),
                    ..Transfer::of_other_registers(self.has(READS), high, 1)
                });
            }
            Kind::Word if self.has(READS) => vec![low],
            Kind::Pair if self.has(READS) => vec![low, high],
            _ => Vec::new(),
        };
        Op::Clobber(written.into_iter().filter(|&reg| reg != PC).collect())
    }

    /// In assembly language, without a condition.
    pub(super) fn text(&self) -> String {
        let ([low, high], second) = (self.registers(), self.second);
        let last = format!("c{high}, c{}, #{}", second & 15, second >> 5 & 7);
        let (names, operands) = match self.kind() {
            Kind::Data => (["cdp"; 2], format!("#{}, c{low}, {last}", self.first >> 4 & 15)),
            Kind::Word => (["mcr", "mrc"], format!("#{}, r{low}, {last}", self.first >> 5 & 7)),
            Kind::Pair => (
                ["mcrr", "mrrc"],
                format!("#{}, r{low}, r{high}, c{}", second >> 4 & 15, second & 15),
            ),
            Kind::Memory => {
                let offset =
                    format!("#{}{}", if self.has(UP) { "" } else { "-" }, 4 * (second & 0xff));
                let address = match (self.has(BEFORE), self.has(WRITES_BACK)) {
                    (true, true) => format!("[r{high}, {offset}]!"),
                    (true, false) => format!("[r{high}, {offset}]"),
                    (false, true) => format!("[r{high}], {offset}"),
                    (false, false) => format!("[r{high}], {{{}}}", second & 0xff),
                };
                (["stc", "ldc"], format!("c{low}, {address}"))
            }
        };
        let name = names[usize::from(self.has(READS))];
        let form = if self.has(SECOND_FORM) { "2" } else { "" };
        let long = if matches!(self.kind(), Kind::Memory) && self.has(LONG) { "l" } else { "" };
        format!("{name}{form}{long} p{}, {operands}", second >> 8 & 7)
    }
}
