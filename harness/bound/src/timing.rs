//! Cycles, after the instruction set summary in each core's Technical Reference Manual. Wherever
//! that gives a range, this takes its top. `docs/reference/bound.md` has the table and its sources.

use crate::alignment::Alignment;
use crate::insn::{Class, Insn, Op, Operand, PC, SP, Transfer};

/// Which timing table applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Core {
    /// Cortex-M0.
    M0,
    /// Cortex-M0+.
    M0Plus,
    /// Cortex-M3.
    M3,
    /// Cortex-M4.
    M4,
    /// Cortex-M23.
    M23,
    /// None. Each instruction is priced at 1, so the dearest path is the one with most of them.
    Untimed,
}

/// The rows in which the cores differ.
struct Table {
    /// What a jump adds to an instruction of 1 cycle, and what a load of PC adds to a load.
    refill: u64,
    refill_after_load: u64,
    branch_and_link: u64,
    /// MRS and MSR.
    special: u64,
    cps: u64,
    barrier: u64,
    divide: u64,
    /// The words that may have been fetched behind a jump.
    fetched_ahead: u64,
}

/// Arm DDI 0432C, table 3-1.
const M0: Table = Table {
    refill: 2,
    refill_after_load: 3,
    branch_and_link: 4,
    special: 4,
    barrier: 4,
    fetched_ahead: 2,
    ..M0_PLUS
};

/// Arm DDI 0484C, table 3-1, and for Cortex-M23, which alone divides, DDI 0550C, table 3-1.
const M0_PLUS: Table = Table {
    refill: 1,
    refill_after_load: 2,
    branch_and_link: 3,
    special: 3,
    cps: 1,
    barrier: 3,
    divide: 34,
    fetched_ahead: 1,
};

/// Arm DDI 0439D, section 3.3, and for Cortex-M3 DDI 0337, table 3-1.
const M4: Table = Table {
    refill: 3,
    refill_after_load: 3,
    branch_and_link: 4,
    special: 2,
    cps: 2,
    barrier: 4,
    divide: 12,
    fetched_ahead: 3,
};

impl Core {
    /// Whether the chip's maker chooses between a multiplier of 1 cycle and one of 32.
    pub fn may_multiply_slowly(self) -> bool {
        matches!(self, Self::M0 | Self::M0Plus | Self::M23)
    }

    /// Cortex-M3 and M4 share a pipeline, which splits unaligned accesses and stalls for addresses.
    pub(crate) fn is_v7m(self) -> bool {
        matches!(self, Self::M3 | Self::M4)
    }

    /// Whether the core has `insn`, but we have no figure for it.
    pub(crate) fn lacks_figure(self, insn: &Insn) -> bool {
        self == Self::M23 && matches!(insn.class, Class::Security | Class::ClearExclusive)
    }

    fn table(self) -> &'static Table {
        match self {
            Self::M0 => &M0,
            Self::M0Plus | Self::M23 => &M0_PLUS,
            Self::M3 | Self::M4 | Self::Untimed => &M4,
        }
    }
}

/// A core and its memory.
#[derive(Clone, Copy, Debug)]
pub struct Model {
    /// The core.
    pub core: Core,
    /// Extra cycles for each word read from flash.
    pub flash_wait_states: u16,
    /// Extra cycles for each access to RAM.
    pub memory_latency: u16,
    /// Whether a core that [may take 32 cycles](Core::may_multiply_slowly) multiplies in 1.
    pub fast_multiplier: bool,
    /// Whether an access whose address is not known is priced as unaligned.
    pub unaligned: bool,
}

impl Model {
    /// The core with memory that never waits.
    pub fn new(core: Core) -> Self {
        Self {
            core,
            flash_wait_states: 0,
            memory_latency: 0,
            fast_multiplier: false,
            unaligned: false,
        }
    }

    /// The cycles of `insn`. `next` is the instruction after it, if that runs next, and `None`
    /// if `insn` jumps.
    ///
    /// One that an IT block skips is priced as if it ran, unless it is a jump: a trace of
    /// addresses does not tell, and so observed and bounded cycles follow one rule.
    pub(crate) fn cycles(&self, insn: &Insn, next: Option<&Insn>) -> u64 {
        if self.core == Core::Untimed {
            return 1;
        }
        let jumps = next.is_none();
        let own = match &insn.op {
            _ if insn.may_jump() && !jumps => 1,
            Op::Transfer(transfer) => {
                self.transfer(transfer) + u64::from(jumps) * self.core.table().refill_after_load
            }
            _ => self.other(insn, jumps),
        };
        own + self.fetch(insn, jumps) + next.map_or(0, |next| self.address_stall(insn, next))
    }

    /// What an access that is split adds to [`Self::cycles`]. The smaller cores fault on one.
    pub(crate) fn split_cycles(&self, alignment: Alignment) -> u64 {
        let extra = match alignment {
            _ if !self.core.is_v7m() => 0,
            Alignment::Split(extra) => extra,
            Alignment::Unknown(extra) if self.unaligned => extra,
            Alignment::Unknown(_) | Alignment::Aligned => 0,
        };
        extra * (1 + self.any_access())
    }

    /// What lazy stacking adds to the first floating-point instruction of a handler: it stores S0
    /// to S15 and FPSCR, which is priced like an STM.
    pub(crate) fn lazy_stacking(&self) -> u64 {
        1 + 17 * (1 + u64::from(self.memory_latency))
    }

    fn other(&self, insn: &Insn, jumps: bool) -> u64 {
        let table = self.core.table();
        match (self.core, insn.class) {
            (_, Class::Float(cycles)) => cycles.into(),
            (_, Class::Divide) => table.divide,
            (_, Class::TableBranch) => 6 + self.any_access(),
            (_, Class::Special) => table.special,
            (_, Class::Cps) => table.cps,
            (_, Class::Barrier) => table.barrier + self.any_access(),
            (_, Class::BranchAndLink) => table.branch_and_link,
            (core, Class::Multiply) if core.may_multiply_slowly() && !self.fast_multiplier => 32,
            (Core::M3, Class::MultiplyAdd) => 2,
            (Core::M3, Class::MultiplyLong) => 5,
            (Core::M3, Class::MultiplyAddLong) => 7,
            // MOVW and MOVT. B.W is priced as BL, the dearest branch.
            (Core::M23, Class::Data | Class::Branch) if insn.len == 4 => 3,
            _ => 1 + u64::from(jumps) * table.refill,
        }
    }

    fn transfer(&self, transfer: &Transfer) -> u64 {
        let wait = match transfer.base {
            // A literal may also have to wait for the instruction fetch.
            PC => u64::from(self.flash_wait_states) + u64::from(self.core.is_v7m()),
            SP => self.memory_latency.into(),
            _ if transfer.load => self.any_access(),
            _ => self.memory_latency.into(),
        };
        1 + u64::from(transfer.count) * (1 + wait)
    }

    /// The wait of an access that may go to either memory.
    fn any_access(&self) -> u64 {
        self.flash_wait_states.max(self.memory_latency).into()
    }

    /// Flash has no cache and no prefetch that helps. An instruction waits for the word that it
    /// is first to touch. A jump or a barrier also waits for the words fetched ahead in vain, and
    /// for that of its target, which may start in mid-word.
    fn fetch(&self, insn: &Insn, jumps: bool) -> u64 {
        let own = u64::from(insn.address.is_multiple_of(4) || insn.len == 4);
        let ahead = self.core.table().fetched_ahead;
        let refetched = u64::from(jumps || insn.class == Class::Barrier) * (ahead + 1);
        (own + refetched) * u64::from(self.flash_wait_states)
    }

    /// Cortex-M3 and M4 wait a cycle for an address that the instruction before has just computed.
    fn address_stall(&self, insn: &Insn, next: &Insn) -> u64 {
        let regs = match &next.op {
            Op::Transfer(Transfer { base, offset: Operand::Reg(index, _), .. })
            | Op::TableBranch { base, index, .. } => [*base, *index],
            Op::Transfer(transfer) => [transfer.base; 2],
            _ => return 0,
        };
        u64::from(self.core.is_v7m() && regs.iter().any(|&reg| reg != PC && insn.computes(reg)))
    }
}
