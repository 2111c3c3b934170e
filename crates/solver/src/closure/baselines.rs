//! The classical closures that are more than a constant in a table.

use ndarray::Array2;

use super::physics::Filter;
use super::statistics::{advection, divergence, magnitude};
use crate::spectral::Spectrum;

/// LES steps between updates of the constant. It changes on the time scale of the eddies.
pub const DYNAMIC_EVERY: usize = 5;

/// The two classical eddy viscosities.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Viscosity {
    /// ν = φ η³ |∇w|
    Leith,
    /// ν = φ η² |S|
    Smagorinsky,
}

/// The advection of a state, and the term of a `viscosity` with φ = 1, within `cutoff`.
fn tendencies(viscosity: Viscosity, state: &Spectrum, grid: usize, cutoff: usize) -> [Spectrum; 2] {
    let (gradient, width) =
        (state.gradient().map(|component| component.field(grid)), Filter::sharp(state.cutoff()).width);
    let viscosity: Array2<f64> = match viscosity {
        Viscosity::Leith => magnitude(&gradient) * width.powi(3),
        Viscosity::Smagorinsky => {
            let strain = |symbol: fn(i64, i64) -> i64| {
                state.streamfunction().multiplied(|k| (symbol(k.x, k.y) as f64).into()).field(grid)
            };
            magnitude(&[strain(|x, y| 2 * x * y), strain(|x, y| x * x - y * y)]) * width.powi(2)
        }
    };
    [
        advection(&state.streamfunction().field(grid), &gradient, cutoff),
        divergence(gradient.map(|component| component * &viscosity), cutoff),
    ]
}

/// The φ of a `viscosity` that best fits Germano's identity, with a sharp test filter at k_c/2:
///
/// ```text
/// L = φ M,   L = G̃ N(w) − G̃ N(G̃w),   M = G̃ Π(G̃w) − G̃ Π(w),   φ = max(⟨LM⟩ / ⟨MM⟩, 0)
/// ```
///
/// N is the advection, Π the viscous term at each filter's own width, and ⟨ ⟩ the mean over the domain.
pub fn dynamic_constant(viscosity: Viscosity, state: &Spectrum, grid: usize) -> f64 {
    let test_cutoff = state.cutoff().div_ceil(2);
    let [advection, viscous] = tendencies(viscosity, state, grid, test_cutoff);
    let [test_advection, test_viscous] =
        tendencies(viscosity, &state.filtered(test_cutoff), grid, test_cutoff);
    let (mut product, mut square) = (0.0, 0.0);
    for (k, resolved) in advection.modes() {
        let (stress, model) = (resolved - test_advection.at(k), test_viscous.at(k) - viscous.at(k));
        product += k.parseval_weight() * (stress.conj() * model).re;
        square += k.parseval_weight() * model.norm_sqr();
    }
    if square > 0.0 { (product / square).max(0.0) } else { 0.0 }
}

/// The damping rate (|m|/k_c)^2p of a hyperviscosity of order p, for each stored mode.
pub fn hyperviscosity(cutoff: usize, order: i32, rate: f64) -> Vec<f64> {
    Spectrum::wavenumbers(cutoff)
        .map(|mode| rate * (mode.squared() / cutoff.pow(2) as f64).powi(order))
        .collect()
}

/// The damping rate of Jansen and Held's backscatter, for the `constant` C⁵:
///
/// ```text
/// γ = ν₄ k⁴ − ν_B k²,   ν₄ = (Cη)⁵ ⟨|∇w|²⟩^½,   ν_B = C_B ν₄ ⟨|∇w|²⟩ / ⟨w²⟩
/// ```
///
/// It gives back the share C_B of the energy that ν₄ removes.
pub fn jansen_held(state: &Spectrum, constant: f64, returned: f64) -> Vec<f64> {
    let ratio = state.quadratic(|squared| squared) / state.enstrophy();
    let biharmonic =
        constant * Filter::sharp(state.cutoff()).width.powi(5) * (ratio * state.variance()).sqrt();
    Spectrum::wavenumbers(state.cutoff())
        .map(|mode| biharmonic * mode.squared() * (mode.squared() - returned * ratio))
        .collect()
}
