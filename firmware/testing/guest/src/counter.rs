//! Counts the instructions of a call, from its first to its return.
//!
//! With `-icount shift=10` an instruction takes 1,024 ns of emulated time, in which the board's
//! timer advances by more than 20. Its 32 bits hold a call of 167 million instructions.

use core::arch::{asm, naked_asm};
use core::ptr;

use steadyheap_replay::{Call, Kind, Meter, Subject};

use crate::files::Writer;

const TIMER_MHZ: u64 = if cfg!(an505) { 20 } else { 25 };
const TIMER_CONTROL: usize = 0x4000_0000;
const TIMER_VALUE: usize = 0x4000_0004;
const TIMER_RELOAD: usize = 0x4000_0008;

/// Writes the count of each call to the result.
pub struct Counter<'a>(&'a mut Writer);

impl<'a> Counter<'a> {
    /// Starts the timer, and tests the method on a function of known length.
    pub fn start(output: &'a mut Writer) -> Self {
        for (register, value) in
            [(TIMER_RELOAD, u32::MAX), (TIMER_VALUE, u32::MAX), (TIMER_CONTROL, 1)]
        {
            // SAFETY: these are registers of the board's first timer, which is ours.
            unsafe { ptr::with_exposed_provenance_mut::<u32>(register).write_volatile(value) };
        }
        // SAFETY: the function takes nothing and does nothing.
        let (_, counted) = unsafe { count(hundred_instructions as *const (), [0; 4]) };
        assert!(counted == 100, "the emulator counts {counted} instructions in 100");
        Self(output)
    }
}

impl Meter for Counter<'_> {
    unsafe fn call(&mut self, subject: &Subject, call: Call) -> *mut u8 {
        let on_block = [call.block.expose_provenance(), call.size, call.align, call.new_size];
        let (function, arguments) = match call.kind {
            Kind::Alloc => match call.set.zip(subject.placing) {
                Some((set, placing)) => {
                    (placing.alloc as *const (), [call.size, call.align, set, 0])
                }
                None => (subject.alloc as *const (), [call.size, call.align, 0, 0]),
            },
            Kind::Free => (subject.free as *const (), on_block),
            Kind::Realloc => (subject.realloc as *const (), on_block),
        };
        // SAFETY: these are the entry point and the arguments that `Call::on` would use.
        let (block, instructions) = unsafe { count(function, arguments) };
        self.0.word(instructions);
        block
    }
}

#[unsafe(naked)]
extern "C" fn hundred_instructions() {
    naked_asm!(".rept 99", "nop", ".endr", "bx lr");
}

/// Calls `function`, and returns its result and its instructions.
///
/// # Safety
///
/// `function` has the C ABI, and may be called with these arguments.
#[inline(never)]
unsafe fn count(function: *const (), arguments: [usize; 4]) -> (*mut u8, u32) {
    let (result, before, after): (*mut u8, u32, u32);
    // SAFETY: this is a C call between two reads of the timer; the callee keeps r4 and r5.
    unsafe {
        asm!(
            "mov r12, r5",
            "ldr r5, [r4]",
            "blx r12",
            "ldr r4, [r4]",
            inlateout("r0") ptr::without_provenance_mut::<u8>(arguments[0]) => result,
            in("r1") arguments[1],
            in("r2") arguments[2],
            in("r3") arguments[3],
            inout("r4") TIMER_VALUE => after,
            inout("r5") function.expose_provenance() as u32 => before,
            clobber_abi("C"),
        );
    }
    let elapsed = (u64::from(before.wrapping_sub(after)) * 1000 / TIMER_MHZ + 512) / 1024;
    // The branch and one of the two reads are not the callee's.
    (result, (elapsed as u32).wrapping_sub(2))
}
