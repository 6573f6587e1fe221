//! Allocate and free of every heap, as `NAME_alloc` and `NAME_free`, for `steadyheap bound`. It does not run them.
#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;

use steadyheap_tlsf::{Corruption, OnFault};

#[global_allocator]
static UNUSED: steadyheap_tlsf::Heap = steadyheap_tlsf::Heap::empty();

struct Stop;

// SAFETY: it ends the program.
unsafe impl OnFault for Stop {
    fn on_fault(_: Corruption) -> ! {
        footprint::exit(false)
    }
}

macro_rules! calls {
    ($name:literal, $kind:ty, $empty:ident) => {{
        static HEAP: $kind = <$kind>::$empty();

        #[unsafe(export_name = concat!($name, "_alloc"))]
        unsafe extern "C" fn alloc(size: usize, align: usize) -> *mut u8 {
            // SAFETY: the caller keeps the contract of `GlobalAlloc`.
            unsafe { HEAP.alloc(Layout::from_size_align_unchecked(size, align)) }
        }

        #[unsafe(export_name = concat!($name, "_free"))]
        unsafe extern "C" fn free(block: *mut u8, size: usize, align: usize) {
            // SAFETY: the caller keeps the contract of `GlobalAlloc`.
            unsafe { HEAP.dealloc(block, Layout::from_size_align_unchecked(size, align)) }
        }

        // With its address given away, the compiler knows nothing of the heap's state.
        black_box((&HEAP, alloc as *const (), free as *const ()));
    }};
}

#[unsafe(no_mangle)]
extern "C" fn reset() -> ! {
    calls!("tlsf", steadyheap_tlsf::Heap, empty);
    calls!("halffit", steadyheap_halffit::Heap, empty);
    calls!("buddy", steadyheap_buddy::Heap, empty);
    calls!("cama", steadyheap_cama::Heap, empty);
    calls!("prada", steadyheap_prada::Heap, empty);
    calls!("embedded_alloc", embedded_alloc::TlsfHeap, empty);
    calls!("tlsf_hardened", steadyheap_tlsf::HardenedHeap<Stop>, empty);
    calls!("halffit_hardened", steadyheap_halffit::HardenedHeap<Stop>, empty);
    calls!("tlsf_banks", steadyheap_tlsf::Heap<steadyheap_tlsf::CriticalSection, steadyheap_tlsf::Tlsf<16, 3>>, empty);
    calls!("halffit_array", steadyheap_halffit::ArrayHeap<4096>, new);
    calls!("buddy_array", steadyheap_buddy::ArrayHeap<4096>, new);
    calls!("cama_array", steadyheap_cama::ArrayHeap<65536>, new);
    calls!("prada_array", steadyheap_prada::ArrayHeap<65536>, new);
    footprint::exit(true)
}
