//! Corrects by the response of free runs to changes of the closure.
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
use super::{Uncorrected, without_sawtooth};
use crate::Result;
use crate::closure::model::ClosureModel;
use crate::numeric::{add_scaled, dot, scaled};

const NEWTON_STEPS: usize = 3;
pub const STAGES: usize = 2 + NEWTON_STEPS;
const MOST_DIRECTIONS: usize = 24;
/// A direction is so long that its effect should exceed its run's noise this many times. But it is at most this share of
/// a typical closure, and should change no quantity by more than that logarithm.
const SIGNAL: f64 = 4.0;
const LONGEST: f64 = 0.5;
const LARGEST_EFFECT: f64 = 0.3;
/// Quantities that add up to others have no noise apart from those. None is taken to be known better than this.
const LEAST_NOISE: f64 = 1e-3;

/// One or more members' run with the control at `place`, and its bias.
struct Trial {
    place: DVector<f64>,
    bias: DVector<f64>,
    members: usize,
}

pub fn corrected(runs: &mut FreeRuns, uncorrected: &Uncorrected) -> Result<Vec<f64>> {
    let Uncorrected { control, climate: first, targets, normals, .. } = uncorrected;
    let (model, monitor) = (runs.problem.solver.system.model.clone(), runs.problem.solver.monitor);
    let progress = |done: usize| monitor.progress("correction", done, STAGES, "");

    let mut best = without_sawtooth(&model, control.to_vec());
    let (covariance, member_noise) = runs.noise(first);
    let mut whitening = covariance.symmetric_eigen();
    whitening
        .eigenvalues
        .apply(|variance| *variance = 1.0 / (variance.max(0.0) + LEAST_NOISE.powi(2)).sqrt());
    let whitening = whitening.recompose();
    let bias = |climate: &Climate| &whitening * uncorrected.bias(climate);

    let gains = runs.gains(first);
    let expected = DMatrix::from_fn(targets.len(), control.len(), |row, entry| {
        normals[row].0[entry] / (targets[row] * gains[row])
    });
    let noise = targets.len() as f64 * member_noise;
    let directions = directions(&model, &expected, &whitening, noise.sqrt(), bias(first).norm());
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
    let mut trials = vec![Trial { place: DVector::zeros(count), bias: bias(first), members: MEMBERS }];
    let places: Vec<DVector<f64>> =
        (0..count).map(|index| DVector::from_fn(count, |other, _| f64::from(other == index))).collect();
    for (place, climate) in places.iter().zip(runs.run(&places.iter().map(moved).collect::<Vec<_>>(), 1)?) {
        trials.extend(climate.map(|climate| Trial {
            place: place.clone(),
            bias: bias(&climate),
            members: 1,
        }));
    }

    let (mut least, mut share) = (trials[0].bias.norm_squared(), 1.0);
    for step in (0..NEWTON_STEPS).take_while(|_| count > 0) {
        progress(2 + step);
        let place = share * newton_step(&trials, noise);
        match runs.run(&[moved(&place)], MEMBERS)?.remove(0).filter(|climate| !uncorrected.has_grown(climate))
        {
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
        if least < targets.len() as f64 {
            break;
        }
    }
    progress(STAGES);
    Ok(best)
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
