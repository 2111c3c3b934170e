//! The zonal-mean flow: its profile, its share of the energy, and how long its jets keep their places.

use std::f64::consts::{E, TAU};

use num_complex::Complex64;

use super::climate::{ClimateSample, mean, slowest_time, zonal_energies};
use super::system::System;
use crate::spectral::{Spectrum, Wavenumber};
use crate::uncertainty::{Statistic, blocks};

/// ū at the ends of so many equal `intervals` across the box.
pub fn profile(modes: &[Complex64], intervals: usize) -> impl Iterator<Item = f64> {
    (0..=intervals).map(move |point| {
        let wave = |(y, mode): (u32, &Complex64)| {
            2.0 * (mode * Complex64::cis(TAU * f64::from(y) * point as f64 / intervals as f64)).re
        };
        (1..).zip(modes).map(wave).sum()
    })
}

/// The top layer's mean energy in each zonal mode.
pub fn spectrum(samples: &[ClimateSample]) -> Vec<f64> {
    let mut sums = vec![0.0; samples.first().map_or(0, |sample| sample.zonal.len())];
    for sample in samples {
        sums.iter_mut()
            .zip(zonal_energies(&sample.zonal))
            .for_each(|(sum, energy)| *sum += energy / samples.len() as f64);
    }
    sums
}

/// Whether the steady forcing or the topography of a `system` holds the zonal mode with so many `waves` in its place.
fn is_pinned(system: &System, waves: usize) -> bool {
    let has_wave = |field: &Spectrum| {
        field.at(Wavenumber { x: 0, y: waves as i64 }).norm_sqr() > 1e-6 * field.variance()
    };
    has_wave(&system.forcing) || system.topography.as_ref().is_some_and(has_wave)
}

/// The eastward jets across the box: the zonal mode that has the most energy, of those that are not pinned.
pub fn count(samples: &[ClimateSample], system: &System) -> usize {
    let free = (1..).zip(spectrum(samples)).filter(|&(waves, _)| !is_pinned(system, waves));
    free.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(count, _)| count)
}

/// The zonal mean's share of the top layer's energy, with its 95 % interval. A short run cannot show its own slowest
/// changes, so the `reference`'s count too.
pub fn share(samples: &[ClimateSample], reference: &[ClimateSample]) -> (f64, [f64; 2]) {
    let ratio = |weights: &[Vec<f64>]| {
        let zonal: f64 =
            samples.iter().zip(&weights[0]).map(|(sample, weight)| weight * sample.zonal_energy()).sum();
        let whole: f64 =
            mean(samples, &weights[0], |sample| &sample.energies[..sample.zonal.len()]).iter().sum();
        vec![zonal / whole]
    };
    let time = slowest_time(samples).max(slowest_time(reference));
    let statistic = Statistic { sets: vec![blocks(samples.len(), time)], vector: &ratio, norm: None };
    (statistic.value(), statistic.interval().map(|end| end.min(1.0)))
}

/// The correlation time of ū(y), in samples: twice the lag at which it correlates by 1/e. Its mean is left in, since jets
/// that never move in a run have not been sampled at all. So the modes that are pinned are left out.
pub fn wandering_time(samples: &[ClimateSample], system: &System) -> f64 {
    let free: Vec<usize> =
        (0..samples[0].zonal.len()).filter(|&index| !is_pinned(system, index + 1)).collect();
    let covariance = |lag: usize| {
        let product = |(a, b): (&ClimateSample, &ClimateSample)| {
            free.iter().map(|&index| (a.zonal[index] * b.zonal[index].conj()).re).sum::<f64>()
        };
        samples.iter().zip(&samples[lag..]).map(product).sum::<f64>() / (samples.len() - lag) as f64
    };
    let (threshold, longest) = (covariance(0) / E, samples.len() / 2);
    2.0 * (1..longest).find(|&lag| covariance(lag) <= threshold).unwrap_or(longest) as f64
}
