//! Numbers that depend on a length `n` and an index `i`.

use std::fmt;
use std::ops::{Add, Mul, Sub};

/// `constant + per_n * n + per_i * i`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Affine {
    /// The constant.
    pub constant: i64,
    /// The factor of `n`.
    pub per_n: i64,
    /// The factor of `i`.
    pub per_i: i64,
}

impl Affine {
    /// Reads such as `3*n - 2i + 1`, if no factor and no constant is beyond `limit`.
    pub(crate) fn parse(text: &str, limit: i64) -> Option<Self> {
        let text: String =
            text.split_whitespace().collect::<String>().to_lowercase().replace('-', "+-");
        let mut sum = Self::default();
        for term in text.strip_prefix('+').unwrap_or(&text).split('+') {
            let (sign, term) = term.strip_prefix('-').map_or((1, term), |rest| (-1, rest));
            let digits = term.trim_matches(['n', 'i', '*']);
            let (before, after) =
                if digits.is_empty() { ("", term) } else { term.split_once(digits)? };
            let part = match (before, after) {
                ("", "") if !digits.is_empty() => &mut sum.constant,
                ("", "*n" | "*i") if digits.is_empty() => return None,
                ("", "n" | "*n") | ("n*", "") => &mut sum.per_n,
                ("", "i" | "*i") | ("i*", "") => &mut sum.per_i,
                _ => return None,
            };
            let factor: i64 = if digits.is_empty() { 1 } else { digits.parse().ok()? };
            *part = part.checked_add(sign * factor).filter(|it| (-limit..=limit).contains(it))?;
        }
        Some(sum)
    }

    /// Its value.
    pub fn at(self, n: i64, i: i64) -> i64 {
        self.constant + self.per_n * n + self.per_i * i
    }

    /// Its value, where the factors may be large.
    pub(crate) fn wide_at(self, n: i64, i: i64) -> i128 {
        let terms = [(self.constant, 1), (self.per_n, n), (self.per_i, i)];
        terms.into_iter().map(|(factor, by)| i128::from(factor) * i128::from(by)).sum()
    }

    /// The line through `first` at `n` and `second` at `n + 1`.
    pub(crate) fn through(n: i64, first: i64, second: i64) -> Self {
        Self { constant: first - (second - first) * n, per_n: second - first, per_i: 0 }
    }

    /// The lowest line that is nowhere below either, for `n` from 1.
    pub(crate) fn envelope(self, other: Self) -> Self {
        let first = self.at(1, 0).max(other.at(1, 0));
        Self::through(1, first, first + self.per_n.max(other.per_n))
    }
}

impl From<i64> for Affine {
    fn from(constant: i64) -> Self {
        Self { constant, ..Self::default() }
    }
}

impl Add for Affine {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            constant: self.constant.saturating_add(other.constant),
            per_n: self.per_n + other.per_n,
            per_i: self.per_i + other.per_i,
        }
    }
}

impl Mul<i64> for Affine {
    type Output = Self;

    fn mul(self, by: i64) -> Self {
        Self { constant: self.constant * by, per_n: self.per_n * by, per_i: self.per_i * by }
    }
}

impl Sub for Affine {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + other * -1
    }
}

impl fmt::Display for Affine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        let mut terms = [(self.per_n, "n"), (self.per_i, "i"), (self.constant, "")];
        // So that it starts with no minus where it can.
        terms.sort_by_key(|&(factor, _)| factor < 0);
        for (factor, name) in terms.into_iter().filter(|&(factor, _)| factor != 0) {
            text += if factor < 0 {
                "-"
            } else if text.is_empty() {
                ""
            } else {
                "+"
            };
            text += &match (factor.unsigned_abs(), name) {
                (factor, "") => factor.to_string(),
                (1, _) => name.to_owned(),
                (factor, _) => format!("{factor}*{name}"),
            };
        }
        f.write_str(if text.is_empty() { "0" } else { &text })
    }
}

#[cfg(test)]
mod tests {
    use super::Affine;

    #[test]
    fn sums_are_read_and_written() {
        for (text, shown) in
            [("3*n - 2i + 1", "3*n+1-2*i"), ("-I+n*4", "4*n-i"), ("n-n", "0"), ("-7", "-7")]
        {
            assert_eq!(Affine::parse(text, 1 << 20).unwrap().to_string(), shown);
        }
        for text in ["", "n*i", "2**n", "n+", "x", "nn", "n2", "1.5n", "99999999999n", "*n", "2n3"]
        {
            assert_eq!(Affine::parse(text, 1 << 20), None, "{text}");
        }
    }
}
