//! The equations that a stepper solves, on [0, 2π)²:
//!
//! ```text
//! ∂w/∂t = G[ −u·∇w − βv + ∇·(ν ∇w) + f ] + ν_N Δw − αw,   Δψ = −w,   (u, v) = (ψ_y, −ψ_x)
//! ```

use std::f64::consts::TAU;

use serde::Serialize;

use crate::spectral::Spectrum;
use crate::{Error, Result};

/// ν(s) = (η³ √s + ν₀) φ(min(s / s_max, 1)), where s = |∇w|² and η = 2π/k_c.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Ansatz {
    pub width_cubed: f64,
    pub nu0: f64,
    pub s_max: f64,
}

/// Where ν comes from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Model {
    /// ν = 0: the DNS.
    Resolved,
    /// The ansatz, with φ from a table.
    Tabulated(Ansatz),
    /// ν = φ(0) η² |S|, where S is the strain rate.
    Smagorinsky,
}

#[derive(Clone, Debug, Serialize)]
pub struct System {
    pub grid: usize,
    /// G keeps 0 < |k| ≤ cutoff.
    pub cutoff: usize,
    pub dt: f64,
    pub viscosity: f64,
    pub drag: f64,
    pub beta: f64,
    pub forcing: Spectrum,
    pub model: Model,
    /// Observations see the modes within this cutoff, after every `stride` steps.
    pub observed_cutoff: usize,
    pub stride: usize,
}

/// η
pub fn filter_width(cutoff: usize) -> f64 {
    TAU / cutoff as f64
}

/// The largest cutoff at which advection is free of aliasing.
pub fn dealiased_cutoff(grid: usize) -> usize {
    (grid - 1) / 3
}

impl Model {
    /// The real fields that a forward stage transforms to the grid. Two always come back.
    pub fn input_fields(self) -> usize {
        match self {
            Self::Resolved => 2,
            Self::Tabulated(_) => 3,
            Self::Smagorinsky => 5,
        }
    }
}

impl Ansatz {
    pub fn new(cutoff: usize, nu0: f64, s_max: f64) -> Self {
        Self { width_cubed: filter_width(cutoff).powi(3), nu0, s_max }
    }

    /// ν / φ
    pub fn scale(&self, s: f64) -> f64 {
        self.width_cubed * s.sqrt() + self.nu0
    }
}

impl System {
    pub fn with_model(&self, model: Model) -> Self {
        Self { model, ..self.clone() }
    }

    /// The error for a solution that was no longer finite at `time`.
    pub fn blow_up<T>(&self, time: f64) -> Result<T> {
        let (name, cure) = match self.model {
            Model::Resolved => ("DNS", "lower dns.dt"),
            _ => ("LES", "lower les.dt, or use a closure that is neither negative nor too large"),
        };
        Err(Error::Diverged(format!("the {name} blew up at t = {time:.4} with dt = {}; {cure}", self.dt)))
    }
}
