//! The box, the linear terms and the filter: everything that is a symbol of the wavenumber.
//!
//! Modes are counted by the integers m, and k = m / r with r = L/2π. The kernels solve on a box of
//! side 2π, to which lengths are scaled by 1/r; vorticity and time keep their units.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use crate::spectral::{Spectrum, Wavenumber};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Physics {
    /// L
    pub length: f64,
    pub viscosity: f64,
    pub drag: f64,
    pub beta: f64,
    /// ν_h and p.
    pub hyperviscosity: (f64, i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Shape {
    Sharp,
    Gaussian,
    Box,
}

/// F G: a transfer function, and then the cut to 0 < |m| ≤ k_c.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Filter {
    pub shape: Shape,
    pub cutoff: usize,
    /// Δ
    pub width: f64,
}

impl Physics {
    /// r
    pub fn radius(&self) -> f64 {
        self.length / TAU
    }

    /// ν_N k² + ν_h k^2p + α, from m².
    pub fn decay(&self, squared: f64) -> f64 {
        let (squared, (coefficient, order)) = (squared / self.radius().powi(2), self.hyperviscosity);
        squared.mul_add(self.viscosity, self.drag) + coefficient * squared.powi(order)
    }
}

impl Filter {
    pub fn sharp(cutoff: usize) -> Self {
        Self { shape: Shape::Sharp, cutoff, width: TAU / cutoff as f64 }
    }

    /// F: 1, exp(−k²Δ²/24), or sinc(k_x Δ/2) sinc(k_y Δ/2).
    pub fn transfer(&self, mode: Wavenumber, length: f64) -> f64 {
        let half_width = PI * self.width / length;
        let sinc =
            |m: i64| if m == 0 { 1.0 } else { (m as f64 * half_width).sin() / (m as f64 * half_width) };
        match self.shape {
            Shape::Sharp => 1.0,
            Shape::Gaussian => (-mode.squared() * half_width.powi(2) / 6.0).exp(),
            Shape::Box => sinc(mode.x) * sinc(mode.y),
        }
    }

    pub fn apply(&self, state: &Spectrum, length: f64) -> Spectrum {
        Spectrum::from_fn(self.cutoff, |mode| self.transfer(mode, length) * state.at(mode))
    }
}

/// The largest cutoff at which advection is free of aliasing.
pub fn dealiased_cutoff(grid: usize) -> usize {
    (grid - 1) / 3
}
