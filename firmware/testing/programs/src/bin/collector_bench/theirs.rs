//! The detector on gc-arena, whose objects come from a TLSF heap of ours.

#[path = "../../../../../examples/collision-detector/detector.rs"]
#[allow(clippy::duplicate_mod, dead_code, reason = "both collectors run this source")]
mod detector;

use core::alloc::{GlobalAlloc, Layout};
use core::cell::{Cell, RefCell};
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use cortex_m::interrupt::{self, Mutex};
use gc_arena::arena::CollectionPhase;
use gc_arena::metrics::Pacing;
use gc_arena::{Arena, Rootable};
use steadyheap_tlsf::{ArrayHeap, RawHeap, Tlsf, levels_for};

use crate::Meter;

mod gc {
    pub use gc_arena::Gc;
    use gc_arena::{Collect, Mutation};

    pub type Error = core::convert::Infallible;
    pub type Field<'gc, T> = gc_arena::Lock<T>;

    pub struct Mutator<'gc>(pub &'gc Mutation<'gc>);

    impl<'gc> Mutator<'gc> {
        pub fn alloc<T: Collect<'gc> + 'gc>(&self, value: T) -> Result<Gc<'gc, T>, Error> {
            Ok(Gc::new(self.0, value))
        }
    }

    pub fn store<'gc, P: 'gc, T: Copy>(
        m: &Mutator<'gc>,
        owner: Gc<'gc, P>,
        field: &Field<'gc, T>,
        value: T,
    ) {
        Gc::write(m.0, owner);
        // SAFETY: the barrier has run on the field's owner.
        unsafe { field.as_cell() }.set(value);
    }

    macro_rules! objects {
        ($($object:item)*) => { $(#[derive(gc_arena::Collect)] #[collect(no_drop)] $object)* };
    }
    pub(crate) use objects;
}

type Heap = Tlsf<{ levels_for(48 << 10) }>;
type Sky = Arena<Rootable![gc::Gc<'_, detector::Sky<'_>>]>;

/// gc-arena cannot survive a failed allocation, so a spare heap takes those, and the trial has failed.
struct Trial {
    heap: Mutex<RefCell<Heap>>,
    has_failed: Mutex<Cell<bool>>,
}

static SPARE: ArrayHeap<{ 256 << 10 }> = ArrayHeap::new();

#[global_allocator]
static TRIAL: Trial =
    Trial { heap: Mutex::new(RefCell::new(Heap::EMPTY)), has_failed: Mutex::new(Cell::new(false)) };

// SAFETY: each block goes back to the heap that it came from.
unsafe impl GlobalAlloc for Trial {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        interrupt::free(|token| match self.heap.borrow(token).borrow_mut().allocate(layout) {
            Some(block) => block.as_ptr(),
            None => {
                self.has_failed.borrow(token).set(true);
                // SAFETY: the contract is the same.
                unsafe { SPARE.alloc(layout) }
            }
        })
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        interrupt::free(|token| unsafe {
            match block.addr().wrapping_sub(ptr::from_ref(&SPARE).addr()) < size_of_val(&SPARE) {
                true => SPARE.dealloc(block, layout),
                false => self
                    .heap
                    .borrow(token)
                    .borrow_mut()
                    .deallocate(NonNull::new_unchecked(block), layout),
            }
        });
    }
}

pub const CONTROL_BYTES: usize = size_of::<Heap>() + size_of::<Sky>();

/// As it comes: after each frame it pays its debt.
pub fn paced(memory: &'static mut [MaybeUninit<u8>], meter: &mut Meter) -> bool {
    run(memory, meter, Pacing::DEFAULT, |arena, meter| meter.pause(|| arena.collect_debt()))
}

/// Its least RAM: a whole cycle after each frame.
pub fn whole_cycles(memory: &'static mut [MaybeUninit<u8>], meter: &mut Meter) -> bool {
    run(memory, meter, Pacing::STOP_THE_WORLD, |arena, meter| meter.pause(|| arena.finish_cycle()))
}

/// Its shortest pauses: the same cycle, with so little debt at a time that each call takes one step.
pub fn least_steps(memory: &'static mut [MaybeUninit<u8>], meter: &mut Meter) -> bool {
    let pacing = Pacing { sleep_factor: 0.0, min_sleep: 0, ..Pacing::DEFAULT };
    run(memory, meter, pacing, |arena, meter| {
        loop {
            arena.metrics().adjust_debt(1e6);
            arena.metrics().adjust_debt(0.01 - arena.metrics().allocation_debt());
            meter.pause(|| arena.cycle_debt());
            if arena.collection_phase() == CollectionPhase::Sleeping {
                break;
            }
        }
    })
}

fn run(
    memory: &'static mut [MaybeUninit<u8>],
    meter: &mut Meter,
    pacing: Pacing,
    idle: fn(&mut Sky, &mut Meter),
) -> bool {
    let mut heap = Heap::EMPTY;
    heap.add_slice(memory).unwrap();
    interrupt::free(|token| {
        TRIAL.heap.borrow(token).replace(heap);
        TRIAL.has_failed.borrow(token).set(false);
    });
    let mut arena = Sky::new(|m| detector::Sky::new(&gc::Mutator(m)).unwrap());
    arena.metrics().set_pacing(pacing);
    (0..meter.frames).all(|frame| {
        meter.frame(|| arena.mutate(|m, sky| sky.frame(&gc::Mutator(m), frame).ok()));
        idle(&mut arena, meter);
        !interrupt::free(|token| TRIAL.has_failed.borrow(token).get())
    })
}
