//! From the fields that a configuration names to the modes and the systems that are solved.

use std::f64::consts::{PI, TAU};

use ndarray::Array2;
use num_complex::Complex64;
use sha2::{Digest, Sha256};

use crate::closure::model::ClosureModel;
use crate::closure::physics::{Filter, dealiased_cutoff};
use crate::closure::system::System;
use crate::config::closure::{ClosureConfig, DnsConfig};
use crate::config::sampling::Sampled;
use crate::numeric::percent;
use crate::spectral::{Spectrum, Wavenumber};
use crate::{Monitor, Result};

/// The random field lives in the modes up to here, and peaks at `RANDOM_PEAK`.
const RANDOM_CUTOFF: usize = 12;
const RANDOM_PEAK: f64 = 4.0;

/// The LES's system before its forcing is known, which is enough to tell its size.
pub fn unforced_les(config: &ClosureConfig, model: ClosureModel) -> System {
    let ClosureConfig { grid, filter, dt, physics, .. } = *config;
    System {
        grid,
        cutoff: filter.cutoff,
        dt,
        physics,
        forcing: Spectrum::from_fn(0, |_| Complex64::ZERO),
        model,
        is_dns: false,
        observed: Filter::sharp(filter.cutoff),
        stride: 1,
    }
}

pub fn unforced_dns(config: &ClosureConfig, &DnsConfig { grid, stride, .. }: &DnsConfig) -> System {
    System {
        grid,
        cutoff: dealiased_cutoff(grid),
        dt: config.dt / stride as f64,
        is_dns: true,
        observed: config.filter,
        stride,
        ..unforced_les(config, ClosureModel::default())
    }
}

pub fn les_system(config: &ClosureConfig, model: ClosureModel, monitor: &dyn Monitor) -> Result<System> {
    forced(config, unforced_les(config, model), monitor)
}

/// Adds the forcing, without the modes that hold only the round-off of its transform.
pub fn forced(config: &ClosureConfig, system: System, monitor: &dyn Monitor) -> Result<System> {
    let sampled = config.forcing.sampled(config.physics.length, system.grid, system.cutoff, monitor)?;
    if system.is_dns {
        config.forcing.warn_if_unresolved(&sampled, monitor);
    }
    let spectrum = if system.is_dns {
        sampled.modes
    } else {
        config.filter.apply(&sampled.modes, config.physics.length)
    };
    let noise = 1e-14 * spectrum.modes().map(|(_, mode)| mode.norm_sqr()).fold(0.0, f64::max).sqrt();
    let reach = spectrum
        .modes()
        .filter(|(_, mode)| mode.norm_sqr() > noise * noise)
        .map(|(k, _)| k.squared().sqrt().ceil() as usize)
        .max();
    Ok(System { forcing: spectrum.filtered(reach.unwrap_or(0)), ..system })
}

/// The modes of a vorticity field. Says what is lost, under `name`.
pub fn vorticity(sampled: Sampled, name: &str, monitor: &dyn Monitor) -> Spectrum {
    if sampled.mean.abs() > 1e-6 * sampled.variance.sqrt() {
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

pub fn resampled(field: &Array2<f64>, cutoff: usize, name: &str, monitor: &dyn Monitor) -> Spectrum {
    vorticity(Sampled::of(field, cutoff), name, monitor)
}

/// Random phases under |ŵ| ∝ k exp(−k²/2k₀²), with unit rms. Each phase is a hash of the seed and
/// the wavenumber, so the field is the same on every grid and in every release.
pub fn random(seed: u64, cutoff: usize) -> Spectrum {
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
