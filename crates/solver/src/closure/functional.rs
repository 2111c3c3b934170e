//! Objectives and constraints, as functions of what the steppers observe.
//!
//! A functional returns its value and its partial derivatives with respect to the observations.
//! The sweeps turn those into adjoint sources, so a new functional is one arm of `evaluate`.

use serde::{Deserialize, Serialize};

use crate::numeric::{scaled, trapezoid_mean, trapezoid_weight};
use crate::spectral::{Shells, Spectrum};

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
    /// Likewise for the enstrophy.
    #[serde(default)]
    pub enstrophies: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Functional {
    /// The time mean of an integral Q.
    Mean(Integral),
    /// ∫(Q − Q_target)² dt / (2 ∫Q_target² dt)
    History(Integral),
    /// ½ mean over the shells of ln²(E_k / E_k,target), for the time-averaged energy spectra.
    Spectrum,
    /// ∫∫(w − w_target)² / (2 ∫∫w_target²), by the trapezoid rule over every so many steps.
    Vorticity(usize),
    /// The time mean of the energy or the enstrophy in the shells from the first to the last.
    Band(Integral, [usize; 2]),
}

/// This fraction of the energy is added to every shell, so that an empty one has a logarithm.
const SPECTRUM_FLOOR: f64 = 1e-8;

/// From the integrals over a box of side 2π to those over one that is `radius` times as large.
pub fn box_factors(radius: f64) -> Sample {
    [radius.powi(4), radius.powi(2), 1.0, radius.powi(2)]
}

pub fn on_box(sample: Sample, radius: f64) -> Sample {
    let factors = box_factors(radius);
    std::array::from_fn(|index| factors[index] * sample[index])
}

pub fn shells_on_box([energies, enstrophies]: &Shells, radius: f64) -> Shells {
    [scaled(box_factors(radius)[0], energies), scaled(box_factors(radius)[1], enstrophies)]
}

pub fn sample_of(state: &Spectrum, radius: f64) -> Sample {
    on_box([state.quadratic(f64::recip), state.enstrophy(), state.quadratic(|squared| squared), 0.0], radius)
}

impl Observations {
    pub fn new(samples: Vec<Sample>, [spectrum, enstrophies]: Shells) -> Self {
        Self { samples, spectrum, enstrophies }
    }

    /// Zeros in the same shape.
    pub fn zeroed(&self) -> Self {
        Self::new(
            vec![[0.0; 4]; self.samples.len()],
            [vec![0.0; self.spectrum.len()], vec![0.0; self.enstrophies.len()]],
        )
    }

    /// The same factors take values to a box and sources back from it.
    pub fn on_box(self, radius: f64) -> Self {
        let samples = self.samples.into_iter().map(|sample| on_box(sample, radius)).collect();
        Self::new(samples, shells_on_box(&[self.spectrum, self.enstrophies], radius))
    }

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
    pub fn needs_shells(&self) -> bool {
        matches!(self, Self::Spectrum | Self::Band(..))
    }

    /// The value, and its derivative with respect to the `model`'s observations.
    pub fn evaluate(self, model: &Observations, target: &Observations) -> (f64, Observations) {
        let mut derivative = model.zeroed();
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
            Self::Vorticity(every) => {
                let (intervals, enstrophies) =
                    (model.steps() / every, target.series(Integral::Enstrophy).step_by(every));
                let scale = 0.5 / trapezoid_mean(enstrophies.take(intervals + 1));
                let term = |(index, distance): (usize, f64)| {
                    let weight = scale * trapezoid_weight(index, intervals);
                    derivative.samples[index * every][Integral::Distance as usize] = weight;
                    weight * distance
                };
                model.series(Integral::Distance).step_by(every).enumerate().map(term).sum()
            }
            Self::Band(integral, [first, last]) => {
                let (shells, slopes) = match integral {
                    Integral::Energy => (&model.spectrum, &mut derivative.spectrum),
                    _ => (&model.enstrophies, &mut derivative.enstrophies),
                };
                slopes[first..=last].fill(1.0);
                shells[first..=last].iter().sum()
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
