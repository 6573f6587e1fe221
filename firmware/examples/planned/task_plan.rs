// Written by `steadyheap plan`. Do not edit.
// The plan takes 576 bytes, 0.00% above the peak of 576 live bytes.
// No plan takes less.
// From call 31, every 8 calls repeat for ever.
// The table has 37 steps of 12 bytes.

/// The plan, for `steadyheap_plan::heap!`, and the shape of its memory.
#[repr(C, align(8))]
pub struct Plan([u8; 576]);

// SAFETY: `steadyheap plan` has checked the table.
unsafe impl steadyheap_plan::Plan for Plan {
    type Memory = Self;
    const STEPS: &'static [steadyheap_plan::Step] = {
        use steadyheap_plan::Step;
        &[
            Step::alloc(256, 0, 0),
            Step::alloc(64, 256, 64),
            Step::alloc(128, 320, 64),
            Step::free(320, 64),
            Step::alloc(16, 320, 64),
            Step::free(320, 64),
            Step::alloc(48, 320, 64),
            Step::free(320, 64),
            Step::repeat(1, 3, 9),
            Step::free(256, 64),
            Step::alloc(64, 256, 64),
            Step::alloc(128, 448, 0),
            Step::free(448, 0),
            Step::alloc(16, 448, 0),
            Step::free(448, 0),
            Step::alloc(48, 448, 0),
            Step::free(448, 0),
            Step::repeat(9, 3, 18),
            Step::free(256, 0),
            Step::alloc(64, 256, 64),
            Step::alloc(128, 448, 0),
            Step::free(448, 0),
            Step::alloc(16, 448, 0),
            Step::free(448, 0),
            Step::alloc(48, 448, 0),
            Step::free(448, 0),
            Step::free(320, 64),
            Step::repeat(19, 2, 28),
            Step::alloc(64, 384, 0),
            Step::alloc(128, 448, 0),
            Step::free(448, 0),
            Step::alloc(16, 448, 0),
            Step::free(448, 0),
            Step::alloc(48, 448, 0),
            Step::free(448, 0),
            Step::free(256, 0),
            Step::repeat(19, 1, 19),
        ]
    };
}
