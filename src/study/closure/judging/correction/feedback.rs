//! Corrects by steering the closure during one free run.
//!
//! After each window's length, a proportional–integral controller turns the relative bias b into a demand u:
//!
//! ```text
//! r ← r + I b,    u = −(r + P b)
//! ```
//!
//! The control moves by the least change that would alter the quantities by u over a window,
//!
//! ```text
//! R Nᵀ (N R Nᵀ + λ²)⁻¹ u
//! ```
//!
//! with the relative normals N, and the Riesz map R in units of a typical closure. r settles only where the mean of b
//! vanishes, so the long-run sensitivities are never needed. The result is the move for the mean demand.

use nalgebra::{DMatrix, DVector};

use super::climates::{FreeRuns, MEMBERS};
use super::{Uncorrected, without_sawtooth};
use crate::Result;
use crate::closure::model::ClosureModel;
use crate::numeric::{add_scaled, dot, scaled};

const PROPORTIONAL: f64 = 0.25;
const INTEGRAL: f64 = 0.03;
/// The values of λ. After a failure the next is taken, which gives up the quantities that are hardest to move.
const DAMPINGS: [f64; 4] = [0.02, 0.06, 0.18, 0.54];
/// The share of the run in which the controller settles.
const SETTLING: f64 = 0.3;
pub const STAGES: usize = 3;

/// Turns demands into controls.
struct Actuator<'a> {
    model: ClosureModel,
    control: &'a [f64],
    /// The columns of R Nᵀ, and N R Nᵀ.
    gradients: Vec<Vec<f64>>,
    gram: DMatrix<f64>,
}

impl<'a> Actuator<'a> {
    fn new(model: ClosureModel, uncorrected: &Uncorrected<'a>) -> Self {
        let relative = uncorrected.normals.iter().zip(&uncorrected.targets);
        let rows: Vec<Vec<f64>> = relative.map(|(normal, target)| scaled(1.0 / target, &normal.0)).collect();
        let gradients: Vec<Vec<f64>> =
            rows.iter().map(|row| scaled(model.typical().powi(2), &model.riesz(row))).collect();
        let gram =
            DMatrix::from_fn(rows.len(), rows.len(), |row, column| dot(&rows[row], &gradients[column]));
        Self { model, control: uncorrected.control, gradients, gram }
    }

    fn moved(&self, demand: &DVector<f64>, damping: f64) -> Vec<f64> {
        let matrix = &self.gram + DMatrix::from_diagonal_element(demand.len(), demand.len(), damping.powi(2));
        let mut moved = self.control.to_vec();
        for (gradient, &weight) in self.gradients.iter().zip(matrix.lu().solve(demand).iter().flatten()) {
            add_scaled(&mut moved, weight, gradient);
        }
        without_sawtooth(&self.model, moved)
    }
}

pub fn corrected(runs: &mut FreeRuns, uncorrected: &Uncorrected) -> Result<Vec<f64>> {
    let actuator = Actuator::new(runs.problem.solver.system.model.clone(), uncorrected);
    let monitor = runs.problem.solver.monitor;
    let (mut demand, mut best) = (None, without_sawtooth(&actuator.model, uncorrected.control.to_vec()));
    for damping in DAMPINGS {
        if demand.is_none() {
            monitor.progress("correction", 1, STAGES, "");
            demand = mean_demand(runs, &uncorrected.targets, |demand| actuator.moved(demand, damping))?;
        }
        let Some(demand) = &demand else { continue };
        // The feedback may have been holding down an instability, so the result is tried without it.
        monitor.progress("correction", 2, STAGES, "");
        let moved = actuator.moved(demand, damping);
        let is_better = runs.run(std::slice::from_ref(&moved), MEMBERS)?.remove(0).is_some_and(|climate| {
            !uncorrected.has_grown(&climate)
                && uncorrected.bias(&climate).norm() < uncorrected.bias(&uncorrected.climate).norm()
        });
        if is_better {
            best = moved;
            break;
        }
    }
    monitor.progress("correction", STAGES, STAGES, "");
    Ok(best)
}

/// The mean of u once the controller has settled, or `None` if the run blew up.
fn mean_demand(
    runs: &mut FreeRuns,
    targets: &DVector<f64>,
    moved: impl Fn(&DVector<f64>) -> Vec<f64>,
) -> Result<Option<DVector<f64>>> {
    let (legs, mut members) = (runs.legs(), runs.starts(MEMBERS));
    let settled = (SETTLING * legs as f64) as usize;
    let [mut demand, mut integral, mut sum] = [(); 3].map(|()| DVector::zeros(targets.len()));
    for leg in 0..legs {
        let Some(climate) = runs.leg(&moved(&demand), &mut members)? else { return Ok(None) };
        let bias = climate.means().component_div(targets).add_scalar(-1.0);
        // One burst must not wind the integral up.
        integral += INTEGRAL * bias.map(|bias| bias.clamp(-1.0, 1.0));
        demand = -(&integral + PROPORTIONAL * bias);
        if leg >= settled {
            sum += &demand;
        }
    }
    Ok(Some(sum / (legs - settled) as f64))
}
