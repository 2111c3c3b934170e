//! From the fields that a configuration names to the modes and the systems that are solved.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use ndarray::Array2;
use num_complex::Complex64;
use sha2::{Digest, Sha256};

use super::unsteady::{UnsteadyForcing, trimmed};
use crate::closure::forcing::Unsteady;
use crate::closure::model::ClosureModel;
use crate::closure::physics::{Filter, Physics};
use crate::closure::random_forcing::RandomForcing;
use crate::closure::subgrid::Subgrid;
use crate::closure::system::System;
use crate::config::closure::ClosureConfig;
use crate::config::function::Field;
use crate::config::sampling::Sampled;
use crate::numeric::percent;
use crate::spectral::{Spectrum, Wavenumber};
use crate::{Monitor, Result, Silent};

/// The random field lives in the modes up to here, and peaks at `RANDOM_PEAK`.
const RANDOM_CUTOFF: usize = 12;
const RANDOM_PEAK: f64 = 4.0;

pub fn les_system(config: &ClosureConfig, model: ClosureModel, monitor: &dyn Monitor) -> Result<System> {
    forced(config, config.bare_les(model), monitor)
}

/// Adds the forcing and the topography.
pub fn forced(config: &ClosureConfig, system: System, monitor: &dyn Monitor) -> Result<System> {
    let filter = if system.is_dns { Filter::sharp(system.cutoff) } else { config.filter };
    let modes = |field: &Field| {
        let sampled = field.sampled(config.physics.length, system.grid, system.cutoff, monitor)?;
        if system.is_dns {
            field.warn_if_unresolved(&sampled, monitor);
        }
        Ok(trimmed(&filter.apply(&sampled.modes, system.cutoff, config.physics.length)))
    };
    let (mut forcing, topography) =
        (modes(&config.forcing)?, config.topography.as_ref().map(modes).transpose()?);
    let mut unsteady: Vec<Arc<dyn Unsteady>> = Vec::new();
    if let Some(moving) = UnsteadyForcing::new(&config.forcing, filter, &system, monitor)? {
        unsteady.push(Arc::new(moving));
        forcing = Spectrum::zero(1, 0);
    }
    if let Some(ring) = config.random_forcing {
        unsteady.push(Arc::new(RandomForcing::new(ring, &config.physics, config.dt, filter, system.cutoff)));
    }
    Ok(System { forcing, unsteady, topography, ..system })
}

/// For a `dns` that has its topography.
pub fn subgrid(config: &ClosureConfig, dns: System) -> Result<Subgrid> {
    Ok(Subgrid { dns, les: les_system(config, ClosureModel::default(), &Silent)? })
}

/// For a user's own states with so many `modes`, whose products are then free of aliasing.
pub fn subgrid_of_series(config: &ClosureConfig, modes: usize) -> Result<Subgrid> {
    let les = config.bare_les(ClosureModel::default());
    let grid = (3 * modes + 1).next_multiple_of(16);
    subgrid(
        config,
        forced(
            config,
            System { grid, cutoff: modes, is_dns: true, observed: config.filter, ..les },
            &Silent,
        )?,
    )
}

/// The modes of a state's `layers`. Says what is lost, under `name`.
pub fn state(layers: Vec<Sampled>, physics: &Physics, name: &str, monitor: &dyn Monitor) -> Spectrum {
    Spectrum::stacked(&Vec::from_iter(
        layers.into_iter().map(|sampled| layer(sampled, physics, name, monitor)),
    ))
}

/// The mean of a potential vorticity has no effect, and models such as pyqg leave one.
fn layer(sampled: Sampled, physics: &Physics, name: &str, monitor: &dyn Monitor) -> Spectrum {
    if !physics.is_stratified() && sampled.mean.abs() > 1e-6 * sampled.variance.sqrt() {
        monitor.warn(&format!(
            "{name} has the non-zero mean {:.4e}, which a periodic flow cannot have; removing it",
            sampled.mean
        ));
    }
    if sampled.dropped() > 1e-10 {
        let (cutoff, share) = (sampled.modes.cutoff(), percent(sampled.dropped()));
        monitor.note(&format!(
            "{name}: resampling the field to |k| ≤ {cutoff} dropped {share} of its enstrophy"
        ));
    }
    sampled.modes
}

pub fn resampled(
    fields: &[Array2<f64>],
    cutoff: usize,
    physics: &Physics,
    name: &str,
    monitor: &dyn Monitor,
) -> Spectrum {
    state(fields.iter().map(|field| Sampled::of(field, cutoff)).collect(), physics, name, monitor)
}

/// A random field of this rms in the top layer of a `system`, over any other at rest.
pub fn seeded(seed: u64, amplitude: f64, system: &System) -> Spectrum {
    let top = random(seed, system.cutoff).multiplied(|_| amplitude.into());
    Spectrum::layered(system.physics.layers(), system.cutoff, |layer, k| top.in_layer(layer, k))
}

/// A state that is weak enough for any time step, for timing.
pub fn probe_state(system: &System) -> Spectrum {
    seeded(1, (0.01 / system.dt).min(1.0), system)
}

/// Random phases under |ŵ| ∝ k exp(−k²/2k₀²), with unit rms. Each phase is a hash of the seed and
/// the wavenumber, so the field is the same on every grid and in every release.
fn random(seed: u64, cutoff: usize) -> Spectrum {
    let field = Spectrum::from_fn(RANDOM_CUTOFF, |k| {
        let is_mirrored = k.x == 0 && k.y < 0;
        let Wavenumber { x, y } = if is_mirrored { Wavenumber { x: 0, y: -k.y } } else { k };
        let digest = Sha256::digest([seed.to_le_bytes(), x.to_le_bytes(), y.to_le_bytes()].as_flattened());
        let phase = TAU * f64::from(u32::from_le_bytes([digest[0], digest[1], digest[2], digest[3]]))
            / 2_f64.powi(32);
        Complex64::from_polar(
            k.squared().sqrt() * (-0.5 * k.squared() / RANDOM_PEAK.powi(2)).exp(),
            if is_mirrored { -phase } else { phase },
        )
    });
    let scale = (2.0 * PI * PI / field.enstrophy()).sqrt();
    field.multiplied(|_| scale.into()).filtered(cutoff)
}
