//! The subgrid forcing: what the filtered flow's tendency has beyond that of the LES without a closure.
//!
//! ```text
//! Π = F G R_DNS(q) − R_LES(F G q)
//! ```
//!
//! The implicit terms and the forcing commute with the filter, so they cancel. Sponges are no part of it.

use super::coefficients::Coefficients;
use super::evaluation::rate;
use super::physics::Physics;
use super::system::System;
use crate::Result;
use crate::spectral::{Shells, Spectrum, shell_count};

/// The two solvers whose tendencies differ by Π. Neither has a closure.
pub struct Subgrid {
    pub dns: System,
    pub les: System,
}

impl Subgrid {
    /// At a `state` that has not been filtered.
    pub fn forcing(&self, state: &Spectrum) -> Result<Spectrum> {
        let none = Coefficients::default();
        let whole = self.dns.observe(&rate(&self.dns, &none, state)?);
        Ok(whole.plus(-1.0, &rate(&self.les, &none, &self.dns.observe(state))?))
    }
}

/// What a `forcing` adds to a `layer` in each shell up to the `cutoff`: the energy −∫χΠ, and the potential enstrophy ∫qΠ.
pub fn transfers(
    physics: &Physics,
    state: &Spectrum,
    forcing: &Spectrum,
    layer: usize,
    cutoff: usize,
) -> Shells {
    let (vorticity, radius) = (physics.vorticity(state, layer), physics.radius());
    let mut shells = [0; 2].map(|_| vec![0.0; shell_count(cutoff)]);
    for k in Spectrum::wavenumbers(cutoff).filter(|k| k.is_kept(cutoff)) {
        let rate = 2.0 * k.parseval_weight() * radius.powi(2) * forcing.in_layer(layer, k).conj();
        shells[0][k.shell()] += (rate * vorticity.at(k)).re * radius.powi(2) / k.squared();
        shells[1][k.shell()] += (rate * state.in_layer(layer, k)).re;
    }
    shells
}
