//! Fourier-Motzkin elimination, on whole numbers.

use crate::affine::Affine;
use crate::gcd::gcd;

/// The factors of `i`, `j`, `d` and `n`, and a constant. The sum is at least 0.
pub(crate) type Inequality = [i128; 5];

pub(crate) const I: usize = 0;
pub(crate) const J: usize = 1;
pub(crate) const D: usize = 2;
const N: usize = 3;

/// `value >= 0`, with its index as the variable `index`.
pub(crate) fn term(value: Affine, index: usize) -> Inequality {
    let mut row = [0, 0, 0, value.per_n.into(), value.constant.into()];
    row[index] = value.per_i.into();
    row
}

pub(crate) fn sum(a: Inequality, b: Inequality) -> Inequality {
    std::array::from_fn(|at| a[at] + b[at])
}

/// The same for whole numbers, and stricter for others.
fn tightened(row: Inequality) -> Inequality {
    let divisor = row[..4].iter().copied().fold(0, gcd).abs().max(1);
    row.map(|factor| factor.div_euclid(divisor))
}

/// What follows for the other variables. A consequence that overflows is left out.
fn without(rows: Vec<Inequality>, variable: usize) -> Vec<Inequality> {
    let rows: Vec<Inequality> = rows.into_iter().map(tightened).collect();
    let with = |sign: i128| rows.iter().filter(move |row| row[variable].signum() == sign);
    let joined = |low: &Inequality, high: &Inequality| {
        let mut row = [0; 5];
        for (at, factor) in row.iter_mut().enumerate() {
            *factor = low[at]
                .checked_mul(-high[variable])?
                .checked_add(high[at].checked_mul(low[variable])?)?;
        }
        Some(tightened(row))
    };
    let pairs = with(1).flat_map(|low| with(-1).filter_map(|high| joined(low, high)));
    let mut rest: Vec<Inequality> = with(0).copied().chain(pairs).collect();
    rest.sort_unstable();
    rest.dedup_by_key(|row| [row[I], row[J], row[D], row[N]]);
    rest
}

/// False only if no whole numbers with `n` from 1 meet all `rows`.
pub(crate) fn is_possible(mut rows: Vec<Inequality>) -> bool {
    rows.push([0, 0, 0, 1, -1]);
    [I, J, D, N].into_iter().fold(rows, without).iter().all(|row| row[4] >= 0)
}

/// A line in `n` that `d` never exceeds for `n` from 1, and the flattest that is found.
pub(crate) fn upper_bound(mut rows: Vec<Inequality>) -> Option<Affine> {
    rows.push([0, 0, 0, 1, -1]);
    let line = |row: &Inequality| {
        let (first, slope) =
            ((row[N] + row[4]).div_euclid(-row[D]), -(-row[N]).div_euclid(-row[D]));
        Some((i32::try_from(slope).ok()?, i32::try_from(first).ok()?))
    };
    let rest = [I, J].into_iter().fold(rows, without);
    let (slope, first) = rest.iter().filter(|row| row[D] < 0).filter_map(line).min()?;
    Some(Affine::through(1, first.into(), i64::from(first) + i64::from(slope)))
}
