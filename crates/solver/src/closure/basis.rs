//! The control: φ at Chebyshev points, its spline, and its Sobolev inner product.

use std::f64::consts::PI;

use ndarray::{Array1, Array2, ArrayView1, Axis, concatenate, s};

use super::table::{CELLS, COEFFICIENTS, Table};
use crate::numeric::{lagrange_weights, spaced};

pub struct Basis {
    /// σ at each point, from 0 to 1.
    pub points: Vec<f64>,
    /// From values at the points to the spline's coefficients.
    to_spline: Array2<f64>,
    /// cos(nπσ) at the points, scaled to unit Sobolev norm.
    cosines: Array2<f64>,
    bounds: [f64; 2],
}

pub fn chebyshev_points(count: usize) -> Vec<f64> {
    (0..count).map(|index| (0.5 * PI * index as f64 / (count - 1) as f64).sin().powi(2)).collect()
}

/// The barycentric weights of the polynomial through Chebyshev `points`, at `sigma`.
pub fn cardinal_values(points: &[f64], sigma: f64) -> Array1<f64> {
    if let Some(hit) = points.iter().position(|&point| point == sigma) {
        return Array1::from_shape_fn(points.len(), |index| f64::from(index == hit));
    }
    let terms = Array1::from_shape_fn(points.len(), |index| {
        let share = if index == 0 || index == points.len() - 1 { 0.5 } else { 1.0 };
        (if index % 2 == 0 { share } else { -share }) / (sigma - points[index])
    });
    &terms / terms.sum()
}

impl Basis {
    /// `lengths` are ℓ₁ and ℓ₂ of the operator 1 − ℓ₁² D² + ℓ₂⁴ D⁴.
    pub fn new(count: usize, lengths: [f64; 2], [low, high]: [Option<f64>; 2]) -> Self {
        let points = chebyshev_points(count);
        // A cosine needs π Chebyshev points for each wavelength, so half as many are resolved.
        let cosines = Array2::from_shape_fn((count.div_ceil(2), count), |(mode, index)| {
            let frequency = mode as f64 * PI;
            let symbol = 1.0 + (lengths[0] * frequency).powi(2) + (lengths[1] * frequency).powi(4);
            (frequency * points[index]).cos() / (symbol * if mode == 0 { 1.0 } else { 0.5 }).sqrt()
        });
        Self {
            to_spline: spline_matrix(&points),
            points,
            cosines,
            bounds: [low.unwrap_or(f64::NEG_INFINITY), high.unwrap_or(f64::INFINITY)],
        }
    }

    /// A spline lies between its coefficients, so moving them within the bounds keeps φ there
    /// between the points too.
    pub fn table(&self, control: &[f64]) -> Table {
        Table::of_spline(
            &self
                .spline(control)
                .mapv(|coefficient| coefficient.clamp(self.bounds[0], self.bounds[1]))
                .to_vec(),
        )
    }

    /// The transpose of `table`: from the spline's coefficients back to the control.
    pub fn pull_back(&self, control: &[f64], spline_derivative: &[f64]) -> Vec<f64> {
        let unclipped = self
            .spline(control)
            .mapv(|coefficient| f64::from((self.bounds[0]..=self.bounds[1]).contains(&coefficient)));
        (unclipped * ArrayView1::from(spline_derivative)).dot(&self.to_spline).to_vec()
    }

    /// Solves (1 − ℓ₁² D² + ℓ₂⁴ D⁴) g = derivative with g′ = g‴ = 0 at both ends, in the basis
    /// cos(nπσ) where the operator is diagonal.
    pub fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        self.cosines.dot(&ArrayView1::from(derivative)).dot(&self.cosines).to_vec()
    }

    fn spline(&self, control: &[f64]) -> Array1<f64> {
        // The rows sum to one only to round-off; without its offset a constant stays exact.
        self.to_spline.dot(&(&ArrayView1::from(control) - control[0])) + control[0]
    }
}

/// c_j = (−f_{j−1} + 8 f_j − f_{j+1}) / 6 from samples f of the polynomial: fourth order.
fn spline_matrix(points: &[f64]) -> Array2<f64> {
    let knots = spaced(0.0, 1.0, CELLS);
    let mut samples = Array2::zeros((knots.len(), points.len()));
    samples
        .rows_mut()
        .into_iter()
        .zip(&knots)
        .for_each(|(mut row, &knot)| row.assign(&cardinal_values(points, knot)));
    // The polynomial itself explodes outside [0, 1], so the samples are continued by a cubic.
    let beyond = |cells: [f64; 2]| {
        let mut rows = Array2::zeros((2, points.len()));
        for (mut row, cell) in rows.rows_mut().into_iter().zip(cells) {
            lagrange_weights(&knots, cell / CELLS as f64, 4)
                .into_iter()
                .for_each(|(knot, weight)| row.scaled_add(weight, &samples.row(knot)));
        }
        rows
    };
    let padded = concatenate![
        Axis(0),
        beyond([-2.0, -1.0]),
        samples,
        beyond([CELLS as f64 + 1.0, CELLS as f64 + 2.0])
    ];
    (8.0 * &padded.slice(s![1..COEFFICIENTS + 1, ..])
        - padded.slice(s![..-2, ..])
        - padded.slice(s![2.., ..]))
        / 6.0
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use tangentflow_testing::seeded;

    #[test]
    fn the_table_reproduces_a_smooth_function() {
        let function = |sigma: f64| (3.0 * PI * sigma).cos() + sigma.powi(3);
        let basis = Basis::new(128, [0.0; 2], [None; 2]);
        let table = basis.table(&basis.points.iter().map(|&sigma| function(sigma)).collect::<Vec<_>>());
        for sigma in spaced(0.0, 1.2, 5000) {
            assert!((table.at(sigma) - function(sigma.min(1.0))).abs() < 1e-9, "{sigma}");
        }
    }

    #[test]
    fn the_riesz_map_inverts_the_operator() {
        let (basis, frequency) = (Basis::new(64, [0.3, 0.2], [None; 2]), 3.0 * PI);
        let mut derivative = Array1::zeros(64);
        for (index, sigma) in spaced(0.0, 1.0, 4000).into_iter().enumerate() {
            let weight = crate::numeric::trapezoid_weight(index, 4000) * (frequency * sigma).cos();
            derivative.scaled_add(weight, &cardinal_values(&basis.points, sigma));
        }
        let symbol = 1.0 + (0.3 * frequency).powi(2) + (0.2 * frequency).powi(4);
        for (gradient, sigma) in basis.riesz(&derivative.to_vec()).iter().zip(&basis.points) {
            assert!((gradient - (frequency * sigma).cos() / symbol).abs() < 1e-9);
        }
    }

    proptest! {
        #![proptest_config(seeded(20))]
        #[test]
        fn the_bound_holds_between_the_points(control in prop::collection::vec(-1.0..1.0_f64, 32)) {
            let table = Basis::new(32, [0.0; 2], [Some(0.0), None]).table(&control);
            prop_assert!(spaced(0.0, 1.0, 3000).into_iter().all(|sigma| table.at(sigma) >= -1e-16));
        }
    }
}
