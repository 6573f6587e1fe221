//! The order in which statics are asked to lend.

use crate::lender::{Lender, Lenders};
use crate::rank::Rank;

/// The lenders of a list, by rank.
pub(crate) struct InOrder {
    first: Option<&'static Lender>,
    /// Only counts. Other contexts may change the ranks meanwhile, so those alone might never end it.
    turns: Lenders,
    last: Option<Rank>,
}

impl InOrder {
    pub(crate) fn new(first: Option<&'static Lender>) -> Self {
        Self { first, turns: Lender::all_from(first), last: None }
    }
}

impl Iterator for InOrder {
    type Item = &'static Lender;

    fn next(&mut self) -> Option<&'static Lender> {
        self.turns.next()?;
        let (mut best, mut found) = (None::<Rank>, None);
        for lender in Lender::all_from(self.first) {
            let rank = lender.rank();
            let is_past = matches!(&self.last, Some(last) if !last.is_before(&rank));
            if !is_past && !matches!(&best, Some(best) if best.is_before(&rank)) {
                (best, found) = (Some(rank), Some(lender));
            }
        }
        self.last = best;
        found
    }
}
