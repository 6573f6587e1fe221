//! Instructions, reduced to what the analysis needs.

/// 0 to 15.
pub(crate) type Reg = usize;

pub(crate) const SP: Reg = 13;
pub(crate) const LR: Reg = 14;
pub(crate) const PC: Reg = 15;

/// The registers that mask interrupts, as bits of a set.
pub(crate) const PRIMASK: u8 = 1;
pub(crate) const FAULTMASK: u8 = 2;
pub(crate) const BASEPRI: u8 = 4;

/// A condition in Arm's encoding, where the lowest bit negates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Cond(pub(crate) u8);

impl Cond {
    pub(crate) const EQ: Self = Self(0);
    pub(crate) const NE: Self = Self(1);
    pub(crate) const LO: Self = Self(3);
    pub(crate) const MI: Self = Self(4);
    pub(crate) const PL: Self = Self(5);
    pub(crate) const LS: Self = Self(9);

    pub(crate) fn negated(self) -> Self {
        Self(self.0 ^ 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operand {
    Imm(u32),
    /// A register, shifted left.
    Reg(Reg, u8),
    /// A register under another shift, whose value is not followed.
    Opaque,
}

/// The operations whose results are followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Func {
    Add,
    Sub,
    And,
    Bic,
    Or,
    Xor,
    Lsl,
    Lsr,
    /// Replaces the upper half.
    Movt,
    /// Extracts `b` bits from this position.
    Ubfx(u8),
}

/// Any load or store.
#[derive(Debug)]
pub(crate) struct Transfer {
    pub(crate) load: bool,
    /// The core registers moved, from the lowest address up.
    pub(crate) regs: Vec<Reg>,
    /// The number of accesses, and the bytes of each.
    pub(crate) count: u32,
    pub(crate) width: u8,
    pub(crate) signed: bool,
    pub(crate) base: Reg,
    /// From the base to the lowest address.
    pub(crate) offset: Operand,
    /// What is added to the base afterwards.
    pub(crate) writeback: Option<u32>,
    /// The status register of an exclusive store.
    pub(crate) status: Option<Reg>,
    /// Only a plain load or store of one word or halfword may be; the others would fault.
    pub(crate) may_be_unaligned: bool,
}

impl Transfer {
    /// Of `count` words from `base` up, none of them a core register.
    pub(crate) fn of_other_registers(load: bool, base: Reg, count: u32) -> Self {
        Self {
            load,
            regs: Vec::new(),
            count,
            width: 4,
            signed: false,
            base,
            offset: Operand::Imm(0),
            writeback: None,
            status: None,
            may_be_unaligned: false,
        }
    }
}

#[derive(Debug)]
pub(crate) enum Op {
    /// A comparison has no destination. A move adds 0; one to PC is a jump.
    Alu {
        func: Func,
        dst: Option<Reg>,
        a: Operand,
        b: Operand,
    },
    /// Writes these registers with values that are not followed.
    Clobber(Vec<Reg>),
    Transfer(Transfer),
    /// CBZ and CBNZ.
    BranchIf {
        reg: Reg,
        zero: bool,
        target: u32,
    },
    /// TBB and TBH.
    TableBranch {
        base: Reg,
        index: Reg,
        width: u8,
    },
    Call(Operand),
    ReadMask {
        dst: Reg,
        mask: u8,
    },
    /// With `only_raises`, as for BASEPRI_MAX, a zero changes nothing.
    WriteMask {
        masks: u8,
        value: Operand,
        only_raises: bool,
    },
    /// UDF: the end of a path.
    Trap,
    /// Has no bound, for this reason.
    Refused(&'static str, Onward),
}

/// How execution goes on behind an instruction that has no bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Onward {
    /// At the next instruction.
    AfterWait,
    /// At the next instruction, once an exception's handler has run.
    AfterHandler,
    /// At the next instruction, perhaps with another stack pointer.
    OtherStack,
    Unknown,
}

/// The row of the timing tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    Data,
    /// IT and hints.
    Nop,
    ClearExclusive,
    Multiply,
    MultiplyAdd,
    MultiplyLong,
    MultiplyAddLong,
    Divide,
    Transfer,
    Branch,
    BranchAndLink,
    TableBranch,
    /// MRS and MSR.
    Special,
    Cps,
    /// ISB refills the pipeline, and the others wait for memory.
    Barrier,
    /// With its cycles.
    Float(u8),
    /// Of the Security Extension, or TT.
    Security,
    Coprocessor,
}

#[derive(Debug)]
pub(crate) struct Insn {
    pub(crate) address: u32,
    pub(crate) len: u32,
    pub(crate) op: Op,
    pub(crate) class: Class,
    /// Says that the core lacks it.
    pub(crate) lacking: Option<&'static str>,
    pub(crate) cond: Option<Cond>,
    /// The address of its IT, or else its own.
    pub(crate) block_start: u32,
    /// Whether the next instruction is in the same IT block, or starts one that follows directly.
    pub(crate) it_continues: bool,
    /// May be true of one that does not.
    pub(crate) sets_flags: bool,
}

impl Insn {
    pub(crate) fn next(&self) -> u32 {
        self.address.wrapping_add(self.len)
    }

    /// Whether it needs the floating-point unit.
    pub(crate) fn is_float(&self) -> bool {
        matches!(self.class, Class::Float(_))
            || matches!(&self.op, Op::Transfer(transfer) if transfer.regs.is_empty())
    }

    /// Whether it is BLXNS.
    pub(crate) fn calls_non_secure(&self) -> bool {
        self.class == Class::Security && matches!(self.op, Op::Call(_))
    }

    /// Whether it writes `reg` with the result of data processing.
    pub(crate) fn computes(&self, reg: Reg) -> bool {
        match &self.op {
            Op::Alu { dst, .. } => *dst == Some(reg),
            Op::Clobber(regs) => regs.contains(&reg),
            _ => false,
        }
    }

    /// Whether it can go anywhere but to the next instruction.
    pub(crate) fn may_jump(&self) -> bool {
        match &self.op {
            Op::Transfer(transfer) => transfer.load && transfer.regs.contains(&PC),
            Op::BranchIf { .. } | Op::TableBranch { .. } | Op::Call(_) => true,
            _ => self.computes(PC),
        }
    }

    pub(crate) fn is_conditional(&self) -> bool {
        self.cond.is_some() || matches!(self.op, Op::BranchIf { .. })
    }
}
