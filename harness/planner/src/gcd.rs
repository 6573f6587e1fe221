//! Euclid's algorithm.

use std::ops::Rem;

/// The greatest common divisor. If `a` or `b` is negative, the result may be too.
pub(crate) fn gcd<T: Copy + Eq + From<u8> + Rem<Output = T>>(a: T, b: T) -> T {
    if b == T::from(0) { a } else { gcd(b, a % b) }
}
