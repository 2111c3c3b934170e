//! A complex field between its two transforms, so that the host can visit a large grid row by row.

use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::FftDirection;

use super::transform::Line;
use super::{Spectrum, Wavenumber};

/// Transformed along y but not along x: a column for each k_x from −reach to reach.
pub struct Columns {
    reach: i64,
    /// Longer than the grid, which keeps the entries of a row out of each other's cache sets.
    stride: usize,
    values: Vec<Complex64>,
}

impl Columns {
    /// The field whose modes are `symbol`(k) ŵ_k, for k of either sign.
    pub fn of(state: &Spectrum, grid: usize, symbol: impl Fn(Wavenumber) -> Complex64 + Sync) -> Self {
        let (reach, stride, line) =
            (state.cutoff().min((grid - 1) / 2) as i64, grid + 4, Line::new(grid, FftDirection::Inverse));
        let mut values = vec![Complex64::ZERO; (2 * reach as usize + 1) * stride];
        values.par_chunks_mut(stride).enumerate().with_min_len(32).for_each_with(
            line,
            |line, (index, column)| {
                let x = index as i64 - reach;
                let modes = (-reach..=reach)
                    .map(|y| (y, symbol(Wavenumber { x, y }) * state.anywhere(Wavenumber { x, y })));
                column[..grid].copy_from_slice(line.transform(modes));
            },
        );
        Self { reach, stride, values }
    }

    /// Each k_x, and the mode there in row `y`.
    pub fn row(&self, y: usize) -> impl Iterator<Item = (i64, Complex64)> {
        (-self.reach..).zip(self.values[y..].iter().step_by(self.stride).copied())
    }
}
