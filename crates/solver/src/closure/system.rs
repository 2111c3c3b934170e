//! The equations that a stepper solves, on [0, L)²:
//!
//! ```text
//! ∂w/∂t = R(w) + G f − (ν_N k² + ν_h k^2p + α + γ) w
//! ```
//!
//! R is the explicit rate of [`tangentflow_formula::Equation`]: advection, the β effect and the closure's
//! formulas. The closure also supplies γ.

use std::sync::Arc;

use tangentflow_formula::Program;

use super::functional::{Sample, sample_of};
use super::model::ClosureModel;
use super::physics::{Filter, Physics};
use crate::spectral::Spectrum;
use crate::{Error, Result};

/// The cost of one weight of a network at one point, in butterflies.
const WEIGHT_COST: f64 = 0.25;

#[derive(Clone)]
pub struct System {
    pub grid: usize,
    /// G keeps 0 < |m| ≤ cutoff.
    pub cutoff: usize,
    pub dt: f64,
    pub physics: Physics,
    pub forcing: Spectrum,
    pub model: ClosureModel,
    pub is_dns: bool,
    /// Observations see the state through this filter, after every `stride` steps.
    pub observed: Filter,
    pub stride: usize,
}

impl System {
    pub fn with_model(&self, model: ClosureModel) -> Self {
        Self { model, ..self.clone() }
    }

    /// For each stored mode, the rate at which it decays, with any `damping` of the model's.
    pub fn decay(&self, damping: &[f64]) -> impl Iterator<Item = f64> {
        let added = damping.iter().copied().chain(std::iter::repeat(0.0));
        Spectrum::wavenumbers(self.cutoff)
            .zip(added)
            .map(|(mode, added)| self.physics.decay(mode.squared()) + added)
    }

    /// For each stored mode, the share of its |ŵ|² that is observed.
    pub fn observed_shares(&self) -> impl Iterator<Item = f64> {
        Spectrum::wavenumbers(self.cutoff).map(|mode| match mode.is_kept(self.observed.cutoff) {
            true => self.observed.transfer(mode, self.physics.length).powi(2),
            false => 0.0,
        })
    }

    pub fn program(&self) -> Result<Arc<Program>> {
        self.model.program(self.grid, self.cutoff, self.physics.length, self.physics.beta)
    }

    /// About the time of a step, in arbitrary units. It is counted, so that it is the same on every machine.
    pub fn cost(&self) -> Result<f64> {
        let transforms = self.program()?.forward.cost() * (self.grid as f64).log2();
        Ok(self.grid.pow(2) as f64 * (transforms + WEIGHT_COST * self.model.weights() as f64))
    }

    /// A stepper holds both halves of the column k_x = 0. Round-off sets them apart, and a closure that amplifies
    /// a mode would make that difference grow, since the advection never sees it. So once in each step, one half
    /// is set to the other's conjugate.
    pub fn needs_mirroring(&self) -> bool {
        self.model.written().is_some() || self.model.has_damping()
    }

    pub fn observe(&self, state: &Spectrum) -> Spectrum {
        self.observed.apply(state, self.physics.length)
    }

    /// The integrals of a state that has been observed.
    pub fn sample(&self, observed: &Spectrum) -> Sample {
        sample_of(observed, self.physics.radius())
    }

    /// The error for a solution that was no longer finite at `time`.
    pub fn blow_up<T>(&self, time: f64) -> Result<T> {
        let (name, cure) = match self.is_dns {
            true => ("DNS", "lower dns.dt"),
            false if self.model.written().is_some() => (
                "LES",
                "lower les.dt, or check that closure.formula stays finite, and that it damps the smallest scales",
            ),
            false => ("LES", "lower les.dt, or use a closure that is neither negative nor too large"),
        };
        Err(Error::Diverged(format!("the {name} blew up at t = {time:.4} with dt = {}; {cure}", self.dt)))
    }
}
