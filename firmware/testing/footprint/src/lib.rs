//! The least start-up for QEMU's mps2-an386, which loads `.data` and starts with zeroed RAM.
#![no_std]

extern crate alloc;

use core::alloc::Layout;
use core::arch::asm;
use core::hint::black_box;

/// The bytes of each program's heap.
pub const SIZE: usize = 4096;

/// The memory of each program's heap.
pub static mut MEMORY: [u64; SIZE / 8] = [0; SIZE / 8];

const PAINT: u32 = 0x5a5a_5a5a;

/// Makes a program of a global allocator, and of what gives it [`MEMORY`].
#[macro_export]
macro_rules! program {
    ($kind:ty = $empty:expr $(, |$heap:ident, $start:ident| $init:expr)?) => {
        #[global_allocator]
        static HEAP: $kind = $empty;

        #[unsafe(no_mangle)]
        extern "C" fn reset() -> ! {
            $(
                let ($heap, $start) = (&HEAP, &raw mut $crate::MEMORY as *mut u8);
                // SAFETY: this runs once, and nothing else uses the memory.
                unsafe { $init };
            )?
            $crate::work()
        }
    };
}

struct Mask;
critical_section::set_impl!(Mask);

// SAFETY: there is one core.
unsafe impl critical_section::Impl for Mask {
    unsafe fn acquire() -> u32 {
        let before: u32;
        // SAFETY: it only masks interrupts.
        unsafe { asm!("mrs {}, PRIMASK", "cpsid i", out(reg) before) };
        before
    }

    unsafe fn release(before: u32) {
        // SAFETY: it puts the mask back.
        unsafe { asm!("msr PRIMASK, {}", in(reg) before) }
    }
}

/// A semihosting call.
fn host(operation: u32, argument: usize) {
    // SAFETY: QEMU serves it, and writes no memory.
    unsafe { asm!("bkpt 0xab", inout("r0") operation => _, in("r1") argument) }
}

fn print(number: usize) {
    if number >= 10 {
        print(number / 10);
    }
    let digit = b'0' + (number % 10) as u8;
    host(3, &raw const digit as usize);
}

/// Ends the emulation.
pub fn exit(succeeded: bool) -> ! {
    loop {
        host(0x18, if succeeded { 0x20026 } else { 0x20023 });
    }
}

#[unsafe(no_mangle)]
extern "C" fn fault() -> ! {
    exit(false)
}

#[panic_handler]
fn on_panic(_: &core::panic::PanicInfo<'_>) -> ! {
    exit(false)
}

/// One allocation, reallocation and free. Prints the stack that they took.
#[inline(never)]
pub fn work() -> ! {
    let top: usize;
    // SAFETY: nothing lies below the stack pointer, and each layout is valid and that of its block.
    unsafe {
        asm!("mov {}, sp", out(reg) top);
        let mut low = top - 16384;
        // In assembly, since a call in an unoptimised build would use the stack being painted.
        asm!(
            "2:", "str {paint}, [{at}]", "adds {at}, #4", "cmp {at}, {top}", "bne 2b",
            at = inout(reg) low => _, top = in(reg) top, paint = in(reg) PAINT,
        );
        let layout = black_box(Layout::from_size_align_unchecked(24, 4));
        let block = black_box(alloc::alloc::alloc(layout));
        let block = black_box(alloc::alloc::realloc(block, layout, black_box(100)));
        alloc::alloc::dealloc(block, black_box(Layout::from_size_align_unchecked(100, 4)));
        while *(low as *const u32) == PAINT {
            low += 4;
        }
        print(top - low);
        exit(!block.is_null())
    }
}
