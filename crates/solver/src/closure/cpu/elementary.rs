//! Elementary functions of whole vectors.

use crate::spectral::lanes::Lanes;

/// tanh |x| = −m / (2 + m), with m = exp(−2|x|) − 1. That comes from its series at a small argument, which
/// m ← m (m + 2) then doubles. The result is within a few roundings.
#[inline(always)]
pub fn tanh<V: Lanes>(x: V) -> V {
    /// 1/n!, from n = 11 down to 1.
    const SERIES: [f64; 11] = [
        1.0 / 39916800.0,
        1.0 / 3628800.0,
        1.0 / 362880.0,
        1.0 / 40320.0,
        1.0 / 5040.0,
        1.0 / 720.0,
        1.0 / 120.0,
        1.0 / 24.0,
        1.0 / 6.0,
        0.5,
        1.0,
    ];
    const DOUBLINGS: i32 = 5;
    let two = x.constant(2.0);
    // The series is poor only where m is within round-off of −1.
    let small = x.abs().min(x.constant(20.0)) * x.constant(-2.0 / f64::from(1 << DOUBLINGS));
    let mut m = x.constant(0.0);
    for coefficient in SERIES {
        m = m.mul_add(small, x.constant(coefficient));
    }
    m = m * small;
    for _ in 0..DOUBLINGS {
        m = m * (m + two);
    }
    let magnitude = -m / (two + m);
    // The product passes a NaN on.
    x.mul_add(x.constant(0.0), (two * magnitude).where_within(x, x.constant(f64::INFINITY)) - magnitude)
}
