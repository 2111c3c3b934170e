//! The butterflies of the CPU's FFT.

use std::f64::consts::FRAC_1_SQRT_2;

use super::complex::Complex;
use super::lanes::Lanes;

/// With this many legs kept at either end, no butterfly loses any.
pub const ALL_LEGS: usize = 4;

/// One butterfly with its twiddles, in place. Only `LEGS` legs at either end hold modes: the
/// inverse transform takes the others as zero, and the forward one does not compute them.
///
/// # Safety
///
/// The `RADIX` entries `stride` apart from `first` on must be valid to read and to write. Checked
/// indexing would cost the innermost loop of the solver its registers.
#[inline(always)]
pub unsafe fn twiddled_butterfly<V: Lanes, const RADIX: usize, const LEGS: usize, const FORWARD: bool>(
    first: *mut Complex<V>,
    stride: usize,
    twiddles: Option<&[[V::Real; 2]; RADIX]>,
) {
    let mut points = [unsafe { first.read() }; 8];
    for (leg, point) in points[..RADIX].iter_mut().enumerate() {
        *point = unsafe { first.add(leg * stride).read() }.exchanged_if(FORWARD);
    }
    if !FORWARD {
        butterfly::<V, RADIX, LEGS>(&mut points);
    }
    if let Some(twiddles) = twiddles {
        for leg in 1..RADIX {
            points[leg] = points[leg].rotated(twiddles[leg]);
        }
    }
    if FORWARD {
        butterfly::<V, RADIX, ALL_LEGS>(&mut points);
    }
    for (leg, point) in points[..RADIX].iter().enumerate() {
        if !FORWARD || leg < LEGS || leg + LEGS >= RADIX {
            unsafe { first.add(leg * stride).write(point.exchanged_if(FORWARD)) };
        }
    }
}

/// y_j = Σ_k x_k e^{+2πi jk/RADIX}, on the first `RADIX` points.
#[inline(always)]
fn butterfly<V: Lanes, const RADIX: usize, const LEGS: usize>(x: &mut [Complex<V>; 8]) {
    match RADIX {
        2 => (x[0], x[1]) = split(x[0], x[1]),
        3 => {
            let (sum, difference) = split(x[1], x[2]);
            let (middle, sine) = (x[0].plus(sum, sum.re.constant(-0.5)), sum.re.constant(0.75_f64.sqrt()));
            (x[0], x[1], x[2]) =
                (x[0] + sum, middle.plus_i(difference, sine), middle.plus_i(difference, -sine));
        }
        4 => [x[0], x[1], x[2], x[3]] = join(split(x[0], x[2]), split(x[1], x[3])),
        _ => {
            let (even, odd) = halves::<V, LEGS>(x);
            let half_root = x[0].re.constant(FRAC_1_SQRT_2);
            let (first, third) = (odd[1].with_quarter_turn(odd[1]).0, odd[3].with_quarter_turn(odd[3]).1);
            (x[0], x[4]) = split(even[0], odd[0]);
            (x[1], x[5]) = (even[1].plus(first, half_root), even[1].plus(first, -half_root));
            (x[2], x[6]) = even[2].with_quarter_turn(odd[2]);
            (x[3], x[7]) = (even[3].plus(third, -half_root), even[3].plus(third, half_root));
        }
    }
}

/// The four-point transforms of the even and of the odd points, without adding any zero.
#[inline(always)]
fn halves<V: Lanes, const LEGS: usize>(x: &[Complex<V>; 8]) -> ([Complex<V>; 4], [Complex<V>; 4]) {
    match LEGS {
        1 => {
            let turned = Complex { re: -x[7].im, im: x[7].re };
            ([x[0]; 4], [x[7], -turned, -x[7], turned])
        }
        2 => (join((x[0], x[0]), (x[6], -x[6])), join((x[1], x[1]), (x[7], -x[7]))),
        3 => (join((x[0], x[0]), split(x[2], x[6])), join(split(x[1], x[5]), (x[7], -x[7]))),
        _ => (join(split(x[0], x[4]), split(x[2], x[6])), join(split(x[1], x[5]), split(x[3], x[7]))),
    }
}

/// The two-point transform.
#[inline(always)]
fn split<V: Lanes>(a: Complex<V>, b: Complex<V>) -> (Complex<V>, Complex<V>) {
    (a + b, a - b)
}

/// The four-point transform, from the two-point transforms of the even and of the odd points.
#[inline(always)]
fn join<V: Lanes>(even: (Complex<V>, Complex<V>), odd: (Complex<V>, Complex<V>)) -> [Complex<V>; 4] {
    let ((zeroth, second), (first, third)) = (split(even.0, odd.0), even.1.with_quarter_turn(odd.1));
    [zeroth, first, second, third]
}
