//! The box, the linear terms and the filter: everything that is a symbol of the wavenumber.
//!
//! Modes are counted by the integers m, and k = m / r with r = L/2π. The kernels solve on a box of
//! side 2π, to which lengths are scaled by 1/r; vorticity and time keep their units.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use tangentflow_formula::{Background, MOST_LAYERS, Stratification};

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
    pub stratification: Stratification,
    /// U in each layer.
    pub mean_flow: [f64; MOST_LAYERS],
    /// Whether the zonal mean of each view is observed too.
    pub has_zonal_views: bool,
}

/// A field that is observed: each layer's ω and then, if that differs, each layer's q. It is Σⱼ (aⱼ + bⱼ Q) qⱼ, with the
/// screening Q = m² / (m² + λ). The zonal means of these may follow.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct View {
    pub barotropic: [f64; MOST_LAYERS],
    pub baroclinic: [f64; MOST_LAYERS],
    pub screening: f64,
    /// Whether it keeps only the modes with k_x = 0.
    pub is_zonal: bool,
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

impl View {
    pub fn of(&self, state: &Spectrum) -> Spectrum {
        Spectrum::from_fn(state.cutoff(), |k| {
            if self.is_zonal && k.x != 0 {
                return 0.0.into();
            }
            let screened = k.squared() / (k.squared() + self.screening);
            (0..state.layers())
                .map(|layer| {
                    (self.barotropic[layer] + self.baroclinic[layer] * screened) * state.in_layer(layer, k)
                })
                .sum()
        })
    }
}

impl Physics {
    /// One layer in a box of side 2π, with nothing but its own advection.
    pub const EULER: Self = Self {
        length: TAU,
        viscosity: 0.0,
        drag: 0.0,
        beta: 0.0,
        hyperviscosity: (0.0, 1),
        stratification: Stratification { deformation_radius: None, depths: None },
        mean_flow: [0.0; MOST_LAYERS],
        has_zonal_views: false,
    };

    pub fn layers(&self) -> usize {
        self.stratification.layers()
    }

    /// Whether q differs from ω.
    pub fn is_stratified(&self) -> bool {
        self.stratification.deformation_radius.is_some()
    }

    fn whole_views(&self) -> usize {
        if self.is_stratified() { 2 * self.layers() } else { 1 }
    }

    pub fn views(&self) -> usize {
        self.whole_views() * (1 + usize::from(self.has_zonal_views))
    }

    /// The number of the zonal mean of a `view`.
    pub fn zonal_view(&self, view: usize) -> usize {
        self.whole_views() + view
    }

    /// The number of the view that is a `layer`'s q. That of its ω is the layer's own.
    pub fn potential_view(&self, layer: usize) -> usize {
        self.whole_views() - self.layers() + layer
    }

    pub fn view(&self, number: usize) -> View {
        let (number, is_zonal) = (number % self.whole_views(), number >= self.whole_views());
        let (barotropic, baroclinic) = match number.checked_sub(self.potential_view(0)) {
            Some(layer) => (std::array::from_fn(|other| f64::from(other == layer)), [0.0; MOST_LAYERS]),
            None => self.stratification.inversion(number),
        };
        View { barotropic, baroclinic, screening: self.stratification.screening(self.length), is_zonal }
    }

    /// A `layer`'s ω.
    pub fn vorticity(&self, state: &Spectrum, layer: usize) -> Spectrum {
        if self.is_stratified() { self.view(layer).of(state) } else { state.clone() }
    }

    /// The drag acts on ω, so it is explicit unless that is the state.
    pub fn background(&self, has_topography: bool) -> Background {
        let Self { stratification, beta, mean_flow, .. } = *self;
        Background {
            stratification,
            beta,
            mean_flow,
            drag: if self.is_stratified() { self.drag } else { 0.0 },
            has_topography,
        }
    }

    /// r
    pub fn radius(&self) -> f64 {
        self.length / TAU
    }

    /// ν_N k² + ν_h k^2p + any implicit α, from m².
    pub fn decay(&self, squared: f64) -> f64 {
        let (squared, (coefficient, order)) = (squared / self.radius().powi(2), self.hyperviscosity);
        squared.mul_add(self.viscosity, if self.is_stratified() { 0.0 } else { self.drag })
            + coefficient * squared.powi(order)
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

    /// F, and then the cut to so many `modes`.
    pub fn apply(&self, state: &Spectrum, modes: usize, length: f64) -> Spectrum {
        Spectrum::layered(state.layers(), modes, |layer, mode| {
            self.transfer(mode, length) * state.in_layer(layer, mode)
        })
    }
}

/// The largest cutoff at which advection is free of aliasing.
pub fn dealiased_cutoff(grid: usize) -> usize {
    (grid - 1) / 3
}
