//! A replay of nothing but the calls, for the host to watch instruction by instruction.

use core::arch::naked_asm;

use steadyheap_replay::wire::Job;
use steadyheap_replay::{Call, Kind, Op, Subject};

use crate::files::Reader;

/// A block, with its size and alignment.
pub struct Live(*mut u8, usize, usize);

/// # Safety
///
/// `heap` has the job's bytes, and nothing else uses them or the subject. The job has passed the
/// checks of a replay, so each of its calls is valid and succeeds.
pub unsafe fn replay(
    subject: &Subject,
    heap: *mut u8,
    job: Job,
    live: &mut [Live],
    input: &mut Reader,
) {
    // SAFETY: by the contract.
    assert!(unsafe { (subject.reset)(heap, job.heap_bytes as usize) });
    for _ in 0..job.ops {
        let op = Op::decode(input.words());
        let (slot, new_size) = (&mut live[op.slot as usize], op.size as usize);
        if op.kind == Kind::Alloc {
            *slot = Live(core::ptr::null_mut(), new_size, 1 << op.align_log2);
        }
        let Live(block, size, align) = *slot;
        let call =
            Call { kind: op.kind, block, size, align, new_size, set: op.set.map(usize::from) };
        // SAFETY: by the contract.
        *slot = Live(unsafe { call.on(subject) }, new_size, align);
        call_returned(slot.0);
    }
}

#[unsafe(naked)]
#[unsafe(no_mangle)]
extern "C" fn call_returned(_block: *mut u8) {
    naked_asm!("bx lr");
}
