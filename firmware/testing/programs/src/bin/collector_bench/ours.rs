//! The detector on our collector.

#[path = "../../../../../examples/collision-detector/detector.rs"]
#[allow(dead_code, reason = "the example checks the results")]
mod detector;
#[path = "../../../../../examples/collision-detector/gc.rs"]
mod gc;

use core::mem::MaybeUninit;

use steadyheap_collector::{Progress, Root};

use crate::Meter;

pub const CONTROL_BYTES: usize = size_of::<gc::Domain>();

/// A whole cycle after each frame, in steps of `BUDGET`.
pub fn run<const BUDGET: usize>(memory: &'static mut [MaybeUninit<u8>], meter: &mut Meter) -> bool {
    let domain = gc::Domain::empty();
    domain.init(memory).unwrap();
    domain.set_root(|m| Root::new(m, detector::Sky::new(m)?)).is_ok()
        && (0..meter.frames).all(|frame| {
            let is_done = meter.frame(|| domain.mutate(|m, sky| sky.frame(m, frame)).ok());
            while meter.pause(|| domain.step(BUDGET)) == Progress::Working {}
            is_done
        })
}
