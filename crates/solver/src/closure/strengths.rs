//! How strongly each value of a formula's parameters moves the tendency. This sets the optimiser's metric, so
//! that no parameter has to be scaled by hand.

use num_complex::Complex64;

use super::coefficients::Coefficients;
use super::model::{ClosureModel, Part};
use super::physics::Physics;
use super::solver::{Member, Solver};
use super::sweep::Batch;
use crate::Result;
use crate::numeric::largest_magnitude;
use crate::spectral::Spectrum;

/// Each strength is then known to about an eighth.
const PROBES: usize = 32;
/// A parameter is idle if it has less than this share of the strength that typical factors give it. Zero would not do,
/// since on a GPU two fields share a transform, and one's round-off reaches the other.
const IDLE: f64 = 1e-3;

/// For each learned parameter and each of its values p, the rms of ∂(∂ω/∂t)/∂p at the `control` and on the `states`.
pub fn strengths(solver: &mut Solver, control: &[f64], states: &[&Spectrum]) -> Result<Vec<Vec<f64>>> {
    let model = solver.system.model.clone();
    let mut found = measure(solver, &model, control, states)?;
    // A parameter has no effect while a factor of it is zero, so it is measured with those factors moved a little.
    if let Some(moved) = without_zeros(&model, control, &found).filter(|_| found.len() > 1) {
        for (strengths, again) in found.iter_mut().zip(measure(solver, &model, &moved, states)?) {
            if largest_magnitude(strengths) < IDLE * largest_magnitude(&again) {
                *strengths = again;
            }
        }
    }
    Ok(found)
}

/// The `control` with typical values in each parameter that is zero, if there is one.
fn without_zeros(model: &ClosureModel, control: &[f64], strengths: &[Vec<f64>]) -> Option<Vec<f64>> {
    let given: Vec<Vec<f64>> = model.parts().iter().map(|part| part.values(control)).collect();
    let (mut moved, first) = (given.clone(), given.len() - strengths.len());
    for ((part, strengths), values) in model.parts()[first..].iter().zip(strengths).zip(&mut moved[first..]) {
        let Some(parameter) = part.parameter() else { continue };
        match &parameter.definition.network {
            Some(network) => {
                let last = network.last_layer().weights();
                if network.is_normalised() && largest_magnitude(&values[last.clone()]) == 0.0 {
                    values[last.clone()].copy_from_slice(&network.random_weights(1, true)[last]);
                }
            }
            None if largest_magnitude(values) == 0.0 => {
                values.fill(parameter.typical_for(strengths).unwrap_or(0.0))
            }
            None => {}
        }
    }
    (moved != given).then(|| model.control(&moved))
}

/// Hutchinson's estimate, from the adjoint of one step: if each of the n real degrees of freedom of r has the
/// variance 1/n, then the mean of (r·∂ω/∂p)² is |∂ω/∂p|²/n.
fn measure(
    solver: &mut Solver,
    model: &ClosureModel,
    control: &[f64],
    states: &[&Spectrum],
) -> Result<Vec<Vec<f64>>> {
    let parameters: Vec<&Part> = model.parts().iter().filter(|part| part.parameter().is_some()).collect();
    if parameters.is_empty() {
        return Ok(Vec::new());
    }
    let (cutoff, dt, monitor) = (solver.system.cutoff, solver.system.dt, solver.monitor);
    let weights = layer_weights(&solver.system.physics, states);
    let coefficients = &Coefficients {
        tendency: Some(Spectrum::zero(weights.len(), cutoff)),
        ..model.coefficients(control)
    };
    let (mut squares, mut random) = (vec![0.0; control.len()], fastrand::Rng::with_seed(1));
    // A few at a time, since a large grid leaves no room for them all.
    for first in (0..PROBES).step_by(4) {
        let member = |probe: usize| Member::new(states[probe * states.len() / PROBES], coefficients);
        let members: Vec<Member> = (first..first + 4).map(member).collect();
        let mut noise = || {
            Spectrum::stacked(&Vec::from_iter(
                weights.iter().map(|&weight| white_noise(cutoff, &mut random).multiplied(|_| weight.into())),
            ))
        };
        let cotangents: Vec<Vec<Spectrum>> = members.iter().map(|_| vec![noise()]).collect();
        for sensitivity in solver.pull_back(Batch::rollout(&members, &[1], monitor), &cotangents, false)? {
            let derivative = model.pull_back(control, &sensitivity);
            squares
                .iter_mut()
                .zip(derivative)
                .for_each(|(square, entry)| *square += (entry / dt).powi(2) / PROBES as f64);
        }
    }
    let by_value = model.in_units(&squares.iter().map(|square| square.sqrt()).collect::<Vec<f64>>());
    Ok(parameters.iter().map(|part| by_value[part.range.clone()].to_vec()).collect())
}

/// A layer's usual tendency is its ω times its q. These factors make it the top layer's ω².
fn layer_weights(physics: &Physics, states: &[&Spectrum]) -> Vec<f64> {
    let size =
        |view: usize| states.iter().map(|state| physics.view(view).of(state).variance()).sum::<f64>().sqrt();
    let weight = |layer: usize| size(0) / size(layer) * size(0) / size(physics.potential_view(layer));
    (0..physics.layers())
        .map(|layer| {
            Some(weight(layer)).filter(|weight| physics.is_stratified() && weight.is_normal()).unwrap_or(1.0)
        })
        .collect()
}

/// A real field whose modes have the magnitude 1 and random phases, which is √n times that r.
fn white_noise(cutoff: usize, random: &mut fastrand::Rng) -> Spectrum {
    let noise = Spectrum::from_fn(cutoff, |_| Complex64::cis(std::f64::consts::TAU * random.f64()));
    Spectrum::from_fn(cutoff, |k| {
        if k.x == 0 && k.y < 0 {
            noise.at(crate::spectral::Wavenumber { y: -k.y, ..k }).conj()
        } else {
            noise.at(k)
        }
    })
}
