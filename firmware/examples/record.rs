//! A sensor's firmware records its allocations, to `sensor.rec` on the host.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Write as _;

use cortex_m_rt::entry;
use semihosting::fs::File;
use semihosting::io::Write;
use semihosting::{println, process};
use steadyheap_firmware as _;
use steadyheap_record::{Buffer, Recorder};
use steadyheap_tlsf::ArrayHeap;

#[global_allocator]
static HEAP: Recorder<ArrayHeap<10240>, Buffer<128>> =
    Recorder::new(ArrayHeap::new(), Buffer::new());

#[entry]
fn main() -> ! {
    let mut file = File::create(c"sensor.rec").unwrap();
    let mut channels: BTreeMap<u32, Vec<u16>> = BTreeMap::new();
    let mut outbox: VecDeque<String> = VecDeque::new();
    let mut noise = 1_u32;
    for round in 0..600_u32 {
        noise = noise.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let (channel, burst) = (noise >> 28, 1 + (noise >> 20) % 12);
        let samples = channels.entry(channel).or_default();
        samples.extend((0..burst).map(|index| (noise >> index) as u16));
        if samples.len() > 30 {
            let mut message = String::new();
            write!(message, "{channel}: {:?}", channels.remove(&channel)).unwrap();
            outbox.push_back(message);
        }
        // The radio is up only now and then.
        if round % 120 > 70 {
            outbox.pop_front();
        }
        HEAP.drain(|bytes| file.write_all(bytes).unwrap());
    }
    println!("wrote sensor.rec; {} records lost", HEAP.lost());
    process::exit(i32::from(HEAP.lost() > 0))
}
