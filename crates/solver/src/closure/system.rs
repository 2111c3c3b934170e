//! The equations that a stepper solves, on [0, L)²:
//!
//! ```text
//! ∂w/∂t = G[ −u·∇w − βv + ∇·F + f ] − (ν_N k² + ν_h k^2p + α + γ) w,   Δψ = −w,   (u, v) = (ψ_y, −ψ_x)
//! ```
//!
//! The model's terms supply the flux F and the rate γ.

use super::functional::{Sample, sample_of};
use super::model::ClosureModel;
use super::physics::{Filter, Physics};
use crate::spectral::Spectrum;
use crate::{Error, Result};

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

    /// β on the kernels' box.
    pub fn scaled_beta(&self) -> f64 {
        self.physics.beta * self.physics.radius()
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
            false => ("LES", "lower les.dt, or use a closure that is neither negative nor too large"),
        };
        Err(Error::Diverged(format!("the {name} blew up at t = {time:.4} with dt = {}; {cure}", self.dt)))
    }
}
