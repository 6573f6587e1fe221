//! Adversaries against the heaps that have a `heap_size`. None may win at that size.
//! `cargo test --test never_fails -- --nocapture` prints how near they come.

use std::alloc::Layout;
use std::ptr::NonNull;

use fastrand::Rng;
use steadyheap_buddy::Buddy;
use steadyheap_common::{LockedHeap, RawHeap, Spin};
use steadyheap_halffit::HalfFit;

/// Peak live bytes, smallest and largest request, and largest alignment.
type Limits = (usize, usize, usize, usize);
type Sizing = fn(usize, usize, usize, usize) -> usize;
type Adversary<A> = fn(&mut Game<A>) -> Option<()>;

/// A program that keeps its limits. Its moves return `None` when the heap fails.
struct Game<A> {
    heap: LockedHeap<A, Spin>,
    base: usize,
    limits: Limits,
    live: Vec<(NonNull<u8>, Layout)>,
    bytes: usize,
    rng: Rng,
}

impl<A: RawHeap> Game<A> {
    fn room(&self) -> usize {
        self.limits.0 - self.bytes
    }

    fn take(&mut self, size: usize, align: usize) -> Option<()> {
        let (_, smallest, largest, max_align) = self.limits;
        assert!((smallest..=largest).contains(&size) && size <= self.room() && align <= max_align);
        let layout = Layout::from_size_align(size, align).unwrap();
        self.live.push((self.heap.allocate(layout).ok()?, layout));
        self.bytes += size;
        Some(())
    }

    fn resize(&mut self, index: usize, size: usize) -> Option<()> {
        let (block, layout) = self.live[index];
        assert!(size <= self.room());
        // SAFETY: the block is live.
        let block = unsafe { self.heap.reallocate(block, layout, size) }.ok()?;
        self.live[index] = (block, Layout::from_size_align(size, layout.align()).unwrap());
        self.bytes = self.bytes + size - layout.size();
        Some(())
    }

    fn free(&mut self, index: usize) {
        let (block, layout) = self.live.swap_remove(index);
        // SAFETY: the block is live.
        unsafe { self.heap.deallocate(block, layout) };
        self.bytes -= layout.size();
    }

    /// The smallest request, and then the least that needs each larger power of two.
    fn sizes(&self) -> Vec<usize> {
        let (_, smallest, largest, _) = self.limits;
        let above = (3..30)
            .map(|log2| (1 << log2) + 1)
            .filter(|size| (smallest + 1..=largest).contains(size));
        [smallest].into_iter().chain(above).collect()
    }
}

/// After Robson: fill the budget with one size, and free all but the blocks that keep each hole
/// too small for the next size.
fn robson<A: RawHeap>(game: &mut Game<A>) -> Option<()> {
    for size in game.sizes() {
        let span = size.next_power_of_two();
        game.live.sort_by_key(|(block, _)| *block);
        let offsets: Vec<usize> =
            game.live.iter().map(|(block, _)| block.addr().get() - game.base).collect();
        // One block in each aligned span: the smallest, and of those the first.
        let mut keep = vec![false; offsets.len()];
        let indices: Vec<usize> = (0..offsets.len()).collect();
        for group in indices.chunk_by(|&a, &b| offsets[a] / span == offsets[b] / span) {
            keep[*group.iter().min_by_key(|&&index| game.live[index].1.size()).unwrap()] = true;
        }
        (0..keep.len()).rev().filter(|&index| !keep[index]).for_each(|index| game.free(index));
        while size <= game.room() {
            game.take(size, 1)?;
        }
    }
    Some(())
}

/// Shrinks each largest block to the smallest size. A heap that always did that in place would
/// need the largest block for each of them.
fn shrinker<A: RawHeap>(game: &mut Game<A>) -> Option<()> {
    let (_, smallest, largest, _) = game.limits;
    while largest + smallest <= game.room() {
        game.take(largest, 1)?;
        game.resize(game.live.len() - 1, smallest)?;
    }
    Some(())
}

/// Phases of one size each, at any alignment, with resizing, and most blocks freed in between.
fn phases<A: RawHeap>(game: &mut Game<A>) -> Option<()> {
    let sizes = game.sizes();
    for _ in 0..60 {
        let size = game.rng.choice(&sizes).copied().unwrap();
        while size <= game.room() {
            let align = 1 << game.rng.u32(..=game.limits.3.ilog2());
            match game.rng.usize(..game.live.len() * 5 + 1) {
                index if index < game.live.len() => game.resize(index, size)?,
                _ => game.take(size, align)?,
            }
        }
        let kept = game.rng.usize(2..8);
        (0..game.live.len())
            .rev()
            .filter(|index| index % kept != 0)
            .for_each(|index| game.free(index));
    }
    Some(())
}

fn survives<A: RawHeap>(
    adversary: Adversary<A>,
    limits: Limits,
    offset: usize,
    size: usize,
) -> bool {
    let mut memory: Vec<u8> = Vec::with_capacity(2 * size.next_power_of_two() + offset + size);
    let base = memory.as_mut_ptr().expose_provenance().next_multiple_of(size.next_power_of_two());
    let heap = LockedHeap::empty();
    // SAFETY: the memory outlives the game, and nothing else uses it.
    unsafe { heap.init(base + offset, size) };
    let mut game =
        Game { heap, base, limits, live: Vec::new(), bytes: 0, rng: Rng::with_seed(offset as u64) };
    let survived = adversary(&mut game).is_some();
    assert_eq!(game.heap.check(), Ok(()));
    survived
}

fn never_fails<A: RawHeap>(heap_size: Sizing) {
    let mut rng = Rng::with_seed(4);
    for _ in 0..400 {
        let (smallest, spread) = (rng.usize(1..=70), rng.u32(..7));
        let largest = rng.usize(smallest..=smallest << spread);
        let limits = (largest * rng.usize(1..=20), smallest, largest, 1 << rng.u32(..8));
        let size = heap_size(limits.0, limits.1, limits.2, limits.3);
        for adversary in [robson::<A>, shrinker, phases] {
            assert!(
                survives(adversary, limits, rng.usize(..4096), size),
                "{limits:?} in {size} bytes"
            );
        }
    }
}

/// Robson's adversary wins on a heap of at least `percent` of the size, for each of these.
fn nearness<A: RawHeap>(name: &str, heap_size: Sizing, percents: [usize; 4]) {
    let cases = [(16384, 33, 64, 4), (16384, 16, 64, 4), (16384, 16, 1024, 4), (65536, 1, 4096, 8)];
    for (limits, percent) in cases.into_iter().zip(percents) {
        let size = heap_size(limits.0, limits.1, limits.2, limits.3);
        let wins =
            (1..=100).rev().find(|share| !survives(robson::<A>, limits, 0, size * share / 100));
        println!("{name} {limits:?}: {size} bytes; the adversary wins at {wins:?}%");
        assert!((percent..100).contains(&wins.unwrap()));
    }
}

#[test]
fn no_adversary_exhausts_halffit() {
    never_fails::<HalfFit>(steadyheap_halffit::heap_size);
}

#[test]
fn no_adversary_exhausts_buddy() {
    never_fails::<Buddy>(steadyheap_buddy::heap_size);
}

#[test]
fn robsons_adversary_comes_as_near_as_published() {
    nearness::<HalfFit>("halffit", steadyheap_halffit::heap_size, [99, 42, 27, 34]);
    nearness::<Buddy>("buddy", steadyheap_buddy::heap_size, [99, 60, 52, 65]);
}

#[test]
fn contradictory_limits_are_named() {
    for heap_size in [steadyheap_halffit::heap_size, steadyheap_buddy::heap_size] {
        for ((peak, smallest, largest, align), message) in [
            ((100, 0, 8, 4), "at least 1 byte"),
            ((100, 9, 8, 4), "larger than the largest"),
            ((100, 8, 200, 4), "larger than the peak"),
            ((100, 8, 8, 3), "not a power of two"),
            ((usize::MAX, 1, 8, 4), "larger than 2 GiB"),
            ((1 << 30, 1, 1 << 30, 1 << 29), "larger than 2 GiB"),
        ] {
            let panic =
                std::panic::catch_unwind(|| heap_size(peak, smallest, largest, align)).unwrap_err();
            // Which of the two it is depends on the optimiser.
            let formatted = panic.downcast_ref::<String>().map(String::as_str);
            let text = panic.downcast_ref::<&str>().copied().or(formatted);
            assert!(text.is_some_and(|text| text.contains(message)), "{message}");
        }
    }
}

#[test]
fn halffit_and_buddy_have_the_sizes_that_the_manual_states() {
    let page = include_str!("../../../docs/design/never-fails.md").replace(',', "");
    let numbers = |row: &str| row.split(['|', ' ']).filter_map(|it| it.parse().ok()).collect();
    let rows: Vec<Vec<usize>> =
        page.lines().filter(|it| it.ends_with("% |")).map(numbers).collect();
    assert_eq!(rows.len(), 4);
    for row in rows {
        let sizes = [steadyheap_halffit::heap_size, steadyheap_buddy::heap_size];
        assert_eq!(sizes.map(|heap_size| heap_size(row[0], row[1], row[2], 4)), row[3..]);
    }
}
