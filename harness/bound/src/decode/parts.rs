//! What an instruction does, from Capstone's description. One that is not listed here is refused.

use capstone::RegId;
use capstone::arch::arm::{ArmInsnDetail, ArmOperand, ArmOperandType, ArmReg, ArmShift};

use crate::insn::{
    BASEPRI, Class, FAULTMASK, Func, LR, Onward, Op, Operand, PC, PRIMASK, Reg, SP, Transfer,
};

/// One instruction as Capstone describes it.
pub(super) struct Parts<'a> {
    /// Without condition, flag and width suffixes.
    pub(super) name: &'a str,
    pub(super) mnemonic: &'a str,
    /// The operands as text.
    pub(super) text: &'a str,
    pub(super) address: u32,
    pub(super) operands: Vec<ArmOperand>,
    pub(super) detail: &'a ArmInsnDetail<'a>,
}

impl Parts<'_> {
    pub(super) fn meaning(&self) -> Option<(Op, Class)> {
        let name = self.name;
        let has_prefix = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
        let jump = |a: Operand| Op::Alu { func: Func::Add, dst: Some(PC), a, b: Operand::Imm(0) };
        let nothing = Op::Clobber(Vec::new());
        Some(match name {
            "b" | "bx" => (jump(self.operand(0)?), Class::Branch),
            "bxns" => (jump(self.operand(0)?), Class::Security),
            "blxns" => (Op::Call(Operand::Reg(self.reg(0)?, 0)), Class::Security),
            "bl" => (Op::Call(self.operand(0)?), Class::BranchAndLink),
            "blx" => (Op::Call(Operand::Reg(self.reg(0)?, 0)), Class::Branch),
            "cbz" | "cbnz" => (
                Op::BranchIf { reg: self.reg(0)?, zero: name == "cbz", target: self.imm(1)? },
                Class::Branch,
            ),
            "tbb" | "tbh" => {
                let (base, Operand::Reg(index, shift)) = self.memory(0)? else { return None };
                (Op::TableBranch { base, index, width: 1 << shift }, Class::TableBranch)
            }
            "udf" | "trap" | "__brkdiv0" => (Op::Trap, Class::Nop),
            "svc" => (
                Op::Refused("runs a handler, which has no bound here", Onward::AfterHandler),
                Class::Nop,
            ),
            "bkpt" => (Op::Refused("waits for a debugger", Onward::AfterWait), Class::Nop),
            _ if self.mnemonic.starts_with("wf") => {
                (Op::Refused("waits for an event", Onward::AfterWait), Class::Nop)
            }
            "it" | "hint" | "nop" | "yield" | "sev" | "dbg" | "csdb" | "tsb" => {
                (nothing, Class::Nop)
            }
            "clrex" => (nothing, Class::ClearExclusive),
            "dmb" | "dsb" | "isb" | "pld" | "pldw" | "pli" => (nothing, Class::Barrier),
            "cps" => {
                let masks = [('i', PRIMASK), ('f', FAULTMASK)]
                    .map(|(letter, mask)| mask * u8::from(self.text.contains(letter)));
                let value = Operand::Imm(self.mnemonic.starts_with("cpsid").into());
                (
                    Op::WriteMask { masks: masks[0] | masks[1], value, only_raises: false },
                    Class::Cps,
                )
            }
            // The registers of the non-secure side neither mask nor move this side's code.
            "mrs" | "msr" if self.text.contains("splim") || self.text.contains("_ns") => {
                (self.clobber(usize::from(name == "mrs"))?, Class::Special)
            }
            "mrs" | "msr" => (self.special()?, Class::Special),
            "push" | "pop" | "vpush" | "vpop" => (self.multiple(SP, 0)?, Class::Transfer),
            "vlldm" | "vlstm" => (self.float_context()?, Class::Security),
            _ if has_prefix(&["ldm", "stm", "vldm", "vstm", "fldm", "fstm"]) => {
                (self.multiple(self.reg(0)?, 1)?, Class::Transfer)
            }
            _ if has_prefix(&["ldr", "str", "lda", "stl", "vldr", "vstr"]) => {
                (self.single()?, Class::Transfer)
            }
            "tt" | "ttt" | "tta" | "ttat" => (self.clobber(1)?, Class::Security),
            "sg" => (nothing, Class::Security),
            _ if has_prefix(&["v", "fm", "fconst"]) => self.float()?,
            "sdiv" | "udiv" => (self.clobber(1)?, Class::Divide),
            "mul" => (self.clobber(1)?, Class::Multiply),
            "smull" | "umull" => (self.clobber(2)?, Class::MultiplyLong),
            _ if has_prefix(&["smlal", "umlal", "umaal", "smlsld"]) => {
                (self.clobber(2)?, Class::MultiplyAddLong)
            }
            _ if has_prefix(&["mla", "mls", "smu", "sml", "smm"]) => {
                (self.clobber(1)?, Class::MultiplyAdd)
            }
            _ => (self.data()?, Class::Data),
        })
    }

    fn data(&self) -> Option<Op> {
        let last = self.operands.len().checked_sub(1)?;
        let alu = |func: Func, a: Operand, b: Operand| {
            Some(Op::Alu { func, dst: Some(self.reg(0)?), a, b })
        };
        // In the forms with two operands, the destination is also the first source.
        let binary =
            |func: Func| alu(func, self.operand(last.checked_sub(1)?)?, self.operand(last)?);
        let test = |func: Func| {
            Some(Op::Alu { func, dst: None, a: self.operand(0)?, b: self.operand(1)? })
        };
        let unary = |func: Func, b: u32| alu(func, self.operand(1)?, Operand::Imm(b));
        let aligned_pc = Operand::Imm((self.address + 4) & !3);
        const UNFOLLOWED: [&str; 29] = [
            "adc", "sbc", "orn", "asr", "ror", "rrx", "clz", "rbit", "rev", "sxt", "uxt", "sbfx",
            "bf", "ssat", "usat", "pkh", "sel", "q", "uq", "sh", "uh", "sadd", "ssub", "sasx",
            "ssax", "uadd", "usub", "uasx", "usa",
        ];
        match self.name {
            "mov" | "movs" | "movw" => unary(Func::Add, 0),
            "adr" => alu(Func::Add, aligned_pc, self.operand(1)?),
            "add" | "addw" if last == 2 && self.reg(1) == Some(PC) && self.imm(2).is_some() => {
                alu(Func::Add, aligned_pc, self.operand(2)?)
            }
            "sub" | "subw" if last == 2 && self.reg(1) == Some(PC) => {
                alu(Func::Sub, aligned_pc, self.operand(2)?)
            }
            "add" | "addw" => binary(Func::Add),
            "sub" | "subw" | "subs" => binary(Func::Sub),
            "rsb" => alu(Func::Sub, self.operand(2)?, self.operand(1)?),
            "and" => binary(Func::And),
            "bic" => binary(Func::Bic),
            "orr" => binary(Func::Or),
            "eor" => binary(Func::Xor),
            "lsl" => binary(Func::Lsl),
            "lsr" => binary(Func::Lsr),
            "movt" => binary(Func::Movt),
            "mvn" => unary(Func::Xor, u32::MAX),
            "uxtb" => unary(Func::And, 0xff),
            "uxth" => unary(Func::And, 0xffff),
            "ubfx" => unary(Func::Ubfx(self.imm(2)? as u8), self.imm(3)?),
            "bfc" => {
                let field = ((1_u64 << self.imm(2)?.min(32)) - 1).wrapping_shl(self.imm(1)?) as u32;
                alu(Func::Bic, self.operand(0)?, Operand::Imm(field))
            }
            "cmp" => test(Func::Sub),
            "cmn" => test(Func::Add),
            "tst" => test(Func::And),
            "teq" => test(Func::Xor),
            name if UNFOLLOWED.iter().any(|prefix| name.starts_with(prefix)) => self.clobber(1),
            _ => None,
        }
    }

    fn special(&self) -> Option<Op> {
        let masks = [("primask", PRIMASK), ("faultmask", FAULTMASK), ("basepri", BASEPRI)];
        let mask =
            masks.into_iter().find(|(name, _)| self.text.contains(name)).map(|(_, mask)| mask);
        Some(match (self.name, mask) {
            ("mrs", Some(mask)) => Op::ReadMask { dst: self.reg(0)?, mask },
            ("mrs", None) => self.clobber(1)?,
            (_, Some(masks)) => Op::WriteMask {
                masks,
                value: self.operand(1)?,
                only_raises: self.text.contains("_max"),
            },
            _ if self.text.contains("psr") => Op::Clobber(Vec::new()),
            _ => Op::Refused("may switch stacks", Onward::OtherStack),
        })
    }

    /// LDM, STM, PUSH and POP, whose list starts at operand `first`.
    fn multiple(&self, base: Reg, first: usize) -> Option<Op> {
        let (regs, count) = self.registers(first..self.operands.len());
        // FLDMX and FSTMX take a word more.
        let count = count + u32::from(self.name.ends_with('x'));
        let down = self.name.ends_with("push") || self.name.contains("db");
        let span = if down { (4 * count).wrapping_neg() } else { 4 * count };
        let load = self.name.contains("ld") || self.name.ends_with("pop");
        let writeback = (first == 0 || self.text.contains('!')).then_some(span);
        let offset = Operand::Imm(if down { span } else { 0 });
        let words = Transfer::of_other_registers(load, base, count);
        Some(Op::Transfer(Transfer { regs, offset, writeback, ..words }))
    }

    fn single(&self) -> Option<Op> {
        let at = self
            .operands
            .iter()
            .position(|operand| matches!(operand.op_type, ArmOperandType::Mem(_)))?;
        let (base, offset) = self.memory(at)?;
        let status =
            self.reg(0).filter(|_| self.name.starts_with("st") && self.name.contains("ex"));
        let (regs, count) = self.registers(usize::from(status.is_some())..at);
        let writeback = match (self.imm(at + 1), offset) {
            (Some(after), _) => Some(after),
            (None, Operand::Imm(before)) if self.detail.writeback() => Some(before),
            _ => None,
        };
        let suffix =
            self.name.trim_start_matches('v')[3..].trim_start_matches("ex").trim_end_matches('t');
        let width = match suffix {
            "b" | "sb" => 1,
            "h" | "sh" => 2,
            _ => 4,
        };
        let (load, signed) = (self.name.contains("ld"), suffix.starts_with('s'));
        let is_plain = ["ldr", "str"].contains(&&self.name[..3]) && !self.name.contains("ex");
        let may_be_unaligned = is_plain && count == 1 && width > 1 && !regs.contains(&PC);
        Some(Op::Transfer(Transfer {
            load,
            regs,
            count,
            width,
            signed,
            base,
            offset,
            writeback,
            status,
            may_be_unaligned,
        }))
    }

    /// VLLDM and VLSTM, whose frame has S0 to S31, FPSCR and a word that is reserved.
    fn float_context(&self) -> Option<Op> {
        Some(Op::Transfer(Transfer::of_other_registers(self.name == "vlldm", self.reg(0)?, 34)))
    }

    /// Whether it is floating-point arithmetic that FPv4's single-precision unit lacks.
    pub(super) fn is_fpv5(&self) -> bool {
        let names = ["vsel", "vrint", "vmaxnm", "vminnm", "vcvta", "vcvtm", "vcvtn", "vcvtp"];
        names.iter().any(|prefix| self.name.starts_with(prefix))
    }

    /// The cycles are those of Cortex-M4's single-precision unit. Arithmetic takes a cycle more when
    /// its result is used at once, so that cycle is always counted.
    fn float(&self) -> Option<(Op, Class)> {
        let names_any = |bank: char| self.text.split([' ', ',']).any(|word| word.starts_with(bank));
        let has_core_register = (0..self.operands.len()).any(|index| self.reg(index).is_some());
        let class = match self.name {
            _ if names_any('q') => return None,
            "vmov" | "fmdhr" | "fmdlr" | "vmrs" | "vmsr" if has_core_register => Class::Float(2),
            "vmov" | "fconsts" | "fconstd" | "vabs" | "vneg" | "vcmp" | "vcmpe" | "vmrs"
            | "vmsr" | "fmstat" => Class::Float(1),
            "vadd" | "vsub" | "vmul" | "vnmul" | "vcvt" | "vcvtr" | "vcvtb" | "vcvtt" => {
                Class::Float(2)
            }
            "vmla" | "vmls" | "vnmla" | "vnmls" | "vfma" | "vfms" | "vfnma" | "vfnms" => {
                Class::Float(4)
            }
            "vdiv" | "vsqrt" => Class::Float(15),
            // No core with a timing table has these, or double precision.
            _ if self.is_fpv5() => Class::Float(1),
            _ => return None,
        };
        let written = (0..self.operands.len()).map_while(|index| self.reg(index));
        Some((Op::Clobber(written.collect()), class))
    }

    fn clobber(&self, count: usize) -> Option<Op> {
        let regs: Vec<Reg> = (0..count).map(|index| self.reg(index)).collect::<Option<_>>()?;
        (!regs.contains(&PC)).then_some(Op::Clobber(regs))
    }

    /// The core registers among these operands, and the words that all of them hold.
    fn registers(&self, range: std::ops::Range<usize>) -> (Vec<Reg>, u32) {
        let words = |operand: &ArmOperand| match operand.op_type {
            ArmOperandType::Reg(id)
                if (ArmReg::ARM_REG_D0..=ArmReg::ARM_REG_D31).contains(&id.0.into()) =>
            {
                2
            }
            _ => 1,
        };
        (
            range.clone().filter_map(|index| self.reg(index)).collect(),
            self.operands[range].iter().map(words).sum(),
        )
    }

    fn reg(&self, index: usize) -> Option<Reg> {
        match self.operands.get(index)?.op_type {
            ArmOperandType::Reg(id) => core_register(id),
            _ => None,
        }
    }

    fn imm(&self, index: usize) -> Option<u32> {
        match self.operands.get(index)?.op_type {
            ArmOperandType::Imm(value) => Some(value as u32),
            _ => None,
        }
    }

    fn operand(&self, index: usize) -> Option<Operand> {
        self.imm(index)
            .map(Operand::Imm)
            .or_else(|| Some(shifted(self.reg(index)?, self.operands[index].shift)))
    }

    fn memory(&self, index: usize) -> Option<(Reg, Operand)> {
        let operand = self.operands.get(index)?;
        let ArmOperandType::Mem(memory) = operand.op_type else { return None };
        let offset = core_register(memory.index()).map(|index| shifted(index, operand.shift));
        Some((core_register(memory.base())?, offset.unwrap_or(Operand::Imm(memory.disp() as u32))))
    }
}

fn shifted(reg: Reg, shift: ArmShift) -> Operand {
    match shift {
        ArmShift::Invalid => Operand::Reg(reg, 0),
        ArmShift::Lsl(amount) => Operand::Reg(reg, amount as u8),
        _ => Operand::Opaque,
    }
}

fn core_register(id: RegId) -> Option<Reg> {
    match u32::from(id.0) {
        id @ ArmReg::ARM_REG_R0..=ArmReg::ARM_REG_R12 => Some((id - ArmReg::ARM_REG_R0) as Reg),
        ArmReg::ARM_REG_SP => Some(SP),
        ArmReg::ARM_REG_LR => Some(LR),
        ArmReg::ARM_REG_PC => Some(PC),
        _ => None,
    }
}
