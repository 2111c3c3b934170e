//! Broyden's method for several constraints at once, within a trust region.

use nalgebra::{DMatrix, DVector};

/// Steps in a row that fail to lower the residual before the search gives up.
const PATIENCE: usize = 6;

pub struct BroydenSearch {
    jacobian: DMatrix<f64>,
    /// The position with the smallest residual so far, and that residual.
    best: Option<(DVector<f64>, DVector<f64>)>,
    radius: f64,
    failures: usize,
}

impl BroydenSearch {
    pub fn new(jacobian: DMatrix<f64>, radius: f64) -> Self {
        Self { jacobian, best: None, radius, failures: 0 }
    }

    /// Records the `residual` at `position`, or `None` for a blow-up:
    /// B += (Δr − B Δβ) Δβᵀ / Δβ·Δβ.
    pub fn record(&mut self, position: &[f64], residual: Option<Vec<f64>>) {
        let position = DVector::from_column_slice(position);
        let residual = residual.map(DVector::from_vec);
        let Some((origin, smallest)) = &self.best else {
            self.best = residual.map(|residual| (position, residual));
            return;
        };
        let step = &position - origin;
        if let Some(residual) = &residual {
            self.jacobian +=
                (residual - smallest - &self.jacobian * &step) * step.transpose() / step.norm_squared();
        }
        match residual {
            Some(residual) if residual.norm() < smallest.norm() => {
                (self.best, self.failures) = (Some((position, residual)), 0);
                self.radius = self.radius.max(2.0 * step.norm());
            }
            _ => {
                self.failures += 1;
                // The corrected Jacobian gets one more try at full length.
                self.radius = step.norm() * if self.failures == 1 { 1.0 } else { 0.5 };
            }
        }
    }

    /// Where to evaluate next: a least-squares Newton step, which tolerates dependent constraints.
    pub fn propose(&self) -> Option<Vec<f64>> {
        let (origin, residual) = self.best.as_ref().filter(|_| self.failures < PATIENCE)?;
        let decomposition = self.jacobian.clone().try_svd(true, true, f64::EPSILON, 1000)?;
        let step = decomposition.solve(residual, 1e-13 * self.jacobian.norm()).ok()?;
        let next = origin - &step * (self.radius / step.norm()).min(1.0);
        (next != *origin && next.iter().all(|entry| entry.is_finite())).then(|| next.as_slice().to_vec())
    }
}
