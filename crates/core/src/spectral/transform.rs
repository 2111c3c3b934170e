//! Whole-field transforms on the host, for set-up and diagnostics. Fields are indexed `[y, x]`.

use ndarray::{Array2, ArrayView2};
use num_complex::Complex64;
use rustfft::{FftDirection, FftPlanner};

use super::{Spectrum, Wavenumber};

/// A transform of one line at a time, which owns its buffers.
#[derive(Clone)]
pub struct Line {
    fft: std::sync::Arc<dyn rustfft::Fft<f64>>,
    values: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

impl Line {
    pub fn new(length: usize, direction: FftDirection) -> Self {
        let fft = FftPlanner::new().plan_fft(length, direction);
        Self {
            values: vec![Complex64::ZERO; length],
            scratch: vec![Complex64::ZERO; fft.get_inplace_scratch_len()],
            fft,
        }
    }

    /// Transforms the line that has these entries, at indices that wrap around, and zeros elsewhere.
    pub fn transform(&mut self, entries: impl Iterator<Item = (i64, Complex64)>) -> &[Complex64] {
        let length = self.values.len() as i64;
        self.values.fill(Complex64::ZERO);
        entries.for_each(|(index, value)| {
            self.values[(if index < 0 { index + length } else { index }) as usize] = value
        });
        self.fft.process_with_scratch(&mut self.values, &mut self.scratch);
        &self.values
    }
}

impl Spectrum {
    /// The modes of a field within `cutoff`. Nyquist modes have no definite phase and are dropped.
    pub fn of_field(field: ArrayView2<f64>, cutoff: usize) -> Self {
        let (rows, columns) = field.dim();
        let kept_columns = cutoff.min((columns - 1) / 2) + 1;
        let mut partial = Array2::<Complex64>::zeros((kept_columns, rows));
        let mut line = Line::new(columns, FftDirection::Forward);
        for (row, mut destination) in field.rows().into_iter().zip(partial.columns_mut()) {
            let modes = line.transform((0..).zip(row.iter().map(|&value| value.into())));
            destination
                .iter_mut()
                .zip(modes)
                .for_each(|(entry, mode)| *entry = mode / (rows * columns) as f64);
        }
        let mut line = Line::new(rows, FftDirection::Forward);
        for mut column in partial.rows_mut() {
            let modes = line.transform((0..).zip(column.iter().copied()));
            column.iter_mut().zip(modes).for_each(|(entry, mode)| *entry = *mode);
        }
        Self::from_fn(cutoff, |k| {
            let is_resolved = (k.x as usize) < kept_columns && 2 * k.y.unsigned_abs() < rows as u64;
            if is_resolved {
                partial[[k.x as usize, k.y.rem_euclid(rows as i64) as usize]]
            } else {
                Complex64::ZERO
            }
        })
    }

    /// Each layer's field in turn, with x running fastest.
    pub fn fields(&self, grid: usize) -> impl Iterator<Item = f64> {
        (0..self.layers()).flat_map(move |layer| self.layer(layer).field(grid))
    }

    /// The top layer's field at x_j = 2πj/grid. Modes that the grid cannot hold are left out.
    pub fn field(&self, grid: usize) -> Array2<f64> {
        let reach = self.cutoff().min((grid - 1) / 2) as i64;
        let mut line = Line::new(grid, FftDirection::Inverse);
        let mut partial = Array2::<Complex64>::zeros((grid, reach as usize + 1));
        for (x, mut column) in (0..).zip(partial.columns_mut()) {
            let values = line.transform((-reach..=reach).map(|y| (y, self.at(Wavenumber { x, y }))));
            let multiplicity = if x == 0 { 1.0 } else { 2.0 };
            column.iter_mut().zip(values).for_each(|(entry, value)| *entry = multiplicity * value);
        }
        let mut field = Array2::zeros((grid, grid));
        for (modes, mut row) in partial.rows().into_iter().zip(field.rows_mut()) {
            let values = line.transform((0..).zip(modes.iter().copied()));
            row.iter_mut().zip(values).for_each(|(entry, value)| *entry = value.re);
        }
        field
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{PI, TAU};

    use super::*;
    use tangentflow_testing::assert_close;

    #[test]
    fn a_field_resamples_exactly_between_any_grids() {
        let wave = |x: f64, y: f64| 2.0 * (3.0 * x - 2.0 * y + 0.4).cos() + (5.0 * y).sin();
        let sample = |rows: usize, columns: usize| {
            Array2::from_shape_fn((rows, columns), |(j, i)| {
                wave(TAU * i as f64 / columns as f64, TAU * j as f64 / rows as f64)
            })
        };
        let spectrum = Spectrum::of_field(sample(14, 9).view(), 20);
        assert_close(spectrum.enstrophy(), 5.0 * PI * PI, 1e-13);
        assert!((spectrum.field(25) - sample(25, 25)).iter().all(|error| error.abs() < 1e-13));
    }
}
