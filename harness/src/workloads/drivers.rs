//! The workload `drivers`. It is synthetic: its sizes and alignments are those that common peripherals
//! ask for, but its rates and lifetimes are our choice.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use steadyheap_trace::DEFAULT_ALIGN;

use super::{Generator, exponential};

const TICKS: u32 = 3_000;

/// The bytes of a cache line of Cortex-M7.
const LINE: u64 = 32;

/// A log starts with the first of these sizes, doubles up to the second, and is then sent and freed.
const LOG_BYTES: [u64; 2] = [32, 2048];

/// One event happens in each tick. All blocks are freed in the end.
pub(super) fn generate(generator: &mut Generator) {
    let mut traffic = Traffic { generator, now: 0, deaths: BinaryHeap::new(), logs: [None; 3] };
    traffic.start_drivers();
    for now in 0..TICKS {
        traffic.now = now;
        traffic.event();
        traffic.free_until(now);
    }
    traffic.free_until(u32::MAX);
    traffic.generator.free(traffic.logs.into_iter().flatten().map(|(id, _)| id));
}

struct Traffic<'a> {
    generator: &'a mut Generator,
    now: u32,
    /// The tick at which each block is freed, and its ID.
    deaths: BinaryHeap<Reverse<(u32, u64)>>,
    /// The ID and the size of each log that has begun.
    logs: [Option<(u64, u64)>; 3],
}

impl Traffic<'_> {
    /// Each of four drivers keeps a block of state and a ring of descriptors to the end.
    fn start_drivers(&mut self) {
        for ring in [128, 256, 256, 512] {
            let state = self.generator.rng.u64(48..=200);
            self.keep(&[(state, DEFAULT_ALIGN), (ring, ring)], u32::MAX);
        }
    }

    fn event(&mut self) {
        let rng = &mut self.generator.rng;
        // Size, alignment and mean lifetime.
        let (size, align, life) = match rng.u32(..100) {
            // Network frames in whole cache lines: full ones, and short ones.
            0..15 => (1536, LINE, 40.0),
            15..30 => (LINE * rng.u64(2..=12), LINE, 40.0),
            // Runs of a card's sectors, and pages for a USB host controller.
            30..36 => (512 << rng.u32(..4), 512, 60.0),
            36..38 => (4096, 4096, 100.0),
            // The application's objects, of which a few live long.
            38..86 => (rng.u64(8..=128), DEFAULT_ALIGN, 60.0),
            86..90 => (rng.u64(8..=128), 8, 1_500.0),
            _ => return self.write_log(),
        };
        let death = self.now + (exponential(rng) * life) as u32;
        if align >= LINE {
            // The descriptor that hands the buffer to the DMA controller.
            self.keep(&[(16, 16)], death);
        }
        self.keep(&[(size, align)], death);
    }

    fn write_log(&mut self) {
        let (generator, [first, last]) = (&mut *self.generator, LOG_BYTES);
        let log = &mut self.logs[generator.rng.u32(..3) as usize];
        *log = match *log {
            None => Some((generator.alloc(first, 1), first)),
            Some((id, size)) if size < last => {
                generator.realloc(id, 2 * size);
                Some((id, 2 * size))
            }
            Some((id, _)) => {
                generator.free([id]);
                None
            }
        };
    }

    /// Allocates blocks of these sizes and alignments, until the tick `death`.
    fn keep(&mut self, blocks: &[(u64, u64)], death: u32) {
        for &(size, align) in blocks {
            self.deaths.push(Reverse((death, self.generator.alloc(size, align))));
        }
    }

    fn free_until(&mut self, tick: u32) {
        while let Some(&Reverse((death, id))) = self.deaths.peek()
            && death <= tick
        {
            self.deaths.pop();
            self.generator.free([id]);
        }
    }
}
