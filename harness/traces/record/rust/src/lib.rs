//! The heap of the recorded programs.
#![no_std]

use semihosting::fs::File;
use semihosting::io::Write;
use semihosting::process;
use steadyheap_firmware as _;
use steadyheap_record::{Buffer, Recorder};
use steadyheap_tlsf::ArrayHeap;

/// So roomy that no request fails. A trace then does not depend on the allocator.
#[global_allocator]
static HEAP: Recorder<ArrayHeap<{ 1 << 20 }>, Buffer<32768>> =
    Recorder::new(ArrayHeap::new(), Buffer::new());

/// Runs `job`, writes its calls to `calls.rec` on the host, and ends the emulation.
pub fn record(job: fn()) -> ! {
    job();
    let mut file = File::create(c"calls.rec").unwrap();
    HEAP.drain(|bytes| file.write_all(bytes).unwrap());
    process::exit(i32::from(HEAP.lost() > 0))
}
