//! Objectives and constraints, as functions of what the steppers observe.
//!
//! A functional returns its value and its partial derivatives with respect to the observations.
//! The sweeps turn those into adjoint sources, so a new functional is one arm of `evaluate`.

use serde::{Deserialize, Serialize};

use crate::numeric::{trapezoid_mean, trapezoid_weight};
use crate::spectral::Spectrum;

/// The integrals that are observed after every LES step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integral {
    /// ½∫|u|²
    Energy,
    /// ½∫w²
    Enstrophy,
    /// ½∫|∇w|²
    Palinstrophy,
    /// ½∫(w − w_target)², when the target's fields are given.
    Distance,
}

/// One value of each `Integral`.
pub type Sample = [f64; 4];

/// What is observed of one trajectory, or the derivative of a functional with respect to that.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Observations {
    /// From the initial state on.
    pub samples: Vec<Sample>,
    /// The time mean of the energy in each shell.
    pub spectrum: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Functional {
    /// The time mean of an integral Q.
    Mean(Integral),
    /// ∫(Q − Q_target)² dt / (2 ∫Q_target² dt)
    History(Integral),
    /// ½ mean over the shells of ln²(E_k / E_k,target), for the time-averaged energy spectra.
    Spectrum,
    /// ∫∫(w − w_target)² / (2 ∫∫w_target²)
    Vorticity,
}

/// This fraction of the energy is added to every shell, so that an empty one has a logarithm.
const SPECTRUM_FLOOR: f64 = 1e-8;

pub fn sample_of(state: &Spectrum) -> Sample {
    [state.quadratic(f64::recip), state.enstrophy(), state.quadratic(|squared| squared), 0.0]
}

impl Observations {
    pub fn series(&self, integral: Integral) -> impl ExactSizeIterator<Item = f64> {
        self.samples.iter().map(move |sample| sample[integral as usize])
    }

    pub fn mean(&self, integral: Integral) -> f64 {
        trapezoid_mean(self.series(integral))
    }

    pub fn steps(&self) -> usize {
        self.samples.len() - 1
    }
}

impl Functional {
    /// The value, and its derivative with respect to the `model`'s observations.
    pub fn evaluate(self, model: &Observations, target: &Observations) -> (f64, Observations) {
        let mut derivative = Observations {
            samples: vec![[0.0; 4]; model.samples.len()],
            spectrum: vec![0.0; model.spectrum.len()],
        };
        // The time mean of g(Q, step), given g and ∂g/∂Q.
        let mut time_mean = |integral: Integral, integrand: &dyn Fn(f64, usize) -> (f64, f64)| -> f64 {
            let term = |(step, quantity): (usize, f64)| {
                let (weight, (value, slope)) =
                    (trapezoid_weight(step, model.steps()), integrand(quantity, step));
                derivative.samples[step][integral as usize] = weight * slope;
                weight * value
            };
            model.series(integral).enumerate().map(term).sum()
        };
        let value = match self {
            Self::Mean(integral) => time_mean(integral, &|quantity, _| (quantity, 1.0)),
            Self::History(integral) => {
                let norm = trapezoid_mean(target.series(integral).map(|quantity| quantity * quantity));
                time_mean(integral, &|quantity, step| {
                    let misfit = quantity - target.samples[step][integral as usize];
                    (0.5 * misfit * misfit / norm, misfit / norm)
                })
            }
            Self::Vorticity => {
                let scale = 0.5 / target.mean(Integral::Enstrophy);
                time_mean(Integral::Distance, &|distance, _| (scale * distance, scale))
            }
            Self::Spectrum => {
                let (floor, shells) =
                    (SPECTRUM_FLOOR * target.mean(Integral::Energy), model.spectrum.len() - 1);
                let term = |shell: usize| {
                    let energy = model.spectrum[shell] + floor;
                    let misfit = (energy / (target.spectrum[shell] + floor)).ln();
                    derivative.spectrum[shell] = misfit / energy / shells as f64;
                    0.5 * misfit * misfit / shells as f64
                };
                (1..=shells).map(term).sum()
            }
        };
        (value, derivative)
    }
}
