//! The second bound of allocating, which leaves out the requests that are *over-aligned*: those with
//! an alignment above 8. `tlsf` searches longer for them, in functions that no other request calls.

use crate::assumptions::Assumptions;
use crate::bound::Analysis;
use crate::heap::Heaps;

/// The highest alignment for which the second bound holds.
pub const LOW_ALIGN: u32 = 8;

impl Heaps {
    /// What to assume for the second bound of a function, given its analysis under `stated`.
    /// `None` if it runs no code that is only for over-aligned requests, and so has one bound.
    pub fn without_over_aligned(
        &self,
        whole: &Analysis,
        stated: &Assumptions,
    ) -> Option<Assumptions> {
        self.over_aligned.iter().any(|&entry| whole.runs(entry)).then(|| {
            let mut assumptions = stated.clone();
            assumptions.leave_out(
                &self.over_aligned,
                "from a bound for alignments up to 8, each request that reaches tlsf with a higher one",
            );
            assumptions
        })
    }
}
