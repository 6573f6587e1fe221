//! A shadow model: the live blocks, beside which a heap takes any sequence of steps.

use core::alloc::Layout;
use core::ops::Range;

use fastrand::Rng;
use steadyheap_common::{AllocError, RegionError};

use crate::bench::{Bench, Block};
use crate::{Arena, Tested};

/// The size of the arena that the model needs, before scaling.
pub const ARENA_BYTES: usize = 6 << 10;

const SLOTS: usize = 48;

/// One step. Every value is valid: `slot` is reduced, and a step that does not apply is skipped.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Step {
    /// Frees the slot's block if it has one, and else allocates.
    Toggle {
        slot: u8,
        size: u16,
        align_log2: u8,
    },
    /// The same, in the cache sets that `choice` selects.
    TogglePlaced {
        slot: u8,
        size: u16,
        align_log2: u8,
        choice: u32,
    },
    Resize {
        slot: u8,
        size: u16,
    },
    /// Asks for the reported largest request, and frees it.
    TakeLargest,
    /// Lets the heap do what it put off.
    CatchUp,
    AddRegion {
        skip: u8,
        size: u16,
    },
    /// Makes the last region longer. [`random`](Self::random) gives no such step.
    Extend {
        bytes: u16,
    },
}

impl Step {
    /// A step with sizes spread over all classes, and mostly small alignments.
    pub fn random(rng: &mut Rng) -> Self {
        let (slot, bits) = (rng.u8(..), rng.u32(2..=9));
        let size = rng.u16(..=1 << bits);
        match rng.u8(..100) {
            0 => Self::AddRegion { skip: rng.u8(..), size: rng.u16(..2048) },
            1..3 => Self::TakeLargest,
            3 => Self::CatchUp,
            4..25 => Self::Resize { slot, size },
            25..45 => Self::Toggle { slot, size, align_log2: rng.u8(3..=8) },
            45..55 => {
                Self::TogglePlaced { slot, size, align_log2: rng.u8(3..=8), choice: rng.u32(..) }
            }
            55..75 => Self::TogglePlaced { slot, size, align_log2: 2, choice: rng.u32(..) },
            _ => Self::Toggle { slot, size, align_log2: rng.u8(..=3) },
        }
    }
}

/// What the model is about to ask of the heap.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Event {
    Region {
        offset: usize,
        len: usize,
    },
    Extend {
        bytes: usize,
    },
    /// `choice` is that of [`Tested::place`].
    Alloc {
        slot: usize,
        size: usize,
        align: usize,
        choice: Option<u32>,
    },
    Resize {
        slot: usize,
        size: usize,
    },
    Free {
        slot: usize,
    },
    /// The last request has failed, as it may.
    Refused,
}

/// Runs `count` random steps, and returns a hash of where the blocks went.
pub fn run_seeded<A: Tested>(arena: &mut Arena<'_>, seed: u64, count: usize) -> u32 {
    let mut rng = Rng::with_seed(seed);
    let first = (rng.u8(..), rng.u16(1024..4096));
    run::<A>(arena, first, (0..count).map(|_| Step::random(&mut rng)))
}

/// Runs `steps` on a heap whose first region is given as in [`Step::AddRegion`]. Checks the heap
/// after each, frees everything at the end, and returns a hash of where the blocks went.
pub fn run<A: Tested>(
    arena: &mut Arena<'_>,
    first: (u8, u16),
    steps: impl Iterator<Item = Step>,
) -> u32 {
    run_observed::<A>(arena, first, steps, &mut |_| ())
}

/// Like [`run`], and tells `observer` of each call.
pub fn run_observed<A: Tested>(
    arena: &mut Arena<'_>,
    first: (u8, u16),
    steps: impl Iterator<Item = Step>,
    observer: &mut dyn FnMut(Event),
) -> u32 {
    let mut model = Model::<A> {
        observer,
        heap: arena.empty(),
        regions: [const { 0..0 }; 3],
        forgotten: [None; 3],
        capacity: 0,
        live: [const { None }; SLOTS],
        placement: 0,
    };
    for step in [Step::AddRegion { skip: first.0, size: first.1 }].into_iter().chain(steps) {
        model.step(step);
        A::between_steps(&model.heap);
        model.check();
    }
    model.finish()
}

struct Model<'a, A> {
    heap: Bench<'a, A>,
    observer: &'a mut dyn FnMut(Event),
    /// Offsets into the arena, rising; empty ones last.
    regions: [Range<usize>; 3],
    /// For a region that was extended, the bytes behind its last word when it was added. The heap
    /// has kept no note of those.
    forgotten: [Option<usize>; 3],
    capacity: usize,
    live: [Option<Block>; SLOTS],
    placement: u32,
}

impl<A: Tested> Model<'_, A> {
    fn step(&mut self, step: Step) {
        let before = self.heap.stats();
        match step {
            Step::Toggle { slot, size, align_log2 } => {
                let (slot, size, align) =
                    (usize::from(slot) % SLOTS, usize::from(size), 1 << (align_log2 % 13));
                if let Some(block) = self.live[slot].take() {
                    return self.free(slot, block);
                }
                (self.observer)(Event::Alloc { slot, size, align, choice: None });
                match self.heap.try_take(size, align) {
                    Some(block) => {
                        assert!(
                            size <= before.largest_request + A::LEEWAY,
                            "more than the largest request was served"
                        );
                        self.keep(slot, block);
                    }
                    None => self.assert_refusal_was_due(size, align, before),
                }
            }
            Step::TogglePlaced { slot, size, align_log2, choice } => {
                let (slot, align) = (usize::from(slot) % SLOTS, 1 << (align_log2 % 13));
                if let Some(block) = self.live[slot].take() {
                    return self.free(slot, block);
                }
                (self.observer)(Event::Alloc {
                    slot,
                    size: size.into(),
                    align,
                    choice: Some(choice),
                });
                let layout = Layout::from_size_align(size.into(), align).unwrap();
                match A::place(&self.heap, layout, choice) {
                    Ok(start) => self.keep(slot, self.heap.admit(start, layout)),
                    Err(AllocError::Exhausted) => {
                        self.assert_refusal_was_due(size.into(), align, before)
                    }
                    Err(_) => {
                        assert_eq!(self.heap.stats(), before);
                        (self.observer)(Event::Refused);
                    }
                }
            }
            Step::Resize { slot, size } => {
                let (slot, size) = (usize::from(slot) % SLOTS, usize::from(size));
                let Some(mut block) = self.live[slot].take() else { return };
                (self.observer)(Event::Resize { slot, size });
                if !self.heap.resize(&mut block, size) {
                    assert!(size > block.layout.size(), "shrinking failed");
                    self.assert_refusal_was_due(size, block.layout.align(), before);
                }
                self.keep(slot, block);
            }
            Step::TakeLargest if before.largest_request > 0 => {
                let size = before.largest_request;
                (self.observer)(Event::Alloc { slot: SLOTS, size, align: 4, choice: None });
                let block = self.heap.take(size);
                self.assert_apart(&block);
                self.free(SLOTS, block);
            }
            Step::TakeLargest => assert!(self.heap.try_take(1, 1).is_none()),
            Step::CatchUp => A::catch_up(&self.heap),
            Step::AddRegion { skip, size } => self.add_region(skip.into(), size.into()),
            Step::Extend { bytes } if A::EXTENDS => self.extend(bytes.into()),
            Step::Extend { .. } => {}
        }
    }

    fn extend(&mut self, bytes: usize) {
        let Some(index) = self.regions.iter().rposition(|region| !region.is_empty()) else {
            return assert_eq!(self.heap.extend_by(bytes), Err(RegionError::NoRegion));
        };
        let region = &mut self.regions[index];
        let bytes =
            bytes.min(ARENA_BYTES * A::SCALE - region.end).min(A::MAX_REGION - region.len());
        (self.observer)(Event::Extend { bytes });
        let used = self.heap.used();
        assert_eq!((self.heap.extend_by(bytes), self.heap.used()), (Ok(()), used));
        self.forgotten[index].get_or_insert(region.end % 4);
        region.end += bytes;
        assert!(used + self.heap.free() >= self.capacity);
        self.capacity = used + self.heap.free();
    }

    fn add_region(&mut self, skip: usize, size: usize) {
        let Some(index) = self.regions.iter().position(Range::is_empty) else { return };
        let start = (self.regions[..index].last().map_or(0, |last| last.end)
            + skip * (A::SCALE | 1))
            .min(ARENA_BYTES * A::SCALE);
        let part =
            start..(start + (size * A::SCALE).min(A::MAX_REGION)).min(ARENA_BYTES * A::SCALE);
        (self.observer)(Event::Region { offset: part.start, len: part.len() });
        match self.heap.add(part.clone()) {
            Ok(()) => {
                let added = self.heap.used() + self.heap.free() - self.capacity;
                assert!((1..=part.len()).contains(&added));
                self.capacity += added;
                self.regions[index] = part;
            }
            Err(RegionError::TooSmall) => assert!(part.len() < A::MIN_REGION),
            Err(cause) => assert!(cause == RegionError::TooManyRegions && index > 0, "{cause}"),
        }
    }

    fn free(&mut self, slot: usize, block: Block) {
        (self.observer)(Event::Free { slot });
        self.heap.give_back(block);
    }

    fn keep(&mut self, slot: usize, block: Block) {
        self.assert_apart(&block);
        let offset = block.range().start - self.heap.arena.address(0);
        self.placement = (self.placement.rotate_left(5) ^ offset as u32).wrapping_mul(0x0100_0193);
        self.live[slot] = Some(block);
    }

    fn assert_apart(&self, block: &Block) {
        let extent = |block: &Block| {
            let start = block.range().start - self.heap.arena.address(0);
            start..start + block.layout.size().max(1)
        };
        let new = extent(block);
        assert!(
            self.regions.iter().any(|region| region.start <= new.start && new.end <= region.end)
        );
        assert!(
            self.live
                .iter()
                .flatten()
                .map(extent)
                .all(|old| old.end <= new.start || new.end <= old.start)
        );
    }

    /// A request may fail only if, with room to align it, it is above the largest request.
    fn assert_refusal_was_due(
        &mut self,
        size: usize,
        align: usize,
        before: steadyheap_common::Stats,
    ) {
        let padded = if align <= 4 { size.max(1) } else { size.max(8) + align };
        assert!(
            padded + A::LEEWAY > before.largest_request,
            "{size} bytes at {align} were refused: {before:?}"
        );
        assert_eq!(self.heap.stats(), before);
        (self.observer)(Event::Refused);
    }

    fn check(&mut self) {
        self.heap.assert_sound();
        let stats = self.heap.stats();
        let asked: usize = self.live.iter().flatten().map(|block| block.layout.size()).sum();
        assert_eq!(stats.used + stats.free, self.capacity);
        assert!(asked <= stats.used && stats.used <= self.heap.counters().peak);
        assert!(stats.largest_request <= stats.free);
    }

    fn finish(mut self) -> u32 {
        for slot in 0..SLOTS {
            if let Some(block) = self.live[slot].take() {
                self.free(slot, block);
                self.check();
            }
        }
        // Everything has merged if all of it can be had, and in as few pieces as from a new heap.
        assert_eq!(self.heap.used(), 0);
        let emptied = self.heap.settled();
        let pieces = self.heap.exhaust();
        assert!(A::LEEWAY > 0 || self.heap.free() == 0);
        let mut outside = 0;
        for region in self.regions.iter().filter(|region| !region.is_empty()) {
            self.heap.assert_untouched(outside..region.start);
            outside = region.end;
        }
        self.heap.assert_untouched(outside..ARENA_BYTES * A::SCALE);

        let fresh = self.heap.successor();
        self.regions.iter().zip(self.forgotten).filter(|(region, _)| !region.is_empty()).for_each(
            |(it, forgotten)| fresh.add(it.start..it.end - forgotten.unwrap_or(0)).unwrap(),
        );
        assert_eq!(emptied.free, fresh.free());
        let fresh_pieces = fresh.exhaust();
        assert!(
            pieces == fresh_pieces || A::LEEWAY > 0 && pieces <= fresh_pieces + self.regions.len()
        );
        self.placement
    }
}
