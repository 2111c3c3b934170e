//! In-place FFTs of many lines at once, one line in each SIMD lane.
//!
//! The inverse transform (decimation in frequency) leaves the grid points in digit-reversed order,
//! and the forward one (decimation in time) expects them so. Pointwise products do not care about
//! the order, so nothing is ever permuted. Neither transform is normalised.

use super::butterfly::{ALL_LEGS, twiddled_butterfly};
use super::complex::Complex;
use super::instructions::{WithLanes, dispatch};
use super::lanes::{Lanes, Real};
use super::{powers, unit_root};

/// The longest piece of a line whose remaining passes run while it is in the first-level cache.
const LONGEST_PIECE: usize = 64;

struct Pass<T> {
    radix: usize,
    /// The length of the sub-transforms that this pass splits.
    length: usize,
    twiddles: Vec<[T; 2]>,
}

pub struct LineFft<V: Lanes> {
    zero: V,
    /// The pass that meets the modes, most of which are zero or unwanted.
    edge: Pass<V::Real>,
    /// The other passes over the whole line, then those that stay within a piece.
    outer: Vec<Pass<V::Real>>,
    inner: Vec<Pass<V::Real>>,
    piece: usize,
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
        let piece =
            passes.iter().map(|pass| pass.length).find(|&length| length <= LONGEST_PIECE).unwrap_or(1);
        let edge = passes.remove(0);
        let (inner, outer) = passes.into_iter().partition(|pass| pass.length <= piece);
        Self { zero, edge, outer, inner, piece }
    }

    /// The length of the pieces that `inverse_piece` and `forward_piece` take.
    pub fn piece(&self) -> usize {
        self.piece
    }

    /// Σ x_k e^{+2πi jk/n} over |k| ≤ `reach`, whatever the other entries hold.
    pub fn inverse(&self, line: &mut [Complex<V>], reach: usize) {
        self.inverse_outer(line, reach);
        line.chunks_exact_mut(self.piece).for_each(|piece| self.inverse_piece(piece));
    }

    /// Σ_j x_j e^{−2πi jk/n} for |k| ≤ `reach`. The other entries are left meaningless.
    pub fn forward(&self, line: &mut [Complex<V>], reach: usize) {
        line.chunks_exact_mut(self.piece).for_each(|piece| self.forward_piece(piece));
        self.forward_outer(line, reach);
    }

    pub fn inverse_outer(&self, line: &mut [Complex<V>], reach: usize) {
        self.run_edge::<false>(line, reach);
        self.run::<false>(&self.outer, line);
    }

    pub fn inverse_piece(&self, piece: &mut [Complex<V>]) {
        self.run::<false>(&self.inner, piece);
    }

    pub fn forward_piece(&self, piece: &mut [Complex<V>]) {
        self.run::<true>(&self.inner, piece);
    }

    pub fn forward_outer(&self, line: &mut [Complex<V>], reach: usize) {
        self.run::<true>(&self.outer, line);
        self.run_edge::<true>(line, reach);
    }

    /// Leaves out the middle legs of every butterfly but the first, if they lie beyond `reach`.
    #[inline(never)]
    fn run_edge<const FORWARD: bool>(&self, line: &mut [Complex<V>], reach: usize) {
        let (pass, length) = (&self.edge, line.len());
        let stride = length / pass.radix;
        let legs = if pass.radix == 8 { reach.div_ceil(stride).clamp(1, ALL_LEGS) } else { ALL_LEGS };
        self.zero.accelerated(
            #[inline(always)]
            || {
                if !FORWARD {
                    let band = if legs == ALL_LEGS { length / 2 } else { legs * stride };
                    for k in reach + 1..=band {
                        (line[k], line[length - k]) = (Complex::both(self.zero), Complex::both(self.zero));
                    }
                    for leg in legs + 1..2 * ALL_LEGS - legs {
                        line[leg * stride] = Complex::both(self.zero);
                    }
                }
                match legs {
                    1 => run_pass::<V, 8, 1, FORWARD>(pass, line),
                    2 => run_pass::<V, 8, 2, FORWARD>(pass, line),
                    3 => run_pass::<V, 8, 3, FORWARD>(pass, line),
                    _ => self.run::<FORWARD>(std::slice::from_ref(pass), line),
                }
            },
        );
    }

    /// The forward transform takes the `passes` last first.
    #[inline(never)]
    fn run<const FORWARD: bool>(&self, passes: &[Pass<V::Real>], values: &mut [Complex<V>]) {
        self.zero.accelerated(
            #[inline(always)]
            || {
                for index in 0..passes.len() {
                    let pass = &passes[if FORWARD { passes.len() - 1 - index } else { index }];
                    match pass.radix {
                        2 => run_pass::<V, 2, ALL_LEGS, FORWARD>(pass, values),
                        3 => run_pass::<V, 3, ALL_LEGS, FORWARD>(pass, values),
                        4 => run_pass::<V, 4, ALL_LEGS, FORWARD>(pass, values),
                        _ => run_pass::<V, 8, ALL_LEGS, FORWARD>(pass, values),
                    }
                }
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
fn run_pass<V: Lanes, const RADIX: usize, const LEGS: usize, const FORWARD: bool>(
    pass: &Pass<V::Real>,
    values: &mut [Complex<V>],
) {
    let stride = pass.length / RADIX;
    if stride == 1 {
        for group in values.as_chunks_mut::<RADIX>().0 {
            // SAFETY: the group has RADIX entries.
            unsafe { twiddled_butterfly::<V, RADIX, ALL_LEGS, FORWARD>(group.as_mut_ptr(), 1, None) };
        }
        return;
    }
    let twiddles = &pass.twiddles.as_chunks::<RADIX>().0[..stride];
    // `chunks_exact_mut` would cost a division.
    let mut rest = values;
    while let Some(block) = rest.split_off_mut(..stride * RADIX) {
        let start = block.as_mut_ptr();
        // SAFETY: the block has stride·RADIX entries, and every index is below the stride.
        unsafe {
            twiddled_butterfly::<V, RADIX, ALL_LEGS, FORWARD>(start, stride, None);
            for (index, twiddles) in (1..stride).zip(&twiddles[1..]) {
                twiddled_butterfly::<V, RADIX, LEGS, FORWARD>(start.add(index), stride, Some(twiddles));
            }
        }
    }
}

/// For benches/: a closure that takes one vector of lines to the grid and back.
pub fn round_trip_benchmark(length: usize, precision: crate::Precision) -> Box<dyn FnMut()> {
    struct RoundTrip(usize);
    impl WithLanes for RoundTrip {
        type Output = Box<dyn FnMut()>;
        fn build<V: Lanes>(self, zero: V) -> Self::Output {
            let (fft, mut line) = (LineFft::new(zero, self.0), vec![Complex::both(zero); self.0]);
            Box::new(move || {
                fft.inverse(&mut line, self.0 / 2);
                fft.forward(std::hint::black_box(&mut line), self.0 / 2);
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
    struct ConvolutionError(usize, usize);

    impl WithLanes for ConvolutionError {
        type Output = f64;
        fn build<V: Lanes>(self, zero: V) -> f64 {
            let Self(length, reach) = self;
            let is_kept = |k: usize| k.min(length - k) <= reach;
            let mut random = fastrand::Rng::with_seed(1);
            let mut modes: Vec<_> = (0..length)
                .map(|_| num_complex::Complex64::new(random.f64() - 0.5, random.f64() - 0.5))
                .collect();
            let mut line: Vec<_> = modes
                .iter()
                .map(|mode| Complex { re: zero.constant(mode.re), im: zero.constant(mode.im) })
                .collect();
            (0..length).filter(|&k| !is_kept(k)).for_each(|k| modes[k] = 0.0.into());
            let fft = LineFft::new(zero, length);
            fft.inverse(&mut line, reach);
            line.iter_mut().for_each(|point| *point = point.times(point.re).plus_i(*point, point.im));
            fft.forward(&mut line, reach);
            let error = |k: usize| {
                let exact: num_complex::Complex64 =
                    (0..length).map(|j| modes[j] * modes[(length + k - j) % length]).sum();
                (num_complex::Complex64::new(line[k].re.lane(1), line[k].im.lane(1)) / length as f64 - exact)
                    .norm()
            };
            (0..length).filter(|&k| is_kept(k)).map(error).fold(0.0, f64::max)
        }
    }

    #[test]
    fn a_product_of_fields_is_a_convolution_of_modes() {
        for length in (16..=2048).filter(|&length| is_supported(length)) {
            for reach in [0, length / 8, length / 8 + 1, length / 4, length / 3, length / 2] {
                let error = dispatch(instruction_set(), Precision::F64, ConvolutionError(length, reach));
                assert!(error < 1e-12, "length {length}, reach {reach}: {error}");
            }
        }
    }
}
