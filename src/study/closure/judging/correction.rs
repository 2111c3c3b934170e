//! Removes the long-run bias that short windows leave, using the training data alone.
//!
//! The control moves by Σ aᵢ dᵢ, along a few smooth directions. Each gets a free run of its own, which gives the
//! sensitivity S of the bias b. Gauss–Newton steps then minimise
//!
//! ```text
//! |b + S a|² + (1 + n) |a|²
//! ```
//!
//! b is in units of its own sampling error, so noise in the training data is not chased, and n is the noise in S.

use nalgebra::{DMatrix, DVector};

use super::climates::{Climate, FreeRuns, MEMBERS};
use crate::Result;
use crate::closure::model::ClosureModel;
use crate::closure::problem::{ClosureProblem, in_target};
use crate::closure::terms::term::Role;
use crate::numeric::{add_scaled, dot, mean_of, scaled};
use crate::optimize::Derivative;

const NEWTON_STEPS: usize = 3;
const MOST_DIRECTIONS: usize = 24;
/// A direction is so long that its effect should exceed its run's noise this many times. But it is at most this share of
/// a typical closure, and should change no quantity by more than that logarithm.
const SIGNAL: f64 = 4.0;
const LONGEST: f64 = 0.5;
const LARGEST_EFFECT: f64 = 0.3;
/// A shell grows if the logarithm of its enstrophy ends this far above both the target's and its own first.
const GROWTH: f64 = 0.5;
/// Quantities that add up to others have no noise apart from those. None is taken to be known better than this.
const LEAST_NOISE: f64 = 1e-3;

/// One or more members' run with the control at `place`, and its bias.
struct Trial {
    place: DVector<f64>,
    bias: DVector<f64>,
    members: usize,
}

/// The control whose free runs have the target's means of the `calibrated` constraints. `normals` are those of all the
/// constraints, and a run lasts for so many `steps`. `None` if the first one blew up.
pub fn corrected(
    problem: &mut ClosureProblem,
    control: &[f64],
    calibrated: &[usize],
    normals: &[Derivative],
    steps: usize,
) -> Result<Option<Vec<f64>>> {
    let (model, monitor) = (problem.solver.system.model.clone(), problem.solver.monitor);
    let functionals: Vec<_> = calibrated.iter().map(|&index| problem.functionals[1 + index]).collect();
    let targets = DVector::from(in_target(&problem.windows, &functionals));
    let target_shells = mean_of(problem.windows.iter().map(|window| &window.target.enstrophies));
    let mut runs = FreeRuns::new(problem, functionals, steps);
    let progress = |done: usize| monitor.progress("correction", done, 2 + NEWTON_STEPS, "");

    progress(0);
    let mut best = without_sawtooth(&model, control.to_vec());
    let Some(first) = runs.run(std::slice::from_ref(&best), MEMBERS)?.remove(0) else { return Ok(None) };
    let (covariance, member_noise) = runs.noise(&first);
    let mut whitening = covariance.symmetric_eigen();
    whitening
        .eigenvalues
        .apply(|variance| *variance = 1.0 / (variance.max(0.0) + LEAST_NOISE.powi(2)).sqrt());
    let whitening = whitening.recompose();
    let bias = |climate: &Climate| &whitening * climate.means().component_div(&targets).map(f64::ln);

    let gains = runs.gains(&first);
    let expected = DMatrix::from_fn(calibrated.len(), control.len(), |row, entry| {
        normals[calibrated[row]].0[entry] / (targets[row] * gains[row])
    });
    let noise = calibrated.len() as f64 * member_noise;
    let directions = directions(&model, &expected, &whitening, noise.sqrt(), bias(&first).norm());
    let moved = |place: &DVector<f64>| {
        let mut moved = control.to_vec();
        directions
            .iter()
            .zip(place)
            .for_each(|(direction, &length)| add_scaled(&mut moved, length, direction));
        without_sawtooth(&model, moved)
    };

    progress(1);
    let count = directions.len();
    let mut trials = vec![Trial { place: DVector::zeros(count), bias: bias(&first), members: MEMBERS }];
    let places: Vec<DVector<f64>> =
        (0..count).map(|index| DVector::from_fn(count, |other, _| f64::from(other == index))).collect();
    for (place, climate) in places.iter().zip(runs.run(&places.iter().map(moved).collect::<Vec<_>>(), 1)?) {
        trials.extend(climate.map(|climate| Trial {
            place: place.clone(),
            bias: bias(&climate),
            members: 1,
        }));
    }

    let has_grown = |climate: &Climate| {
        let limits =
            first.shells.iter().zip(&target_shells).map(|(first, target)| GROWTH.exp() * first.max(*target));
        climate.shells.iter().zip(limits).any(|(&shell, limit)| shell > limit)
    };
    let (mut least, mut share) = (trials[0].bias.norm_squared(), 1.0);
    for step in (0..NEWTON_STEPS).take_while(|_| count > 0) {
        progress(2 + step);
        let place = share * newton_step(&trials, noise);
        match runs.run(&[moved(&place)], MEMBERS)?.remove(0).filter(|climate| !has_grown(climate)) {
            Some(climate) => {
                let misfit = bias(&climate).norm_squared() + place.norm_squared();
                if misfit < least {
                    (least, best) = (misfit, moved(&place));
                }
                trials.push(Trial { place, bias: bias(&climate), members: MEMBERS });
            }
            None => share /= 2.0,
        }
        // What is left is noise.
        if least < calibrated.len() as f64 {
            break;
        }
    }
    progress(2 + NEWTON_STEPS);
    Ok(Some(best))
}

/// The changes of the control that do most for their length in its metric, by the `expected` sensitivities of the
/// logarithms. One whose effect would drown in a run's `noise` is left out.
fn directions(
    model: &ClosureModel,
    expected: &DMatrix<f64>,
    whitening: &DMatrix<f64>,
    noise: f64,
    bias: f64,
) -> Vec<Vec<f64>> {
    let rows: Vec<Vec<f64>> =
        (whitening * expected).row_iter().map(|row| row.iter().copied().collect()).collect();
    let gradients: Vec<Vec<f64>> = rows.iter().map(|row| model.riesz(row)).collect();
    let gram =
        DMatrix::<f64>::from_fn(rows.len(), rows.len(), |row, column| dot(&rows[row], &gradients[column]))
            .svd(true, false);
    let direction = |(weights, square): (Vec<f64>, &f64)| {
        let effect = square.sqrt();
        let mut unit = vec![0.0; expected.ncols()];
        gradients
            .iter()
            .zip(&weights)
            .for_each(|(gradient, weight)| add_scaled(&mut unit, weight / effect, gradient));
        let unit: DVector<f64> = unit.into();
        let length = ((SIGNAL * noise).max(bias) / effect)
            .min(LONGEST * model.typical())
            .min(LARGEST_EFFECT / (expected * &unit).amax());
        (length * effect > noise).then(|| scaled(length, unit.as_slice()))
    };
    gram.u
        .iter()
        .flat_map(|u| u.as_slice().chunks(rows.len()).map(<[f64]>::to_vec))
        .zip(&gram.singular_values)
        .filter_map(direction)
        .take(MOST_DIRECTIONS)
        .collect()
}

/// Fits b + S a to all the `trials`, and returns the best a. `noise` is that of one member's bias, squared.
fn newton_step(trials: &[Trial], noise: f64) -> DVector<f64> {
    let count = trials[0].place.len();
    let weight = |trial: usize| (trials[trial].members as f64).sqrt();
    let design = DMatrix::from_fn(trials.len(), count + 1, |trial, column| {
        weight(trial) * trials[trial].place.get(column).unwrap_or(&1.0)
    });
    let biases = DMatrix::from_fn(trials.len(), trials[0].bias.len(), |trial, column| {
        weight(trial) * trials[trial].bias[column]
    });
    // A direction whose run blew up is then so uncertain that it is not taken.
    let normal = design.transpose() * &design + 1e-6 * DMatrix::<f64>::identity(count + 1, count + 1);
    let Some(uncertainty) = normal.try_inverse() else { return DVector::zeros(count) };
    let fit = &uncertainty * design.transpose() * biases;
    let expected = &fit * fit.transpose() + noise * uncertainty;
    let matrix = expected.view((0, 0), (count, count)) + DMatrix::identity(count, count);
    matrix.lu().solve(&-expected.view((0, count), (count, 1)).column(0)).unwrap_or(DVector::zeros(count))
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
