//! The layers of a flow, and what its eddies move in.
//!
//! With ∇²χ = ω, the state is the potential vorticity q = ω + Sχ. S is 0 without a deformation radius r, −1/r² for one
//! layer, and for two
//!
//! ```text
//! S = [[−F₁, F₁], [F₂, −F₂]],   F₁ = H₂ / (r² (H₁ + H₂)),   F₂ = H₁ / (r² (H₁ + H₂))
//! ```

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

pub const MOST_LAYERS: usize = 2;

/// The default is one layer with a rigid lid.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stratification {
    pub deformation_radius: Option<f64>,
    /// From the top down. They need a deformation radius.
    pub depths: Option<[f64; MOST_LAYERS]>,
}

/// The terms of the equation that are neither self-advection nor a closure.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Background {
    pub stratification: Stratification,
    pub beta: f64,
    /// U, along x.
    pub mean_flow: [f64; MOST_LAYERS],
    /// That part of it which is not implicit.
    pub drag: f64,
    pub has_topography: bool,
}

impl Stratification {
    pub fn layers(&self) -> usize {
        if self.depths.is_some() { 2 } else { 1 }
    }

    /// Each layer's share of the depth.
    pub fn shares(&self) -> [f64; MOST_LAYERS] {
        self.depths.map_or([1.0, 0.0], |depths| depths.map(|depth| depth / (depths[0] + depths[1])))
    }

    /// A row of S.
    pub fn stretching(&self, layer: usize) -> [f64; MOST_LAYERS] {
        let stiffness = self.deformation_radius.map_or(0.0, |radius| radius.powi(-2));
        self.inversion(layer).1.map(|entry| -stiffness * entry)
    }

    /// The λ of the screening Q = m² / (m² + λ), in a box of this `length`.
    pub fn screening(&self, length: f64) -> f64 {
        self.deformation_radius.map_or(0.0, |radius| (length / (TAU * radius)).powi(2))
    }

    /// The a and the b of a layer's ω = Σⱼ (aⱼ + bⱼ Q) qⱼ: its barotropic part, and its baroclinic one.
    pub fn inversion(&self, layer: usize) -> ([f64; MOST_LAYERS], [f64; MOST_LAYERS]) {
        let [upper, lower] = self.shares();
        match (self.layers(), layer) {
            (1, _) => ([0.0; 2], [1.0, 0.0]),
            (_, 0) => ([upper, lower], [lower, -lower]),
            _ => ([upper, lower], [-upper, upper]),
        }
    }
}

impl Background {
    /// The gradient along y of a layer's mean potential vorticity: β − (SU)ᵢ.
    pub fn slope(&self, layer: usize) -> f64 {
        let row = self.stratification.stretching(layer);
        self.beta - row[0] * self.mean_flow[0] - row[1] * self.mean_flow[1]
    }
}
