//! Removes the long-run bias that short windows leave, using the training data alone.

mod climates;
mod feedback;
mod newton;

use nalgebra::DVector;

use self::climates::{Climate, FreeRuns, MEMBERS};
use crate::Result;
use crate::closure::model::ClosureModel;
use crate::closure::problem::{ClosureProblem, in_target};
use crate::closure::terms::term::Role;
use crate::config::score::{Correction, CorrectionMethod};
use crate::numeric::mean_of;
use crate::optimize::Derivative;

/// A shell grows if the logarithm of its enstrophy ends this far above both the target's and its own first.
const GROWTH: f64 = 0.5;

/// What a correction starts from.
struct Uncorrected<'a> {
    control: &'a [f64],
    climate: Climate,
    /// The target's mean of each calibrated quantity, and that quantity's derivative over the windows.
    targets: DVector<f64>,
    normals: Vec<&'a Derivative>,
    target_shells: Vec<f64>,
}

impl Uncorrected<'_> {
    /// The logarithms of a `climate`'s means over the target's.
    fn bias(&self, climate: &Climate) -> DVector<f64> {
        climate.means().component_div(&self.targets).map(f64::ln)
    }

    fn has_grown(&self, climate: &Climate) -> bool {
        let usual = self.climate.shells.iter().zip(&self.target_shells);
        let limits = usual.map(|(first, target)| GROWTH.exp() * first.max(*target));
        climate.shells.iter().zip(limits).any(|(&shell, limit)| shell > limit)
    }
}

/// The control whose free runs have the target's means of the `calibrated` constraints. `normals` are those of all the
/// constraints. `None` if the first free run blew up.
pub fn corrected(
    problem: &mut ClosureProblem,
    control: &[f64],
    calibrated: &[usize],
    normals: &[Derivative],
    correction: Correction,
) -> Result<Option<Vec<f64>>> {
    let functionals: Vec<_> = calibrated.iter().map(|&index| problem.functionals[1 + index]).collect();
    let targets = DVector::from(in_target(&problem.windows, &functionals));
    let target_shells = mean_of(problem.windows.iter().map(|window| &window.target.enstrophies));
    let normals = calibrated.iter().map(|&index| &normals[index]).collect();
    let smoothed = without_sawtooth(&problem.solver.system.model, control.to_vec());
    let (stages, method): (usize, fn(&mut FreeRuns, &Uncorrected) -> _) = match correction.method {
        CorrectionMethod::Newton => (newton::STAGES, newton::corrected),
        CorrectionMethod::Feedback => (feedback::STAGES, feedback::corrected),
    };

    problem.solver.monitor.progress("correction", 0, stages, "");
    let mut runs = FreeRuns::new(problem, functionals, correction.steps);
    let Some(climate) = runs.run(&[smoothed], MEMBERS)?.remove(0) else { return Ok(None) };
    method(&mut runs, &Uncorrected { control, climate, targets, normals, target_shells }).map(Some)
}

/// Smooths γ wherever two neighbouring points are both extremes, and keeps the bounds.
fn without_sawtooth(model: &ClosureModel, control: Vec<f64>) -> Vec<f64> {
    let mut control = model.clipped(&control);
    for part in model.parts().iter().filter(|part| part.term.role() == Role::Damping) {
        let values = &mut control[part.range.clone()];
        let zigzags = |four: &[f64]| {
            (four[1] - four[0]) * (four[2] - four[1]) < 0.0 && (four[2] - four[1]) * (four[3] - four[2]) < 0.0
        };
        // Each pass makes two points equal, and lowers the total variation.
        for _ in 0..values.len().pow(2) {
            let Some(first) = values.windows(4).position(zigzags) else { break };
            let mean = 0.5 * (values[first + 1] + values[first + 2]);
            values[first + 1..first + 3].fill(mean);
        }
    }
    model.clipped(&control)
}
