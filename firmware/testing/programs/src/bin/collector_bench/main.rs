//! Measures the collector beside gc-arena. Needs an MPS2 board under QEMU, with the clock tied to
//! instructions. At build time, `STEADYHEAP_FRAMES` sets the number of frames.
#![no_std]
#![no_main]

mod ours;
mod theirs;

use core::mem::MaybeUninit;

use semihosting::{println, process};
use steadyheap_test_programs::stopwatch::instructions;

const MOST_BYTES: usize = 48 << 10;
const GRAIN: usize = 32;

/// Whether all frames fit into the memory.
type Trial = fn(&'static mut [MaybeUninit<u8>], &mut Meter) -> bool;

#[derive(Default)]
struct Meter {
    frames: u32,
    /// The stopwatch's own instructions; none while only memory is measured.
    bias: Option<u32>,
    collisions: u32,
    in_frames: u64,
    in_pauses: u64,
    longest_pause: u32,
}

impl Meter {
    fn time<R>(&self, mut f: impl FnMut() -> R) -> (R, u32) {
        let Some(bias) = self.bias else { return (f(), 0) };
        let mut result = None;
        let count = instructions(&mut || result = Some(f()));
        (result.unwrap(), count - bias)
    }

    fn frame(&mut self, f: impl FnMut() -> Option<u32>) -> bool {
        let (collisions, count) = self.time(f);
        self.in_frames += u64::from(count);
        self.collisions += collisions.unwrap_or(0);
        collisions.is_some()
    }

    fn pause<R>(&mut self, f: impl FnMut() -> R) -> R {
        let (result, count) = self.time(f);
        self.in_pauses += u64::from(count);
        self.longest_pause = self.longest_pause.max(count);
        result
    }
}

fn run(trial: Trial, bytes: usize, frames: u32, bias: Option<u32>) -> Option<Meter> {
    static mut MEMORY: [u64; MOST_BYTES / 8] = [0; MOST_BYTES / 8];
    let mut meter = Meter { frames, bias, ..Meter::default() };
    // SAFETY: the trial before has dropped all that it had there.
    let memory = unsafe { core::slice::from_raw_parts_mut((&raw mut MEMORY).cast(), bytes) };
    trial(memory, &mut meter).then_some(meter)
}

/// Bisects on the first frames, and then grows the heap until all pass.
fn least_bytes(trial: Trial, frames: u32) -> usize {
    let (mut low, mut high) = (1024, MOST_BYTES);
    while high - low > GRAIN {
        let middle = low.midpoint(high).next_multiple_of(GRAIN);
        *if run(trial, middle, frames.min(500), None).is_some() { &mut high } else { &mut low } =
            middle;
    }
    (high..).step_by(GRAIN).find(|&bytes| run(trial, bytes, frames, None).is_some()).unwrap()
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let frames: u32 = option_env!("STEADYHEAP_FRAMES").map_or(20, |frames| frames.parse().unwrap());
    let bias = instructions(&mut || ());
    let least = |trial: Trial| least_bytes(trial, frames);
    // The size of the steps does not change what is free when a frame begins.
    let our_memory = (ours::CONTROL_BYTES, least(ours::run::<64>));
    let their_memory = (theirs::CONTROL_BYTES, least(theirs::whole_cycles));
    let rows: [(&str, Trial, (usize, usize)); 5] = [
        ("ours, 1 unit a step", ours::run::<1>, our_memory),
        ("ours, 64 units a step", ours::run::<64>, our_memory),
        ("gc-arena, least steps", theirs::least_steps, their_memory),
        ("gc-arena, whole cycles", theirs::whole_cycles, their_memory),
        ("gc-arena, default pacing", theirs::paced, (theirs::CONTROL_BYTES, least(theirs::paced))),
    ];
    for (name, trial, (control, heap)) in rows {
        let ram = control + heap;
        let Meter { collisions, in_frames, in_pauses, longest_pause, .. } =
            run(trial, heap, frames, Some(bias)).unwrap();
        let [mutator, collector] = [in_frames, in_pauses].map(|count| count / u64::from(frames));
        println!(
            "{name}: ram {ram} mutator {mutator} collector {collector} pause {longest_pause} collisions {collisions}"
        );
    }
    process::exit(0)
}
