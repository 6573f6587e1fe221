//! One plan for every length `n`.
//!
//! A family's blocks lie at a base plus a stride times their index. Families are stacked: elimination
//! tells how far one must lie above another so that no two blocks that meet in time overlap. A local
//! search picks the order, and each stride's direction. A family with fixed offsets takes its turn
//! too, in an order that leaves it room.

use std::time::Instant;

use anyhow::{Context, Result, anyhow, bail, ensure};
use fastrand::Rng;

use crate::affine::Affine;
use crate::block::{self, Block};
use crate::family::Family;
use crate::gcd::gcd;
use crate::plan::{self, OUR_FAULT};
use crate::shape::{Shapes, Terms};
use crate::table::Call;
use crate::table::{self, Step};
use crate::verify::{verify, verify_table};

const INSTEAD: &str = "plan for one length instead, with --length";
const MAX_FAMILIES: usize = 32;
const MAX_GAPS: usize = 64;
/// The checks of one plan look at about this many blocks at most.
const MAX_CHECKED: i64 = 20_000_000;

/// A checked plan for every `n` from 1.
pub struct GeneralPlan {
    /// The offset of each family's block `i`.
    pub seats: Vec<Affine>,
    /// The memory.
    pub bytes: Affine,
    /// A length, and the most bytes that are then live at once.
    pub sample: (i64, u64),
    /// The least `n` for which one table holds, and that table as it is for `n` = 0 and 1, from which
    /// its numbers go on linearly. Or why there is none.
    pub table: Result<(i64, [Vec<Step>; 2])>,
}

/// Each family with the index of its stride, from the bottom.
type Order = Vec<(usize, usize)>;

struct Stacker<'a> {
    families: &'a [Family],
    strides: Vec<Vec<i64>>,
    /// By the lower family and its stride, and then the upper one and its stride.
    clearances: Vec<[Vec<[Option<Affine>; 3]>; 3]>,
}

impl<'a> Stacker<'a> {
    fn new(families: &'a [Family]) -> Result<Self> {
        let strides: Vec<Vec<i64>> = families.iter().map(Family::strides).collect();
        let mut clearances =
            vec![[(); 3].map(|()| vec![[None; 3]; families.len()]); families.len()];
        let all = || {
            strides
                .iter()
                .enumerate()
                .flat_map(|(at, its)| (0..its.len()).map(move |way| (at, way)))
        };
        for ((low, a), (high, b)) in all().flat_map(|low| all().map(move |high| (low, high))) {
            clearances[low][a][high][b] =
                families[low].clearance(strides[low][a], &families[high], strides[high][b])?;
        }
        Ok(Self { families, strides, clearances })
    }

    /// `None` if a fixed family is in the way of one below it.
    fn stack(&self, order: &Order) -> Option<(Vec<Affine>, Affine)> {
        let (mut seats, mut bytes) = (vec![Affine::default(); order.len()], Affine::default());
        for (rank, &(at, way)) in order.iter().enumerate() {
            let (family, stride) = (&self.families[at], self.strides[at][way]);
            let span = (family.count - 1.into()) * stride;
            let above = |&(low, its): &(usize, usize)| {
                Some(Affine { per_i: 0, ..seats[low] } + self.clearances[low][its][at][way]?)
            };
            let base = if let Some(seat) = family.offset() {
                let base = Affine { per_i: 0, ..seat };
                let free = order[..rank].iter().filter(|it| self.families[it.0].offset().is_none());
                free.filter_map(above).all(|floor| base.envelope(floor) == base).then_some(base)?
            } else {
                let floor = (span * -i64::from(stride < 0)).envelope(0.into());
                let base = order[..rank].iter().filter_map(above).fold(floor, Affine::envelope);
                let [first, slope] = [base.at(1, 0), base.per_n]
                    .map(|it| (it as u64).next_multiple_of(family.align) as i64);
                Affine::through(1, first, first + slope)
            };
            bytes =
                bytes.envelope(base + span * i64::from(stride > 0) + (family.size as i64).into());
            seats[at] = Affine { per_i: stride, ..base };
        }
        Some((seats, bytes))
    }

    /// The least memory for a large `n`.
    fn best(&self, deadline: Instant) -> (Vec<Affine>, Affine) {
        let (count, mut rng) = (self.families.len(), Rng::with_seed(1));
        let cost = |order: &Order| {
            self.stack(order).map_or((i64::MAX, 0), |(_, bytes)| (bytes.per_n, bytes.constant))
        };
        let mut best: Order = (0..count).map(|at| (at, 0)).collect();
        best.sort_by_key(|&(at, _)| self.families[at].offset().is_none());
        let mut order = best.clone();
        for _ in (0..20).take_while(|_| Instant::now() < deadline) {
            for _ in 0..100 * count {
                let mut trial = order.clone();
                for _ in 0..rng.usize(1..4) {
                    let (at, _) = trial.remove(rng.usize(..count));
                    trial.insert(rng.usize(..count), (at, rng.usize(..self.strides[at].len())));
                }
                if cost(&trial) <= cost(&order) {
                    order = trial;
                }
            }
            if cost(&order) < cost(&best) {
                best = order.clone();
            }
            rng.shuffle(&mut order);
        }
        self.stack(&best).expect("the first order has the fixed families at the bottom")
    }

    /// Two families with fixed offsets that are not proven to keep apart for every `n`.
    fn doubtful_pair(&self) -> Option<[usize; 2]> {
        let fixed =
            || (0..self.families.len()).filter_map(|at| Some((at, self.families[at].offset()?)));
        let is_below = |(low, seat): (usize, Affine), (high, other): (usize, Affine)| {
            let distance = Affine { per_i: 0, ..other - seat };
            self.clearances[low][0][high][0]
                .is_none_or(|least| distance.envelope(least) == distance)
        };
        let mut pairs =
            fixed().flat_map(|a| fixed().filter(move |b| a.0 <= b.0).map(move |b| (a, b)));
        let (a, b) = pairs.find(|&(a, b)| {
            let (first, second) = (&self.families[a.0], &self.families[b.0]);
            !is_below(a, b) && !is_below(b, a) && first.may_overlap(a.1, second, b.1)
        })?;
        Some([a.0, b.0])
    }
}

/// Plans for every `n`, and checks the result for each `n` up to well past the last at which the order
/// of the families' ends can change. The deadline ends the search, and not the check.
pub fn plan_families(families: &[Family], deadline: Instant) -> Result<GeneralPlan> {
    ensure!(
        families.len() <= MAX_FAMILIES,
        "with `n`, the limit is {MAX_FAMILIES} rows: {INSTEAD}"
    );
    let gaps: usize = families.iter().map(|it| it.gaps().len()).sum();
    ensure!(gaps <= MAX_GAPS, "with `n`, the limit is {MAX_GAPS} gaps: {INSTEAD}");
    let times = || families.iter().flat_map(|it| it.times().map(|time| (time, it.count)));
    let is_small = |(time, count): (Affine, Affine)| {
        [time, count].iter().all(|it| {
            [it.constant, it.per_n, it.per_i].iter().all(|it| it.unsigned_abs() <= 1 << 20)
        })
    };
    let has_small_blocks = families.iter().all(|it| {
        let steps = it
            .offset()
            .map_or(0, |seat| seat.per_n.abs().max(seat.per_i.abs().saturating_mul(256)));
        it.size.max(it.align) <= 1 << 24 && steps <= 1 << 36
    });
    ensure!(
        times().all(is_small) && has_small_blocks,
        "the numbers are too large to plan for every n: {INSTEAD}"
    );
    let reach = times()
        .map(|(time, count)| time.constant.abs() + time.per_i.abs() * (count.constant.abs() + 1));
    let cycle = times()
        .map(|(time, _)| time.per_i.unsigned_abs().max(1))
        .fold(1, |all, it| (all / gcd(all, it) * it).min(1 << 20));
    let settled = 2 * reach.max().unwrap_or(0) + 256;
    let last = settled + 2 * cycle as i64;
    let checked =
        |it: &Family| it.count.at(last.min(1 << 30), 0).saturating_mul(1 + it.gaps().len() as i64);
    let work = families.iter().map(checked).fold(0, i64::saturating_add).max(1);
    ensure!(
        work.saturating_mul(last) <= MAX_CHECKED,
        "the constants are too large to check for every n: {INSTEAD}"
    );

    let stacker = Stacker::new(families)?;
    let (seats, bytes) = stacker.best(deadline);
    let members = |n: i64| {
        families.iter().flat_map(move |family| (0..family.count.at(n, 0)).map(move |i| (family, i)))
    };
    let has_terms = families.iter().any(|it| it.terms.is_some());
    let blocks = |n: i64| -> Result<(Vec<Block>, Vec<Terms>)> {
        let terms = members(n).filter(|_| has_terms).map(|(family, i)| family.terms_of(n, i));
        Ok((families.iter().flat_map(|it| it.blocks(n)).collect(), terms.collect::<Result<_>>()?))
    };
    if let Some(pair) = stacker.doubtful_pair() {
        for n in 1..=last {
            let (blocks, terms) = blocks(n)?;
            if let Some(clash) = plan::fixed_clash(Shapes { blocks: &blocks, terms: &terms }) {
                let ids: Vec<String> = members(n).map(|(it, i)| it.id_of(i).to_string()).collect();
                bail!("for n = {n}, {}", plan::explain(&clash, |block| ids[block].clone()));
            }
        }
        let [first, second] = pair.map(|at| steadyheap_trace::quoted(&families[at].id));
        bail!("the fixed offsets of {first} and {second} may clash for some n: {INSTEAD}");
    }
    let calls = |n: i64| -> Result<Vec<Call>> {
        let place = |(family, &seat): (&Family, &Affine)| {
            (0..family.count.at(n, 0)).map(move |i| seat.at(n, i) as u64)
        };
        let ((blocks, terms), offsets) =
            (blocks(n)?, families.iter().zip(&seats).flat_map(place).collect::<Vec<u64>>());
        verify(&blocks, &terms, &offsets, bytes.at(n, 0) as u64).context(OUR_FAULT)?;
        let call = |it: &block::Event| {
            (if it.allocates { blocks[it.block].size } else { 0 }, offsets[it.block])
        };
        Ok(block::events(&blocks).iter().map(call).collect())
    };
    let known = [table::once(&calls(settled)?, None), table::once(&calls(settled + 1)?, None)];
    let at = |n: i64| extrapolate(&known, n - settled);
    let mut least: i64 = 1;
    for n in 1..=last {
        let calls = calls(n)?;
        if at(n).is_none_or(|steps| verify_table(&steps, &calls, bytes.at(n, 0) as u64).is_err()) {
            least = n + 1;
        }
    }
    let table = match at(0).zip(at(1)) {
        _ if gaps > 0 => Err(anyhow!("the allocator cannot follow a plan with gaps")),
        Some(steps) if least <= settled => Ok((least, steps.into())),
        _ => Err(anyhow!("the order of the calls has no one form for every n: {INSTEAD}")),
    };
    let (blocks, terms) = blocks(1000)?;
    let sample = (1000, Shapes { blocks: &blocks, terms: &terms }.peak_live());
    Ok(GeneralPlan { seats, bytes, sample, table })
}

/// The table that is `by` past the first, if both have one form.
fn extrapolate([first, second]: &[Vec<Step>; 2], by: i64) -> Option<Vec<Step>> {
    let step = |(&first, &second): (&Step, &Step)| {
        let (mut step, mut other) = (first, second);
        if let (Step::Call { offset: a, .. }, Step::Call { offset: b, .. })
        | (Step::Repeat { rounds: a, .. }, Step::Repeat { rounds: b, .. }) =
            (&mut step, &mut other)
        {
            *a += (*b - *a) * by;
            *b = *a;
        }
        (step == other).then_some(step)
    };
    (first.len() == second.len()).then(|| first.iter().zip(second).map(step).collect())?
}
