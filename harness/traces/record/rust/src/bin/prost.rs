//! A gateway decodes the Protocol Buffers reports of 16 sensor nodes, keeps the latest of each, and
//! encodes batches for an uplink that is often down.
#![no_std]
#![no_main]

extern crate alloc;

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use fastrand::Rng;
use prost::Message;

const QUANTITIES: [&str; 5] = ["temperature", "humidity", "vibration.rms", "supply", "co2"];

#[derive(Clone, PartialEq, Message)]
struct Series {
    #[prost(string, tag = "1")]
    quantity: String,
    #[prost(sint32, repeated, tag = "2")]
    samples: Vec<i32>,
}

#[derive(Clone, PartialEq, Message)]
struct Report {
    #[prost(string, tag = "1")]
    node: String,
    #[prost(uint64, tag = "2")]
    time: u64,
    #[prost(message, repeated, tag = "3")]
    series: Vec<Series>,
    #[prost(btree_map = "string, string", tag = "4")]
    labels: BTreeMap<String, String>,
    #[prost(bytes = "vec", tag = "5")]
    crash_dump: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
struct Batch {
    #[prost(message, repeated, tag = "1")]
    reports: Vec<Report>,
}

/// The bytes that a node sends. They are made here, so these calls are in the trace too.
fn receive(rng: &mut Rng, time: u64) -> Vec<u8> {
    let mut report = Report { node: format!("node-{}", rng.u8(..16)), time, ..Report::default() };
    for quantity in &QUANTITIES[..rng.usize(1..=QUANTITIES.len())] {
        let samples = (0..rng.u8(1..40)).map(|_| rng.i32(-300..3000)).collect();
        report.series.push(Series { quantity: (*quantity).into(), samples });
    }
    if rng.u8(..4) == 0 {
        report.labels.insert("firmware".into(), format!("2.{}.{}", rng.u8(..12), rng.u8(..30)));
        report.labels.insert("site".into(), format!("hall {}, bay {}", rng.u8(1..4), rng.u8(..)));
    }
    if rng.u8(..16) == 0 {
        report.crash_dump = vec![0xa5; rng.usize(200..1200)];
    }
    report.encode_to_vec()
}

fn gateway() {
    let mut rng = Rng::with_seed(1);
    let mut latest: BTreeMap<String, Report> = BTreeMap::new();
    let (mut batch, mut outbox) = (Batch::default(), VecDeque::new());
    for time in 0..120 {
        let report = Report::decode(&*receive(&mut rng, time)).unwrap();
        latest.insert(report.node.clone(), report.clone());
        batch.reports.push(report);
        if batch.encoded_len() > 1400 {
            outbox.push_back(core::mem::take(&mut batch).encode_to_vec());
        }
        let is_uplink_up = time % 60 >= 45;
        if is_uplink_up {
            outbox.pop_front();
        }
    }
    assert_eq!(latest.len(), 16);
}

#[cortex_m_rt::entry]
fn main() -> ! {
    recordings::record(gateway)
}
