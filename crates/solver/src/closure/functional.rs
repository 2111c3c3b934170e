//! Objectives and constraints, as functions of what the steppers observe.
//!
//! A functional returns its value and its partial derivatives with respect to the observations.
//! The sweeps turn those into adjoint sources, so a new functional is one arm of `evaluate`.

use serde::{Deserialize, Serialize};

use crate::numeric::{add_scaled, scaled, trapezoid_mean, trapezoid_weight};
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
    /// From the initial state on, and view by view within a step.
    pub samples: Vec<Sample>,
    /// The time mean of the energy in each shell, one view after the other.
    pub spectrum: Vec<f64>,
    /// Likewise for the enstrophy.
    #[serde(default)]
    pub enstrophies: Vec<f64>,
    /// The views besides the first.
    #[serde(default)]
    pub extra_views: usize,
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

/// The shells of several views, as observations hold them.
pub fn end_to_end(views: impl Iterator<Item = Shells>) -> Shells {
    let (energies, enstrophies): (Vec<_>, Vec<_>) =
        views.map(|[energies, enstrophies]| (energies, enstrophies)).unzip();
    [energies.concat(), enstrophies.concat()]
}

pub fn sample_of(state: &Spectrum, radius: f64) -> Sample {
    on_box([state.quadratic(f64::recip), state.enstrophy(), state.quadratic(|squared| squared), 0.0], radius)
}

impl Observations {
    pub fn new(samples: Vec<Sample>, [spectrum, enstrophies]: Shells, views: usize) -> Self {
        Self { samples, spectrum, enstrophies, extra_views: views - 1 }
    }

    pub fn views(&self) -> usize {
        1 + self.extra_views
    }

    /// Zeros in the same shape.
    pub fn zeroed(&self) -> Self {
        Self::new(
            vec![[0.0; 4]; self.samples.len()],
            [vec![0.0; self.spectrum.len()], vec![0.0; self.enstrophies.len()]],
            self.views(),
        )
    }

    /// The same factors take values to a box and sources back from it.
    pub fn on_box(self, radius: f64) -> Self {
        let (views, samples) = (self.views(), self.samples.into_iter().map(|sample| on_box(sample, radius)));
        Self::new(samples.collect(), shells_on_box(&[self.spectrum, self.enstrophies], radius), views)
    }

    /// The part of some `shells` that belongs to a `view`.
    pub fn shells_in<'a>(&self, shells: &'a [f64], view: usize) -> &'a [f64] {
        &shells[view * shells.len() / self.views()..][..shells.len() / self.views()]
    }

    /// One `view` alone.
    pub fn view(&self, view: usize) -> Self {
        let samples = self.samples[view..].iter().step_by(self.views()).copied().collect();
        Self::new(
            samples,
            [&self.spectrum, &self.enstrophies].map(|shells| self.shells_in(shells, view).to_vec()),
            1,
        )
    }

    /// Adds `weight` times a `part`, which has one or more views, to its own from the `first` on.
    pub fn add(&mut self, first: usize, weight: f64, part: &Self) {
        let views = self.views();
        for (step, more) in self.samples.chunks_mut(views).zip(part.samples.chunks(part.views())) {
            add_scaled(step[first..].as_flattened_mut(), weight, more.as_flattened());
        }
        for (shells, more) in
            [(&mut self.spectrum, &part.spectrum), (&mut self.enstrophies, &part.enstrophies)]
        {
            let start = first * shells.len() / views;
            add_scaled(&mut shells[start..], weight, more);
        }
    }

    /// Of the first view.
    pub fn series(&self, integral: Integral) -> impl ExactSizeIterator<Item = f64> {
        self.samples.iter().step_by(self.views()).map(move |sample| sample[integral as usize])
    }

    pub fn mean(&self, integral: Integral) -> f64 {
        trapezoid_mean(self.series(integral))
    }

    pub fn steps(&self) -> usize {
        self.samples.len() / self.views() - 1
    }
}

impl Functional {
    pub fn needs_shells(&self) -> bool {
        matches!(self, Self::Spectrum | Self::Band(..))
    }

    /// The value, and its derivative with respect to the `model`'s observations, which have one view.
    pub(super) fn evaluate(self, model: &Observations, target: &Observations) -> (f64, Observations) {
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
