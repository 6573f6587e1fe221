// Written by `steadyheap plan`. Do not edit.
// The plan takes 12*n+8 bytes.
// For n = 1000 that is 12,008 bytes, 0.00% above the peak of 12,008 live bytes.

/// The plan for the length `N`, for `steadyheap_plan::heap!`, and the shape of its memory.
#[repr(C, align(8))]
pub struct Plan<const N: usize>([[u8; 12]; N], [u8; 8]);

// SAFETY: `steadyheap plan` has checked the table.
unsafe impl<const N: usize> steadyheap_plan::Plan for Plan<N> {
    type Memory = Self;
    const STEPS: &'static [steadyheap_plan::Step] = {
        use steadyheap_plan::Step;
        assert!(matches!(N, 1..=178956969), "N must be from 1 to 178956969");
        &[
            Step::alloc(8, (8*N as i64-8) as u32, -8),
            Step::repeat(0, N as u32, 2),
            Step::alloc(12, (12*N as i64-4) as u32, -12),
            Step::free((8*N as i64-8) as u32, -8),
            Step::repeat(2, N as u32, 5),
            Step::free((12*N as i64-4) as u32, -12),
            Step::repeat(5, N as u32, 7),
            Step::end(7),
        ]
    };
}
