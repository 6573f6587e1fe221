//! Measures `reclaim`. Needs an MPS2 board under QEMU, with the clock tied to instructions.
#![no_std]
#![no_main]

extern crate alloc;

#[path = "../../../../examples/overflow-recovery/pipeline.rs"]
mod pipeline;

use alloc::vec::Vec;
use core::alloc::{GlobalAlloc, Layout};
use core::hint::black_box;

use pipeline::{INPUT, OUTPUT, TABLE};
use semihosting::{println, process};
use steadyheap_reclaim::compress::{compress, restore};
use steadyheap_reclaim::{Reclaim, Reclaimable};
use steadyheap_test_programs::stopwatch::instructions;
use steadyheap_tlsf::{ArrayHeap, CriticalSection, Lock, Tlsf, levels_for};

type Spare = Tlsf<{ levels_for(4096) }>;

#[global_allocator]
static HEAP: Reclaim<ArrayHeap<8192, CriticalSection, Tlsf<{ levels_for(8192) }>>, Spare> =
    Reclaim::new(ArrayHeap::new());

/// The default lock under another name. With it the plain heap gets code of its own, as it has in a
/// program with one heap.
struct Twin;

// SAFETY: it is that lock.
unsafe impl Lock for Twin {
    const UNLOCKED: Self = Self;

    #[inline(always)]
    fn with<R>(&self, f: impl FnOnce() -> R) -> R {
        CriticalSection::UNLOCKED.with(f)
    }
}

/// Prints the most instructions that `Reclaim` adds to a call of a heap, over random calls.
macro_rules! added {
    ($name:literal, $heap:ident, $alloc:ident, $free:ident) => {{
        static PLAIN: $heap::Heap<Twin> = $heap::Heap::empty();
        static BACKED: Reclaim<$heap::Heap, Spare> = Reclaim::new($heap::Heap::empty());

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $alloc(size: usize, align: usize) -> *mut u8 {
            // SAFETY: the caller keeps the contract of `GlobalAlloc`.
            unsafe { BACKED.alloc(Layout::from_size_align_unchecked(size, align)) }
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $free(block: *mut u8, size: usize, align: usize) {
            // SAFETY: as above.
            unsafe { BACKED.dealloc(block, Layout::from_size_align_unchecked(size, align)) }
        }

        unsafe extern "C" fn alloc(size: usize, align: usize) -> *mut u8 {
            // SAFETY: as above.
            unsafe { PLAIN.alloc(Layout::from_size_align_unchecked(size, align)) }
        }

        unsafe extern "C" fn free(block: *mut u8, size: usize, align: usize) {
            // SAFETY: as above.
            unsafe { PLAIN.dealloc(block, Layout::from_size_align_unchecked(size, align)) }
        }

        // SAFETY: this runs once.
        unsafe {
            steadyheap_tlsf::init!(PLAIN, 65536);
            steadyheap_tlsf::init!(BACKED.main(), 65536);
        }
        let [alloc, free] = most_added([(alloc, free), ($alloc, $free)]);
        println!("{}: added {alloc} added {free}", $name);
    }};
}

type Calls =
    (unsafe extern "C" fn(usize, usize) -> *mut u8, unsafe extern "C" fn(*mut u8, usize, usize));

#[inline(never)]
fn most_added(heaps: [Calls; 2]) -> [i32; 2] {
    let (mut live, mut most, mut noise) =
        ([[core::ptr::null_mut::<u8>(); 2]; 64], [i32::MIN; 2], 1_u32);
    for _ in 0..20_000 {
        noise = noise.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let slot = (noise >> 26) as usize;
        let (size, frees) = (1 + slot * slot / 12, !live[slot][0].is_null());
        let [plain, backed] = [0, 1].map(|heap: usize| {
            let ((alloc, free), block) = (black_box(heaps[heap]), &mut live[slot][heap]);
            // SAFETY: the block is live with this layout.
            let count = instructions(&mut || unsafe {
                if frees { free(core::mem::take(block), size, 4) } else { *block = alloc(size, 4) }
            });
            count as i32
        });
        most[usize::from(frees)] = most[usize::from(frees)].max(backed - plain);
    }
    most
}

fn compression() {
    let noise = |index: u32| {
        (index ^ index << 13).wrapping_mul(0x9e37_79b9).rotate_left(13).wrapping_mul(0x85eb_ca6b)
    };
    let halves =
        |half: &dyn Fn(u32) -> u32, index: u32| half(2 * index) | half(2 * index + 1) << 16;
    let text = include_bytes!("../../../../../LICENSE-APACHE").as_chunks::<4>().0;
    let kinds: [(&str, &dyn Fn(u32) -> u32); 6] = [
        ("a quarter full", &|index| if index < 256 { noise(index) } else { 0 }),
        ("a curve", &|index| halves(&|raw| raw + raw * raw / 400, index)),
        ("noisy samples", &|index| {
            halves(&|at| 2000 + (at % 200).abs_diff(100) * 9 + (noise(at) >> 28), index)
        }),
        ("records", &|index| {
            [0x2000_1000 + index * 6, noise(index) >> 24, 1, 0][index as usize % 4]
        }),
        ("text", &|index| u32::from_le_bytes(text[index as usize])),
        ("noise", &noise),
    ];
    for (name, word) in kinds {
        let original: [u32; 1024] = core::array::from_fn(|index| word(index as u32));
        let (mut words, mut packed) = (original, None);
        let packing = instructions(&mut || packed = Some(compress(&mut words)));
        let restoring = instructions(&mut || restore(&mut words, packed.unwrap()));
        assert!(words == original);
        let saved = 100 - 100 * packed.unwrap().len / 1024;
        println!("{name}: saves {saved}% compress {} restore {}", packing / 1024, restoring / 1024);
    }
}

/// The least of the main heap with which the pipeline completes, as it shrinks in steps of 16 bytes.
fn least_heap() -> usize {
    let completes = |&bytes: &usize| {
        let _ballast = black_box(Vec::<u8>::with_capacity(HEAP.free() - bytes));
        pipeline::run().map(|()| OUTPUT.take().map(steadyheap_reclaim::Guard::discard)).is_ok()
    };
    (0..8000).step_by(16).rev().take_while(completes).last().unwrap()
}

/// The stack that a run writes.
#[inline(never)]
fn stack_bytes() -> usize {
    const PAINT: u32 = 0xc5c5_c5c5;
    let top =
        core::ptr::with_exposed_provenance_mut::<u32>(cortex_m::register::msp::read() as usize);
    // SAFETY: nothing uses the stack below its pointer, and no interrupt is on.
    unsafe {
        (1..4096).for_each(|below: usize| top.sub(below).write_volatile(PAINT));
        black_box::<fn() -> bool>(|| pipeline::run().is_ok())();
        4 * (1..4096).rfind(|&below| top.sub(below).read_volatile() != PAINT).unwrap_or(0)
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    added!("tlsf", steadyheap_tlsf, backed_tlsf_alloc, backed_tlsf_free);
    added!("halffit", steadyheap_halffit, backed_halffit_alloc, backed_halffit_free);
    added!("buddy", steadyheap_buddy, backed_buddy_alloc, backed_buddy_free);
    compression();

    pipeline::calibrate();
    let (stack, _) = (stack_bytes(), pipeline::send());
    let alone = least_heap();
    HEAP.enlist("input", &INPUT).and(HEAP.enlist("output", &OUTPUT)).unwrap();
    let with_dead = least_heap();
    HEAP.enlist("table", &TABLE).unwrap();
    let with_both = least_heap();
    let own = 3 * size_of::<Reclaimable<()>>() + 8;
    println!(
        "stack {stack} heap {alone}; dead {} compressed {}; own {own}",
        alone - with_dead,
        with_dead - with_both
    );
    println!("recovered {} percent", 100 * (alone - with_both - own) / (stack + alone));
    process::exit(0)
}
