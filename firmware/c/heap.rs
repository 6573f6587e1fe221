//! The heap of `main.c`.
#![no_std]

use cortex_m as _;
use steadyheap_prada::ArrayHeap;

static HEAP: ArrayHeap<65536> = ArrayHeap::new();

steadyheap_c::export!(unsafe HEAP, sets);

#[unsafe(no_mangle)]
extern "C" fn heap_used() -> usize {
    HEAP.used()
}

#[panic_handler]
fn on_panic(_: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m::asm::udf()
}
