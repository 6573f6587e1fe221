//! Counts instructions on an MPS2 board under QEMU, with the clock tied to instructions.

use core::ptr;

const TIMER_MHZ: u64 = if cfg!(armv8m) { 20 } else { 25 };
const CONTROL: usize = 0x4000_0000;
const VALUE: usize = 0x4000_0004;
const RELOAD: usize = 0x4000_0008;

/// The instructions of `f`, up to 167 million, and a few of its own.
#[inline(never)]
pub fn instructions(f: &mut dyn FnMut()) -> u32 {
    let register = ptr::with_exposed_provenance_mut::<u32>;
    // SAFETY: these are registers of the board's first timer, which nothing else uses.
    let ticks = unsafe {
        register(RELOAD).write_volatile(u32::MAX);
        register(CONTROL).write_volatile(1);
        let before = register(VALUE).read_volatile();
        f();
        before.wrapping_sub(register(VALUE).read_volatile())
    };
    // Each takes 1,024 ns.
    ((u64::from(ticks) * 1000 / TIMER_MHZ + 512) / 1024) as u32
}
