//! One plan for every length `n`.
//!
//! A family's blocks lie at a base plus a stride times their index. Families are stacked: elimination
//! tells how far one must lie above another so that no two blocks that meet in time overlap. A local
//! search picks the order, and each stride's direction.

use anyhow::{Context, Result, anyhow, ensure};
use fastrand::Rng;

use crate::affine::Affine;
use crate::eliminate::{self, D, I, Inequality, J, sum, term};
use crate::plan::OUR_FAULT;
use crate::problem::{self, Block, gcd};
use crate::table::{self, Step};
use crate::verify::{Call, verify, verify_table};

const MAX_FAMILIES: usize = 32;
/// The checks of one plan look at about this many blocks at most.
const MAX_CHECKED: i64 = 20_000_000;

/// The blocks `i = 0` to `count - 1` of one row of a file.
#[derive(Clone, Debug)]
pub struct Family {
    /// Its name.
    pub id: String,
    /// When block `i` is allocated.
    pub lower: Affine,
    /// When it is freed.
    pub upper: Affine,
    /// Of each block.
    pub size: u64,
    /// Of each block.
    pub align: u64,
    /// Without `i`, and not negative for any `n` from 1.
    pub count: Affine,
}

impl Family {
    pub(crate) fn blocks(&self, n: i64) -> impl Iterator<Item = Block> {
        let &Self { lower, upper, size, align, .. } = self;
        (0..self.count.at(n, 0)).map(move |i| Block {
            lower: lower.at(n, i),
            upper: upper.at(n, i),
            size,
            align,
        })
    }

    fn has(&self, index: usize) -> [Inequality; 2] {
        let i = Affine { per_i: 1, ..Affine::default() };
        [term(i, index), term(self.count - i - 1.into(), index)]
    }

    /// Whether some block may end before it begins.
    pub(crate) fn may_be_reversed(&self) -> bool {
        eliminate::is_possible(
            [&self.has(I)[..], &[term(self.lower - self.upper - 1.into(), I)]].concat(),
        )
    }

    /// Its block `i` lives together with block `j` of `other`.
    fn meets(&self, other: &Self) -> Vec<Inequality> {
        let before = |a: &Self, at: usize, b: &Self, other: usize| {
            sum(term(b.upper - 1.into(), other), term(a.lower * -1, at))
        };
        [self.has(I), other.has(J), [before(self, I, other, J), before(other, J, self, I)]].concat()
    }

    /// Upwards and downwards, or in place if no two of its blocks meet.
    fn strides(&self) -> Vec<i64> {
        let step = self.size.next_multiple_of(self.align) as i64;
        let has_pair = eliminate::is_possible([self.meets(self), vec![[-1, 1, 0, 0, -1]]].concat());
        if has_pair { vec![step, -step] } else { vec![0, step, -step] }
    }

    /// How far the base of `above` must lie above its own, if they ever meet.
    fn clearance(&self, stride: i64, above: &Self, above_stride: i64) -> Result<Option<Affine>> {
        let mut rows = self.meets(above);
        if self.size == 0 || above.size == 0 || !eliminate::is_possible(rows.clone()) {
            return Ok(None);
        }
        let mut reach: Inequality = [stride.into(), (-above_stride).into(), 0, 0, self.size.into()];
        reach[D] = -1;
        rows.push(reach);
        eliminate::upper_bound(rows)
            .map(Some)
            .context("the numbers are too large to plan for every n")
    }
}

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

    fn stack(&self, order: &Order) -> (Vec<Affine>, Affine) {
        let (mut seats, mut bytes) = (vec![Affine::default(); order.len()], Affine::default());
        for (rank, &(at, way)) in order.iter().enumerate() {
            let (family, stride) = (&self.families[at], self.strides[at][way]);
            let span = (family.count - 1.into()) * stride;
            let above = |&(low, its): &(usize, usize)| {
                Some(Affine { per_i: 0, ..seats[low] } + self.clearances[low][its][at][way]?)
            };
            let floor = (span * -i64::from(stride < 0)).envelope(0.into());
            let base = order[..rank].iter().filter_map(above).fold(floor, Affine::envelope);
            let [first, slope] = [base.at(1, 0), base.per_n]
                .map(|it| (it as u64).next_multiple_of(family.align) as i64);
            let base = Affine::through(1, first, first + slope);
            bytes =
                bytes.envelope(base + span * i64::from(stride > 0) + (family.size as i64).into());
            seats[at] = Affine { per_i: stride, ..base };
        }
        (seats, bytes)
    }

    /// The least memory for a large `n`.
    fn best(&self) -> (Vec<Affine>, Affine) {
        let (count, mut rng) = (self.families.len(), Rng::with_seed(1));
        let cost = |order: &Order| {
            let (_, bytes) = self.stack(order);
            (bytes.per_n, bytes.constant)
        };
        let mut best: Order = (0..count).map(|at| (at, 0)).collect();
        let mut order = best.clone();
        for _ in 0..20 {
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
        self.stack(&best)
    }
}

/// Plans for every `n`, and checks the result for each `n` up to well past the last at which the order
/// of the families' ends can change.
pub fn plan_families(families: &[Family]) -> Result<GeneralPlan> {
    const INSTEAD: &str = "plan for one length instead, with --length";
    ensure!(
        families.len() <= MAX_FAMILIES,
        "with `n`, the limit is {MAX_FAMILIES} rows: {INSTEAD}"
    );
    let times = || families.iter().flat_map(|it| [(it.lower, it.count), (it.upper, it.count)]);
    let is_small = |(time, count): (Affine, Affine)| {
        [time, count].iter().all(|it| {
            [it.constant, it.per_n, it.per_i].iter().all(|it| it.unsigned_abs() <= 1 << 20)
        })
    };
    let has_small_blocks = families.iter().all(|it| it.size.max(it.align) <= 1 << 24);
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
    let work = families
        .iter()
        .fold(0_i64, |all, it| all.saturating_add(it.count.at(last.min(1 << 30), 0)));
    ensure!(
        work.saturating_mul(last) <= MAX_CHECKED,
        "the constants are too large to check for every n: {INSTEAD}"
    );

    let (seats, bytes) = Stacker::new(families)?.best();
    let blocks =
        |n: i64| -> Vec<Block> { families.iter().flat_map(|family| family.blocks(n)).collect() };
    let calls = |n: i64| -> Result<Vec<Call>> {
        let place = |(family, &seat): (&Family, &Affine)| {
            (0..family.count.at(n, 0)).map(move |i| seat.at(n, i) as u64)
        };
        let (blocks, offsets) =
            (blocks(n), families.iter().zip(&seats).flat_map(place).collect::<Vec<u64>>());
        verify(&blocks, &offsets, bytes.at(n, 0) as u64).context(OUR_FAULT)?;
        let call = |it: &problem::Event| {
            (if it.allocates { blocks[it.block].size } else { 0 }, offsets[it.block])
        };
        Ok(problem::events(&blocks).iter().map(call).collect())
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
        Some(steps) if least <= settled => Ok((least, steps.into())),
        _ => Err(anyhow!("the order of the calls has no one form for every n: {INSTEAD}")),
    };
    let sample = (1000, problem::peak_live(&blocks(1000)));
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
