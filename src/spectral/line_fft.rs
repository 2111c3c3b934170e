//! In-place FFTs of many lines at once, one line in each SIMD lane.
//!
//! The inverse transform (decimation in frequency) leaves the grid points in digit-reversed order,
//! and the forward one (decimation in time) expects them so. Pointwise products do not care about
//! the order, so nothing is ever permuted. Neither transform is normalised.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::{Add, Sub};

use super::lanes::{Lanes, Real, WithLanes, dispatch};
use super::{powers, unit_root};

/// The longest piece of a line whose remaining passes run while it is in the first-level cache.
const LONGEST_PIECE: usize = 64;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Complex<V> {
    pub re: V,
    pub im: V,
}

impl<V: Lanes> Add for Complex<V> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<V: Lanes> Sub for Complex<V> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<V: Lanes> Complex<V> {
    #[inline(always)]
    pub fn both(part: V) -> Self {
        Self { re: part, im: part }
    }

    #[inline(always)]
    pub fn times(self, factor: V) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// self · i · factor
    #[inline(always)]
    pub fn times_i(self, factor: V) -> Self {
        Self { re: self.im * -factor, im: self.re * factor }
    }

    /// self + other · factor
    #[inline(always)]
    pub fn plus(self, other: Self, factor: V) -> Self {
        Self { re: other.re.mul_add(factor, self.re), im: other.im.mul_add(factor, self.im) }
    }

    /// self + other · i · factor
    #[inline(always)]
    pub fn plus_i(self, other: Self, factor: V) -> Self {
        Self { re: other.im.mul_add(-factor, self.re), im: other.re.mul_add(factor, self.im) }
    }

    #[inline(always)]
    pub fn squared_norm(self) -> V {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// The real and imaginary parts as one slice.
    #[inline(always)]
    pub fn parts(values: &mut [Self]) -> &mut [V] {
        // SAFETY: `Complex` is `repr(C)` with two fields of one type, so it has no padding.
        unsafe { std::slice::from_raw_parts_mut(values.as_mut_ptr().cast(), 2 * values.len()) }
    }

    /// Exchanging the parts before and after an inverse transform makes it a forward one.
    #[inline(always)]
    fn exchanged_if(self, condition: bool) -> Self {
        if condition { Self { re: self.im, im: self.re } } else { self }
    }

    #[inline(always)]
    fn rotated(self, [cosine, sine]: [V::Real; 2]) -> Self {
        let (cosine, sine) = (self.re.splat(cosine), self.re.splat(sine));
        Self { re: self.re.mul_sub(cosine, self.im * sine), im: self.re.mul_add(sine, self.im * cosine) }
    }

    /// self ± i · other
    #[inline(always)]
    fn with_quarter_turn(self, other: Self) -> (Self, Self) {
        (
            Self { re: self.re - other.im, im: self.im + other.re },
            Self { re: self.re + other.im, im: self.im - other.re },
        )
    }
}

struct Pass<T> {
    radix: usize,
    /// The length of the sub-transforms that this pass splits.
    length: usize,
    twiddles: Vec<[T; 2]>,
}

pub struct LineFft<V: Lanes> {
    zero: V,
    /// The passes over the whole line, then those that stay within a piece.
    outer: Vec<Pass<V::Real>>,
    inner: Vec<Pass<V::Real>>,
}

impl<V: Lanes> LineFft<V> {
    pub fn new(zero: V, mut length: usize) -> Self {
        let mut passes = Vec::new();
        for radix in radices(length) {
            let exponents =
                (0..length / radix).flat_map(|index| (0..radix).map(move |output| index * output));
            let twiddles = exponents.map(|exponent| unit_root(exponent, length).map(Real::of)).collect();
            passes.push(Pass { radix, length, twiddles });
            length /= radix;
        }
        let (inner, outer) = passes.into_iter().partition(|pass| pass.length <= LONGEST_PIECE);
        Self { zero, outer, inner }
    }

    /// The length of the pieces that `inverse_piece` and `forward_piece` take.
    pub fn piece(&self) -> usize {
        self.inner[0].length
    }

    /// Σ_k x_k e^{+2πi jk/n}
    pub fn inverse(&self, line: &mut [Complex<V>]) {
        self.inverse_outer(line);
        line.chunks_exact_mut(self.piece()).for_each(|piece| self.inverse_piece(piece));
    }

    /// Σ_j x_j e^{−2πi jk/n}
    pub fn forward(&self, line: &mut [Complex<V>]) {
        line.chunks_exact_mut(self.piece()).for_each(|piece| self.forward_piece(piece));
        self.forward_outer(line);
    }

    pub fn inverse_outer(&self, line: &mut [Complex<V>]) {
        self.outer.iter().for_each(|pass| self.run::<false>(pass, line));
    }

    pub fn inverse_piece(&self, piece: &mut [Complex<V>]) {
        self.inner.iter().for_each(|pass| self.run::<false>(pass, piece));
    }

    pub fn forward_piece(&self, piece: &mut [Complex<V>]) {
        self.inner.iter().rev().for_each(|pass| self.run::<true>(pass, piece));
    }

    pub fn forward_outer(&self, line: &mut [Complex<V>]) {
        self.outer.iter().rev().for_each(|pass| self.run::<true>(pass, line));
    }

    #[inline(never)]
    fn run<const FORWARD: bool>(&self, pass: &Pass<V::Real>, values: &mut [Complex<V>]) {
        self.zero.accelerated(
            #[inline(always)]
            || match pass.radix {
                2 => run_pass::<V, 2, FORWARD>(pass, values),
                3 => run_pass::<V, 3, FORWARD>(pass, values),
                4 => run_pass::<V, 4, FORWARD>(pass, values),
                _ => run_pass::<V, 8, FORWARD>(pass, values),
            },
        );
    }
}

/// As few passes as possible, with radix 8 first, where the data are farthest from the core.
fn radices(length: usize) -> Vec<usize> {
    let (twos, threes) = powers(length);
    let (eights, rest): (u32, &[usize]) = match twos % 3 {
        0 => (twos / 3, &[]),
        1 if twos == 1 => (0, &[2]),
        1 => (twos / 3 - 1, &[4, 4]),
        _ => (twos / 3, &[4]),
    };
    let repeated = |radix: usize, count: u32| std::iter::repeat_n(radix, count as usize);
    let last = u32::from(eights > 1);
    repeated(8, eights - last)
        .chain(repeated(3, threes))
        .chain(rest.iter().copied())
        .chain(repeated(8, last))
        .collect()
}

#[inline(always)]
fn run_pass<V: Lanes, const RADIX: usize, const FORWARD: bool>(
    pass: &Pass<V::Real>,
    values: &mut [Complex<V>],
) {
    let stride = pass.length / RADIX;
    if stride == 1 {
        for group in values.as_chunks_mut::<RADIX>().0 {
            // SAFETY: the group has RADIX entries.
            unsafe { twiddled_butterfly::<V, RADIX, FORWARD>(group.as_mut_ptr(), 1, None) };
        }
        return;
    }
    let twiddles = &pass.twiddles.as_chunks::<RADIX>().0[..stride];
    for block in values.chunks_exact_mut(stride * RADIX) {
        let start = block.as_mut_ptr();
        // SAFETY: the block has stride·RADIX entries, and every index is below the stride.
        unsafe {
            twiddled_butterfly::<V, RADIX, FORWARD>(start, stride, None);
            for (index, twiddles) in (1..stride).zip(&twiddles[1..]) {
                twiddled_butterfly::<V, RADIX, FORWARD>(start.add(index), stride, Some(twiddles));
            }
        }
    }
}

/// Checked indexing would cost the innermost loop of the solver its registers.
///
/// # Safety
///
/// The `RADIX` entries `stride` apart from `first` on must be valid to read and to write.
#[inline(always)]
unsafe fn twiddled_butterfly<V: Lanes, const RADIX: usize, const FORWARD: bool>(
    first: *mut Complex<V>,
    stride: usize,
    twiddles: Option<&[[V::Real; 2]; RADIX]>,
) {
    let mut points = [unsafe { first.read() }; 8];
    for (leg, point) in points[..RADIX].iter_mut().enumerate() {
        *point = unsafe { first.add(leg * stride).read() }.exchanged_if(FORWARD);
    }
    if !FORWARD {
        butterfly::<V, RADIX>(&mut points);
    }
    if let Some(twiddles) = twiddles {
        for leg in 1..RADIX {
            points[leg] = points[leg].rotated(twiddles[leg]);
        }
    }
    if FORWARD {
        butterfly::<V, RADIX>(&mut points);
    }
    for (leg, point) in points[..RADIX].iter().enumerate() {
        unsafe { first.add(leg * stride).write(point.exchanged_if(FORWARD)) };
    }
}

/// y_j = Σ_k x_k e^{+2πi jk/RADIX}, on the first `RADIX` points.
#[inline(always)]
fn butterfly<V: Lanes, const RADIX: usize>(x: &mut [Complex<V>; 8]) {
    match RADIX {
        2 => (x[0], x[1]) = (x[0] + x[1], x[0] - x[1]),
        3 => {
            let (sum, difference) = (x[1] + x[2], x[1] - x[2]);
            let (middle, sine) = (x[0].plus(sum, sum.re.constant(-0.5)), sum.re.constant(0.75_f64.sqrt()));
            (x[0], x[1], x[2]) =
                (x[0] + sum, middle.plus_i(difference, sine), middle.plus_i(difference, -sine));
        }
        4 => [x[0], x[1], x[2], x[3]] = butterfly_4([x[0], x[1], x[2], x[3]]),
        _ => {
            let (even, odd) = (butterfly_4([x[0], x[2], x[4], x[6]]), butterfly_4([x[1], x[3], x[5], x[7]]));
            let half_root = x[0].re.constant(FRAC_1_SQRT_2);
            let (first, third) = (odd[1].with_quarter_turn(odd[1]).0, odd[3].with_quarter_turn(odd[3]).1);
            (x[0], x[4]) = (even[0] + odd[0], even[0] - odd[0]);
            (x[1], x[5]) = (even[1].plus(first, half_root), even[1].plus(first, -half_root));
            (x[2], x[6]) = even[2].with_quarter_turn(odd[2]);
            (x[3], x[7]) = (even[3].plus(third, -half_root), even[3].plus(third, half_root));
        }
    }
}

#[inline(always)]
fn butterfly_4<V: Lanes>([a, b, c, d]: [Complex<V>; 4]) -> [Complex<V>; 4] {
    let (first, third) = (a - c).with_quarter_turn(b - d);
    [(a + c) + (b + d), first, (a + c) - (b + d), third]
}

/// For benches/: a closure that takes one vector of lines to the grid and back.
pub fn round_trip_benchmark(length: usize, precision: crate::Precision) -> Box<dyn FnMut()> {
    struct RoundTrip(usize);
    impl WithLanes for RoundTrip {
        type Output = Box<dyn FnMut()>;
        fn build<V: Lanes>(self, zero: V) -> Self::Output {
            let (fft, mut line) = (LineFft::new(zero, self.0), vec![Complex::both(zero); self.0]);
            Box::new(move || {
                fft.inverse(&mut line);
                fft.forward(std::hint::black_box(&mut line));
            })
        }
    }
    dispatch(super::instruction_set(), precision, RoundTrip(length))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Precision;
    use crate::spectral::{instruction_set, is_supported};

    /// The order of the grid points is private, so test through the convolution theorem.
    struct ConvolutionError(usize);

    impl WithLanes for ConvolutionError {
        type Output = f64;
        fn build<V: Lanes>(self, zero: V) -> f64 {
            let length = self.0;
            let mut random = fastrand::Rng::with_seed(1);
            let modes: Vec<_> = (0..length)
                .map(|_| num_complex::Complex64::new(random.f64() - 0.5, random.f64() - 0.5))
                .collect();
            let mut line: Vec<_> = modes
                .iter()
                .map(|mode| Complex { re: zero.constant(mode.re), im: zero.constant(mode.im) })
                .collect();
            let fft = LineFft::new(zero, length);
            fft.inverse(&mut line);
            line.iter_mut().for_each(|point| *point = point.times(point.re).plus_i(*point, point.im));
            fft.forward(&mut line);
            let error = |k: usize| {
                let exact: num_complex::Complex64 =
                    (0..length).map(|j| modes[j] * modes[(length + k - j) % length]).sum();
                (num_complex::Complex64::new(line[k].re.lane(1), line[k].im.lane(1)) / length as f64 - exact)
                    .norm()
            };
            (0..length).map(error).fold(0.0, f64::max)
        }
    }

    #[test]
    fn a_product_of_fields_is_a_convolution_of_modes() {
        for length in (16..=2048).filter(|&length| is_supported(length)) {
            let error = dispatch(instruction_set(), Precision::F64, ConvolutionError(length));
            assert!(error < 1e-12, "length {length}: {error}");
        }
    }
}
