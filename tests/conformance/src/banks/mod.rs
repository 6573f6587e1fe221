//! A shadow model of `steadyheap-banks`, over banks of all five algorithms.
//!
//! For each request the model lists the banks that must be tried. Their counters of failures then show
//! which were. A block is filled to the end of the lines that it owns, and each heap is checked after
//! each step, so a heap's data or another block in those lines would be found.

mod board;

use core::alloc::{GlobalAlloc, Layout};
use core::ptr::NonNull;
use core::slice;
use core::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use steadyheap_banks::{AllocError, Banks, Capabilities as Caps, Handle, Map};
use steadyheap_common::{CriticalSection, Lock};

use crate::Arena;
pub use board::ARENA_BYTES;
use board::{BANKS, CAPABILITIES, DECLARED, LARGE, LIMIT, MAY_DROP, OWN, Probe, SMALL};

const SLOTS: usize = 64;

/// One step: it gives a bank a region, or else allocates, resizes or frees the block of a slot.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    action: u8,
    slot: usize,
    size: usize,
    align: usize,
    /// What the handle needs, or `None` for a call of the global allocator.
    named: Option<Caps>,
    /// The size of the lines that a new block from a handle owns, or 1.
    line: usize,
}

impl Step {
    /// Any bytes make a step.
    pub fn from_bytes(&[action, slot, low, high, shift, align, needs, line]: &[u8; 8]) -> Self {
        let (dma, none) = (Caps::DMA, Caps::empty());
        let handles = [dma, dma, dma, Caps::FAST, Caps::EXTERNAL, OWN, OWN | Caps::EXTERNAL, none];
        Self {
            action: action % 32,
            slot: usize::from(slot),
            size: 1 + usize::from(u16::from_le_bytes([low, high]) >> (4 + shift % 8)),
            align: 1 << if align < 192 { align % 4 } else { align % 8 },
            named: handles.get(usize::from(needs % 16)).copied(),
            line: [1, 1, 32, 64][usize::from(line % 4)],
        }
    }
}

/// What happened in a run.
#[derive(Debug, Default, PartialEq)]
pub struct Tally {
    /// The requests that each bank served.
    pub served: [u32; BANKS],
    /// The blocks that a resize took to another bank.
    pub moved: u32,
    /// The requests that every suitable bank refused.
    pub exhausted: u32,
    /// A hash of where the blocks went.
    pub placement: u32,
}

/// Runs `count` random steps.
#[inline]
pub fn run_seeded(arena: &mut Arena<'_>, seed: u64, count: usize) -> Tally {
    let mut rng = Rng::with_seed(seed);
    run(arena, (0..count).map(|_| Step::from_bytes(&rng.u64(..).to_le_bytes())))
}

/// Runs `steps` on banks that have no memory at first, and frees everything at the end.
pub fn run(arena: &mut Arena<'_>, steps: impl Iterator<Item = Step>) -> Tally {
    assert!(arena.len() >= ARENA_BYTES);
    // The banks are statics, so runs take turns.
    CriticalSection::UNLOCKED.with(|| {
        let mut model = Model {
            heap: Banks::<board::Ram>::new(),
            banks: board::probes(),
            base: arena.address(0),
            regions: [0; BANKS],
            live: [None; SLOTS],
            tally: Tally::default(),
        };
        // SAFETY: only this function uses the banks, and the blocks of an earlier run are gone.
        model.banks.iter().for_each(|bank| unsafe { bank.reset() });
        board::EXHAUSTIONS.store(0, Relaxed);
        steps.for_each(|step| model.step(step));
        (0..SLOTS).for_each(|slot| model.free(slot, None));
        assert_eq!((model.verified().map(|(used, _)| used), model.heap.used()), ([0; BANKS], 0));
        model.tally
    })
}

#[derive(Clone, Copy)]
struct Block {
    start: NonNull<u8>,
    layout: Layout,
    line: usize,
    bank: usize,
}

impl Block {
    /// The bytes that it owns.
    fn owned(&self) -> usize {
        self.layout.size().next_multiple_of(self.line)
    }

    /// Asserts that its first `len` bytes have the pattern of `slot`.
    fn verify(&self, slot: usize, len: usize) {
        // SAFETY: the block is live in the arena, which is initialised, and owns at least `len` bytes.
        let bytes = unsafe { slice::from_raw_parts(self.start.as_ptr(), len) };
        assert!(bytes.iter().enumerate().all(|(at, &byte)| byte == pattern(slot, at)));
    }
}

fn pattern(slot: usize, at: usize) -> u8 {
    (slot * 37 + at % 251) as u8
}

/// It is generic only so that programs which do not run it do not compile it.
struct Model<M> {
    heap: Banks<M>,
    banks: [&'static dyn Probe; BANKS],
    base: usize,
    /// The number of each bank's regions.
    regions: [usize; BANKS],
    live: [Option<Block>; SLOTS],
    tally: Tally,
}

impl<M: Map> Model<M> {
    fn step(&mut self, step: Step) {
        let slot = step.slot % SLOTS;
        match (step.action, self.live[slot]) {
            (0, _) => self.add_region(step.slot % BANKS),
            (_, None) => self.request(slot, None, step),
            (1..20, old) => self.request(slot, old, step),
            _ => self.free(slot, step.named),
        }
    }

    fn add_region(&mut self, bank: usize) {
        if self.regions[bank] < 2 {
            let region = board::region(bank, self.regions[bank]);
            // SAFETY: the region is in the arena, and is given out once. The bank is reset before it is
            // used again.
            unsafe { self.banks[bank].add(self.base + region.start, region.len()) };
            self.regions[bank] += 1;
        }
    }

    /// The handle for a call, or `None` for the global allocator. A block with lines needs a handle.
    fn handle(&self, named: Option<Caps>, line: usize) -> Option<Handle<M>> {
        let handle = self.heap.with(named.unwrap_or(Caps::DMA));
        match line {
            32 => Some(handle.whole_lines::<32>()),
            64 => Some(handle.whole_lines::<64>()),
            _ => named.and(Some(handle)),
        }
    }

    fn free(&mut self, slot: usize, named: Option<Caps>) {
        let Some(block) = self.live[slot].take() else { return };
        block.verify(slot, block.owned());
        let before = self.verified();
        // SAFETY: the block is live, and has this layout and these lines.
        unsafe {
            match self.handle(named, block.line) {
                Some(handle) => handle.deallocate(block.start, block.layout),
                None => self.heap.dealloc(block.start.as_ptr(), block.layout),
            }
        }
        let after = self.verified();
        assert!((0..BANKS).all(|bank| (after[bank] != before[bank]) == (bank == block.bank)));
    }

    /// Allocates, or resizes `old`, and holds the outcome against the banks that had to be tried.
    fn request(&mut self, slot: usize, old: Option<Block>, step: Step) {
        let (line, align) = match old {
            Some(old) => (old.line, old.layout.align()),
            None => (step.named.map_or(1, |_| step.line), step.align),
        };
        let named = step.named.or((line > 1).then_some(Caps::DMA));
        let layout = Layout::from_size_align(step.size, align).unwrap();
        let before = self.verified();
        let global = |block| NonNull::new(block).ok_or(AllocError::Exhausted);
        // SAFETY: the size is not 0, and an old block is live with its layout and lines.
        let result = unsafe {
            match (self.handle(named, line), old) {
                (Some(handle), None) => handle.allocate(layout),
                (Some(handle), Some(old)) => handle.reallocate(old.start, old.layout, step.size),
                (None, None) => global(self.heap.alloc(layout)),
                (None, Some(old)) => {
                    global(self.heap.realloc(old.start.as_ptr(), old.layout, step.size))
                }
            }
        };
        let new = result.map(|start| Block { start, layout, line, bank: self.bank_of(start) });

        let mut failures = before.map(|(_, failures)| failures);
        let mut expected = Err(AllocError::NoSuchBank);
        if CAPABILITIES.iter().any(|has| has.contains(named.unwrap_or(Caps::empty()))) {
            expected = Err(AllocError::Exhausted);
        }
        for bank in to_try(old, step.size.next_multiple_of(line), named).into_iter().flatten() {
            if new.is_ok_and(|new| new.bank == bank) {
                expected = Ok(bank);
                break;
            }
            failures[bank] += usize::from(self.regions[bank] > 0);
        }
        assert_eq!(new.map(|new| new.bank), expected, "{step:?}");
        let is_exhausted = u32::from(expected == Err(AllocError::Exhausted));
        self.tally.exhausted += is_exhausted;
        assert_eq!(board::EXHAUSTIONS.load(Relaxed), self.tally.exhausted, "{step:?}");

        match (old, new) {
            (Some(old), Ok(new)) => {
                new.verify(slot, old.owned().min(new.owned()));
                self.tally.moved += u32::from(new.bank != old.bank);
            }
            (Some(old), Err(_)) => old.verify(slot, old.owned()),
            (None, _) => {}
        }
        if let Ok(new) = new {
            self.keep(slot, new);
        }
        let after = self.verified();
        assert_eq!(after.map(|(_, failures)| failures), failures, "{step:?}");
        assert!(new.is_ok() || (0..BANKS).all(|bank| after[bank].0 == before[bank].0));
    }

    fn keep(&mut self, slot: usize, block: Block) {
        let (start, len) = (block.start.addr().get(), block.owned());
        assert!(start.is_multiple_of(block.layout.align().max(block.line)));
        // SAFETY: the block owns these bytes, and `bank_of` finds its last one in the arena.
        assert_eq!(self.bank_of(unsafe { block.start.add(len - 1) }), block.bank);
        self.live[slot] = None;
        for other in self.live.iter().flatten() {
            let other_start = other.start.addr().get();
            assert!(start + len <= other_start || other_start + other.owned() <= start);
        }
        // SAFETY: the block owns these bytes.
        (0..len).for_each(|at| unsafe { block.start.add(at).write(pattern(slot, at)) });
        self.live[slot] = Some(block);
        self.tally.served[block.bank] += 1;
        let mixed = self.tally.placement.rotate_left(5) ^ (start - self.base) as u32;
        self.tally.placement = mixed.wrapping_mul(0x0100_0193);
    }

    /// The bank whose region holds `pointer`, on which the allocator must agree.
    fn bank_of(&self, pointer: NonNull<u8>) -> usize {
        let offset = pointer.addr().get().wrapping_sub(self.base);
        let holds = |&bank: &usize| {
            (0..self.regions[bank]).any(|half| board::region(bank, half).contains(&offset))
        };
        let bank = (0..BANKS).find(holds).expect("a block lies in no bank");
        assert_eq!(self.heap.capabilities_of(pointer.as_ptr()), Some(CAPABILITIES[bank]));
        bank
    }

    fn verified(&self) -> [(usize, usize); BANKS] {
        self.banks.map(Probe::verified)
    }
}

/// The banks that a request for `size` bytes tries, in their order, as the documentation has it.
fn to_try(old: Option<Block>, size: usize, named: Option<Caps>) -> [Option<usize>; BANKS] {
    let (needs, is_plain) = match (named, old) {
        (Some(needs), _) => (needs, needs.is_empty()),
        (None, None) => (Caps::empty(), true),
        (None, Some(Block { bank, .. })) if SMALL.contains(&bank) || LARGE.contains(&bank) => {
            (CAPABILITIES[bank] - MAY_DROP, true)
        }
        (None, Some(Block { bank, .. })) => (CAPABILITIES[bank], false),
    };
    let order = match (is_plain, size > LIMIT) {
        (false, _) => DECLARED,
        (true, false) => SMALL,
        (true, true) => LARGE,
    };
    // A block's own bank comes first. If the block turns large, the order decides.
    let home = old.map(|old| old.bank);
    let turns_large = is_plain && size > LIMIT && old.is_some_and(|old| old.owned() <= LIMIT);
    let all = home.filter(|_| !turns_large).into_iter().chain(order.iter().copied()).chain(home);
    let (mut list, mut len) = ([None; BANKS], 0);
    for bank in all.filter(|&bank| CAPABILITIES[bank].contains(needs)) {
        if !list.contains(&Some(bank)) {
            list[len] = Some(bank);
            len += 1;
        }
    }
    list
}
