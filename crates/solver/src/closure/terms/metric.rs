//! The metric in which the values of a function at its points are optimised.

use nalgebra::{DMatrix, DVector};

/// It smooths over about this many points.
const SMOOTHING: f64 = 1.0;

/// ⟨f, g⟩ = the mean over the points of xy + ℓ² Δx Δy, for x = f/size and y = g/size, where Δ is the
/// difference between neighbours.
pub struct Metric {
    inverse: DMatrix<f64>,
}

impl Metric {
    /// The points stand in rows of this `width`.
    pub fn new(sizes: &[f64], width: usize) -> Self {
        let count = sizes.len();
        let are_neighbours =
            |a: usize, b: usize| (a / width).abs_diff(b / width) + (a % width).abs_diff(b % width) == 1;
        let metric = DMatrix::from_fn(count, count, |row, column| {
            let entry = if row == column {
                1.0 + SMOOTHING.powi(2)
                    * (0..count).filter(|&other| are_neighbours(row, other)).count() as f64
            } else {
                -SMOOTHING.powi(2) * f64::from(are_neighbours(row, column))
            };
            entry / (count as f64 * sizes[row] * sizes[column])
        });
        Self { inverse: metric.cholesky().expect("the metric is positive definite").inverse() }
    }

    pub fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        (&self.inverse * DVector::from_column_slice(derivative)).data.into()
    }
}
