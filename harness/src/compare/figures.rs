//! The figures of one allocator on one trace, and over all traces.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use steadyheap_bound::{Count, LOW_ALIGN};
use steadyheap_replay::{Kind, Op, Subject};

use super::profile::Profile;
use crate::jobs;
use crate::machine::{Bounds, KIND_NAMES};

pub const KINDS: [Kind; 3] = [Kind::Alloc, Kind::Free, Kind::Realloc];

/// The cost of one kind of call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    pub calls: usize,
    pub mean: f64,
    pub p99: u32,
    pub max: u32,
}

impl Cost {
    /// One for each of [`KINDS`] that occurs. `costs` belong to the first of `ops`.
    pub fn by_kind(ops: &[Op], costs: &[u32]) -> [Option<Self>; 3] {
        KINDS.map(|kind| {
            let own = ops.iter().zip(costs).filter(|(op, _)| op.kind == kind);
            Self::of(own.map(|(_, &cost)| cost))
        })
    }

    /// Only the dearest hundredth is held, since there may be 100 million.
    fn of(costs: impl IntoIterator<Item = u32, IntoIter: Clone>) -> Option<Self> {
        let costs = costs.into_iter();
        let (calls, sum) =
            costs.clone().fold((0, 0), |(calls, sum), it| (calls + 1, sum + u64::from(it)));
        let mut dearest = BinaryHeap::from(vec![Reverse(0_u32); calls / 100 + 1]);
        for cost in costs {
            let mut least = dearest.peek_mut()?;
            if cost > least.0 {
                *least = Reverse(cost);
            }
        }
        let (max, p99) = (dearest.iter().min()?.0, dearest.peek()?.0);
        (calls > 0).then(|| Self { calls, mean: sum as f64 / calls as f64, p99, max })
    }

    /// Each trace weighs the same in the mean. The percentile is the highest of the traces'.
    fn over(costs: &[Self]) -> Option<Self> {
        Some(Self {
            calls: costs.iter().map(|cost| cost.calls).sum(),
            max: costs.iter().map(|cost| cost.max).max()?,
            p99: costs.iter().map(|cost| cost.p99).max()?,
            mean: costs.iter().map(|cost| cost.mean).sum::<f64>() / costs.len() as f64,
        })
    }
}

/// A static bound, and the dearest of the calls that it is for.
#[derive(Clone, Copy)]
pub struct Worst {
    /// In instructions, and in cycles.
    pub seen: [Option<u32>; 2],
    pub bound: Option<Count>,
}

impl Worst {
    /// Of the allocations with an alignment up to 8. The costs belong to the first of `ops`.
    pub fn of_low_align(bound: Count, ops: &[Op], instructions: &[u32], cycles: &[u32]) -> Self {
        let is_own = |op: &Op| op.kind == Kind::Alloc && 1 << op.align_log2 <= LOW_ALIGN;
        let seen = [instructions, cycles].map(|costs| {
            ops.iter().zip(costs).filter(|(op, _)| is_own(op)).map(|(_, &cost)| cost).max()
        });
        Self { seen, bound: Some(bound) }
    }

    fn with(self, other: Self) -> Self {
        Self { seen: [0, 1].map(|unit| self.seen[unit].max(other.seen[unit])), ..self }
    }

    /// The bound in instructions, and in cycles.
    pub fn limits(&self) -> [Option<u64>; 2] {
        [self.bound.map(|bound| bound.instructions), self.bound.map(|bound| bound.cycles)]
    }

    fn is_above_bound(&self) -> bool {
        let mut both = self.seen.into_iter().zip(self.limits());
        both.any(|(seen, limit)| seen.zip(limit).is_some_and(|(seen, it)| u64::from(seen) > it))
    }
}

/// A replay that served every request.
pub struct Fit {
    pub heap: u64,
    pub control: u64,
    pub placement: u32,
    pub calls: Calls,
    /// For `--html`.
    pub profile: Option<Profile>,
}

/// The costs of each of [`KINDS`].
#[derive(Clone, Copy, Default)]
pub struct Calls {
    /// In the machine's unit.
    pub measured: [Option<Cost>; 3],
    pub cycles: [Option<Cost>; 3],
    pub bounds: Option<Bounds>,
    /// Of the allocations with an alignment up to 8, if the allocator has a bound apart for those.
    pub low_align: Option<Worst>,
}

impl Calls {
    fn over(all: &[Self]) -> Self {
        let each = |pick: fn(&Self) -> [Option<Cost>; 3]| {
            [0, 1, 2].map(|kind| {
                Cost::over(&all.iter().filter_map(|calls| pick(calls)[kind]).collect::<Vec<Cost>>())
            })
        };
        Self {
            measured: each(|calls| calls.measured),
            cycles: each(|calls| calls.cycles),
            bounds: all.first().and_then(|calls| calls.bounds),
            low_align: all.iter().filter_map(|calls| calls.low_align).reduce(Worst::with),
        }
    }

    /// Of allocating and of freeing; `None` on a machine that derives no bounds.
    pub fn worst(&self) -> Option<[Worst; 2]> {
        let bounds = self.bounds?;
        Some([0, 1].map(|kind| Worst {
            seen: [self.measured[kind], self.cycles[kind]].map(|cost| cost.map(|cost| cost.max)),
            bound: bounds[kind],
        }))
    }

    /// Names a kind of call that cost more than its static bound.
    pub fn above_bound(&self) -> Option<&'static str> {
        let low_align = self.low_align.map(|worst| ("alloc with an alignment up to 8", worst));
        let mut all = KIND_NAMES.into_iter().zip(self.worst()?).chain(low_align);
        all.find(|(_, worst)| worst.is_above_bound()).map(|(name, _)| name)
    }
}

impl Fit {
    pub fn ram(&self) -> u64 {
        self.heap + self.control
    }
}

pub type Row<'a> = jobs::Row<'a, Fit>;

impl Row<'_> {
    /// RAM over peak live bytes.
    pub fn ratio(&self) -> Option<f64> {
        Some(self.fit.as_ref().ok()?.ram() as f64 / self.trace.peak_live as f64)
    }
}

/// One allocator over all traces.
pub struct Summary {
    pub subject: &'static Subject,
    /// The geometric mean of RAM over peak live bytes.
    pub ratio: f64,
    pub control: u64,
    pub calls: Calls,
}

impl Summary {
    /// `None` unless it ran every trace: a mean over fewer would not compare.
    pub fn of(subject: &'static Subject, rows: &[Row<'_>]) -> Option<Self> {
        let own = || rows.iter().filter(|row| row.subject.name == subject.name);
        let fits: Vec<&Fit> = own().map(|row| row.fit.as_ref().ok()).collect::<Option<_>>()?;
        let logs: f64 = own().filter_map(Row::ratio).map(f64::ln).sum();
        Some(Self {
            subject,
            ratio: (logs / fits.len() as f64).exp(),
            control: fits.first()?.control,
            calls: Calls::over(&fits.iter().map(|fit| fit.calls).collect::<Vec<Calls>>()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_above_either_bound_is_noticed() {
        let free = |cost| [None, Cost::of(vec![1, cost]), None];
        let bounds = Some([None, Some(Count { instructions: 10, cycles: 20 })]);
        let verdict = |instructions, cycles| {
            Calls { measured: free(instructions), cycles: free(cycles), bounds, low_align: None }
                .above_bound()
        };
        assert_eq!(
            [verdict(10, 20), verdict(11, 20), verdict(10, 21)],
            [None, Some("free"), Some("free")]
        );
    }

    #[test]
    fn only_an_allocation_with_a_low_alignment_is_held_to_the_tighter_bound() {
        let verdict = |kind, align_log2, instructions, cycles| {
            let ops = [Op { kind, slot: 0, size: 8, align_log2, set: None }];
            let bound = Count { instructions: 10, cycles: 20 };
            let low_align = Some(Worst::of_low_align(bound, &ops, &[instructions], &[cycles]));
            Calls { bounds: Some([None; 2]), low_align, ..Calls::default() }.above_bound().is_some()
        };
        assert!(verdict(Kind::Alloc, 3, 11, 20) && verdict(Kind::Alloc, 0, 10, 21));
        assert!(!verdict(Kind::Alloc, 3, 10, 20) && !verdict(Kind::Alloc, 4, 11, 21));
        assert!(!verdict(Kind::Realloc, 0, 11, 21));
    }

    #[test]
    fn the_percentile_is_by_nearest_rank() {
        let cost = Cost::of((1..=200).rev()).unwrap();
        assert_eq!(cost, Cost { calls: 200, mean: 100.5, p99: 198, max: 200 });
        for calls in [99, 100, 101, 1234] {
            assert_eq!(Cost::of(1..=calls).unwrap().p99, (calls * 99).div_ceil(100));
        }
        assert_eq!(Cost::of(vec![7]).unwrap().p99, 7);
        assert_eq!(Cost::of(vec![]), None);
    }
}
