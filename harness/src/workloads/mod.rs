//! The built-in workloads. The generated ones are seeded, so each is the same in every run.

mod drivers;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::Path;

use anyhow::{Context, Result};
use fastrand::Rng;
use steadyheap_trace::{Builder, DEFAULT_ALIGN, Options, Trace};

pub struct Workload {
    name: &'static str,
    source: Source,
}

enum Source {
    Recorded(&'static [u8]),
    Generated(fn(&mut Generator)),
}

use Source::{Generated, Recorded};

const fn workload(name: &'static str, source: Source) -> Workload {
    Workload { name, source }
}

static ALL: [Workload; 13] = [
    workload("jansson", Recorded(include_bytes!("../../traces/jansson.trace"))),
    workload("expat", Recorded(include_bytes!("../../traces/expat.trace"))),
    workload("duktape", Recorded(include_bytes!("../../traces/duktape.trace"))),
    workload("prost", Recorded(include_bytes!("../../traces/prost.trace"))),
    workload("tiny-skia", Recorded(include_bytes!("../../traces/tiny-skia.trace"))),
    workload("drivers", Generated(drivers::generate)),
    workload("ramp-small", Generated(|g| g.ramp(100_000, small))),
    workload("ramp-large", Generated(|g| g.ramp(10_000, large))),
    workload("peak-small", Generated(|g| g.peaks(1_000, small))),
    workload("peak-large", Generated(|g| g.peaks(1_000, large))),
    workload("plateau-small", Generated(|g| g.plateau(small))),
    workload("plateau-large", Generated(|g| g.plateau(large))),
    workload("worst-case", Generated(Generator::worst_case)),
];

pub fn names() -> Vec<&'static str> {
    ALL.iter().map(|workload| workload.name).collect()
}

pub fn all() -> impl Iterator<Item = Result<Trace>> {
    ALL.iter().map(Workload::trace)
}

/// The workload that an argument names, unless a file has that name.
pub fn named_by(source: &Path) -> Option<&'static Workload> {
    ALL.iter().find(|workload| source == Path::new(workload.name) && !source.is_file())
}

impl Workload {
    pub fn trace(&self) -> Result<Trace> {
        match self.source {
            Recorded(bytes) => steadyheap_trace::read_from(self.name, bytes, Options::default()),
            Generated(generate) => {
                let mut generator = Generator {
                    rng: Rng::with_seed(2014),
                    builder: Builder::default(),
                    next_id: 0,
                };
                generate(&mut generator);
                generator.builder.finish(self.name).context("the workload is empty")
            }
        }
    }
}

type Sizes = fn(&mut Rng) -> u64;

/// 8 to 24 bytes in steps of 4, binomially distributed.
fn small(rng: &mut Rng) -> u64 {
    8 + 4 * u64::from(rng.u8(..16).count_ones())
}

/// Whole words, normally distributed around 1,024 bytes with a standard deviation of 256.
fn large(rng: &mut Rng) -> u64 {
    let normal = (2.0 * exponential(rng)).sqrt() * (std::f64::consts::TAU * rng.f64()).cos();
    4 * (256.0 + 64.0 * normal).round().max(1.0) as u64
}

/// Exponentially distributed, with a mean of 1.
fn exponential(rng: &mut Rng) -> f64 {
    -(1.0 - rng.f64()).ln()
}

struct Generator {
    rng: Rng,
    builder: Builder,
    next_id: u64,
}

impl Generator {
    fn alloc(&mut self, size: u64, align: u64) -> u64 {
        self.next_id += 1;
        self.builder.alloc(self.next_id, size, align, None).expect("a workload keeps the limits");
        self.next_id
    }

    fn realloc(&mut self, id: u64, size: u64) {
        self.builder.realloc(id, size).expect("a workload keeps the limits");
    }

    fn draw(&mut self, sizes: Sizes) -> u64 {
        let size = sizes(&mut self.rng);
        self.alloc(size, DEFAULT_ALIGN)
    }

    fn free(&mut self, ids: impl IntoIterator<Item = u64>) {
        for id in ids {
            self.builder.free(id).expect("a workload frees live blocks");
        }
    }

    fn ramp(&mut self, count: u32, sizes: Sizes) {
        for _ in 0..count {
            self.draw(sizes);
        }
    }

    /// 100 rounds. A block lives for a third of a round on average, and at most to its end.
    fn peaks(&mut self, per_round: u32, sizes: Sizes) {
        for _ in 0..100 {
            let mut deaths: BinaryHeap<Reverse<(u32, u64)>> = BinaryHeap::new();
            for now in 1..=per_round {
                let life = exponential(&mut self.rng) * f64::from(per_round) / 3.0;
                deaths.push(Reverse((now + life as u32, self.draw(sizes))));
                while let Some(&Reverse((death, id))) = deaths.peek()
                    && (death < now || now == per_round)
                {
                    deaths.pop();
                    self.free([id]);
                }
            }
        }
    }

    fn plateau(&mut self, sizes: Sizes) {
        self.ramp(100, sizes);
        self.peaks(500, sizes);
    }

    fn worst_case(&mut self) {
        // The heap is one large block: the longest search of a bitmap.
        for align in [DEFAULT_ALIGN, 8, 64] {
            let ids = [self.alloc(20, DEFAULT_ALIGN), self.alloc(1, align), self.alloc(36, align)];
            self.free(ids);
        }
        let ballast = self.alloc(8 << 20, DEFAULT_ALIGN);
        let sizes = [[264; 2]; 1_000].into_iter().chain([[300, 264]; 64]).flatten();
        let ids: Vec<u64> = sizes.map(|size| self.alloc(size, DEFAULT_ALIGN)).collect();
        let (even, odd): (Vec<u64>, Vec<u64>) =
            ids.chunks(2).rev().map(|pair| (pair[0], pair[1])).unzip();

        // This is the peak, so a tight heap has little other room. For the allocators that walk a
        // list: a thousand holes that cannot merge, and requests that fit only the highest.
        self.free(even);
        let sizes = [296; 64].into_iter().chain([264; 1_000]);
        let refills: Vec<u64> = sizes.map(|size| self.alloc(size, DEFAULT_ALIGN)).collect();

        // Tiny blocks use up what room there is, and then split the ballast: the deepest split of
        // a buddy, and the longest chain of merges.
        self.free([ballast]);
        let tiny: Vec<u64> = (0..2_000).map(|_| self.alloc(8, DEFAULT_ALIGN)).collect();
        self.free(tiny);

        // Frees whose neighbours are far down the list.
        self.free(refills.into_iter().rev().chain(odd));
        self.few_blocks();
    }

    /// Few blocks of widely spread sizes and alignments, for the constant-time allocators: most
    /// lists hold one block or none, so calls split, merge and update bitmaps all at once.
    fn few_blocks(&mut self) {
        let mut live: Vec<u64> = Vec::new();
        for _ in 0..12_000 {
            let bits = self.rng.u32(1..=12);
            let size = self.rng.u64(1..=1 << bits);
            if self.rng.usize(8..40) > live.len() {
                let align = if self.rng.bool() { DEFAULT_ALIGN } else { 1 << self.rng.u32(..=9) };
                live.push(self.alloc(size, align));
                continue;
            }
            let index = self.rng.usize(..live.len());
            match self.rng.u32(..4) {
                0 => self.realloc(live[index], size),
                _ => self.free([live.swap_remove(index)]),
            }
        }
        self.free(live);
    }
}
