//! The similarity scores of Ross et al. (2023), for two layers:
//!
//! ```text
//! 1 − D(run, truth) / D(run without a closure, truth)
//! ```
//!
//! The truth is not filtered. For distributions D is the earth mover's distance, and for spectra the rms difference.

use std::f64::consts::SQRT_2;

use ndarray::Array2;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::physics::Physics;
use super::statistics::divergence;
use crate::numeric::{add_scaled, displaced, root_mean_square};
use crate::spectral::{Spectrum, Wavenumber};
use crate::uncertainty::{Statistic, blocks, correlation_time};

/// q, u, v, u² + v² and ω², in each layer.
const FIELDS: usize = 10;
const SPECTRA: usize = 8;
/// A distribution is kept at so many edges, which spread out to this multiple of the field's rms.
const EDGES: usize = 64;
const REACH: f64 = 40.0;
/// The most rings in a spectrum. Each is √2 wide.
const RINGS: usize = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Similarity {
    Distributional,
    Spectral,
}

/// What is kept of one state.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OceanSample {
    /// For each field, the share of the grid below each edge, times the width that the edge stands for.
    distributions: Vec<f64>,
    spectra: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct OceanSampler {
    physics: Physics,
    rings: usize,
    edges: Vec<Vec<f64>>,
}

/// A state's parts, in a box of side 2π.
struct Parts {
    grid: usize,
    vorticities: [Spectrum; 2],
    /// χ
    streams: [Spectrum; 2],
    velocities: [[Array2<f64>; 2]; 2],
}

impl Parts {
    fn of(physics: &Physics, state: &Spectrum, rings: usize) -> Self {
        // No product aliases into the rings.
        let grid = (2 * state.cutoff() + 2 * rings).next_multiple_of(32);
        let vorticities = [0, 1].map(|layer| physics.vorticity(state, layer));
        let streams = vorticities.each_ref().map(stream);
        let velocities = streams.each_ref().map(|stream| {
            let [along_x, along_y] = stream.gradient().map(|slope| slope.field(grid));
            [-along_y, along_x]
        });
        Self { grid, vorticities, streams, velocities }
    }

    fn fields(&self, physics: &Physics, state: &Spectrum) -> Vec<Array2<f64>> {
        let of_layer = |layer: usize| {
            let [u, v] = self.velocities[layer].each_ref().map(|component| component * physics.radius());
            let (u, vorticity) = (u + physics.mean_flow[layer], self.vorticities[layer].field(self.grid));
            let speed = &u * &u + &v * &v;
            [state.layer(layer).field(self.grid), u, v, speed, &vorticity * &vorticity]
        };
        (0..2).flat_map(of_layer).collect()
    }
}

fn stream(vorticity: &Spectrum) -> Spectrum {
    vorticity.multiplied(|k| (-1.0 / k.squared()).into())
}

impl OceanSampler {
    /// The spectra reach the `cutoff` at most. A state of the truth gives the sizes of the fields.
    pub fn new(physics: Physics, cutoff: usize, truth: &Spectrum) -> Self {
        let rings = (((cutoff as f64 + 0.5) / SQRT_2) as usize).clamp(1, RINGS);
        let edges = |(index, field): (usize, &Array2<f64>)| {
            let is_square = index % (FIELDS / 2) >= 3;
            let (centre, lowest) =
                if is_square { (0.0, 0.0) } else { (field.sum() / field.len() as f64, -1.0) };
            let size = root_mean_square(field.iter().map(|value| value - centre));
            // Closest where most of the values are.
            let stretch: f64 = if is_square { 8.0 } else { 5.0 };
            let edge = |edge: usize| {
                centre
                    + REACH
                        * size
                        * (stretch * (lowest + (1.0 - lowest) * edge as f64 / (EDGES - 1) as f64)).sinh()
                        / stretch.sinh()
            };
            (0..EDGES).map(edge).collect()
        };
        Self {
            physics,
            rings,
            edges: Parts::of(&physics, truth, rings)
                .fields(&physics, truth)
                .iter()
                .enumerate()
                .map(edges)
                .collect(),
        }
    }

    /// The energy budget includes what any `closure` adds to ∂q/∂t.
    pub fn sample(&self, state: &Spectrum, closure: Option<&Spectrum>) -> OceanSample {
        let parts = Parts::of(&self.physics, state, self.rings);
        let distribution = |(field, edges): (&Array2<f64>, &Vec<f64>)| {
            let mut shares = [0.0; EDGES + 1];
            field.iter().for_each(|value| {
                shares[edges.partition_point(|edge| edge < value)] += 1.0 / field.len() as f64
            });
            let width =
                |edge: usize| 0.5 * (edges[(edge + 1).min(EDGES - 1)] - edges[edge.saturating_sub(1)]);
            let below = |sum: &mut f64, edge: usize| {
                *sum += shares[edge];
                Some(*sum * width(edge))
            };
            (0..EDGES).scan(0.0, below).collect::<Vec<f64>>()
        };
        let distributions =
            parts.fields(&self.physics, state).iter().zip(&self.edges).flat_map(distribution).collect();
        OceanSample {
            distributions,
            spectra: self.spectra(&parts, state, closure.unwrap_or(&Spectrum::zero(2, 0))),
        }
    }

    /// Each layer's kinetic energy and potential enstrophy, the transfers of kinetic and of available potential energy, the
    /// generation of the latter, and the loss by drag. A score is a ratio, so each lacks a constant factor.
    fn spectra(&self, parts: &Parts, state: &Spectrum, closure: &Spectrum) -> Vec<f64> {
        let Parts { grid, vorticities, streams, velocities } = parts;
        let (shares, reach) =
            (self.physics.stratification.shares(), (self.rings as f64 * SQRT_2) as usize + 1);
        let advected = |[u, v]: &[Array2<f64>; 2], carried: &Spectrum| {
            let carried = carried.field(*grid);
            divergence([u * &carried, v * &carried], reach)
        };
        let advections = [0, 1].map(|layer| advected(&velocities[layer], &vorticities[layer]));
        let shear = streams[0].plus(-1.0, &streams[1]);
        // Either layer's velocity carries the difference of the two stream functions alike.
        let thickness = advected(&velocities[1], &shear);
        let rates = [0, 1].map(|layer| stream(&self.physics.vorticity(closure, layer)));
        let dot = |a: Complex64, b: Complex64| (a * b.conj()).re;
        let of_mode = |k: Wavenumber| {
            let (chi, shear) = ([streams[0].at(k), streams[1].at(k)], shear.at(k));
            let kinetic = |layer: usize| {
                shares[layer] * dot(chi[layer], advections[layer].at(k) + k.squared() * rates[layer].at(k))
            };
            let energies = chi.map(|chi| k.squared() * chi.norm_sqr());
            [
                energies[0],
                energies[1],
                state.in_layer(0, k).norm_sqr(),
                state.in_layer(1, k).norm_sqr(),
                kinetic(0) + kinetic(1),
                dot(shear, rates[0].at(k) - rates[1].at(k) - thickness.at(k)),
                dot(Complex64::I * k.x as f64 * chi[1], shear),
                energies[1],
            ]
        };
        let mut spectra = vec![0.0; SPECTRA * self.rings];
        for k in Spectrum::wavenumbers(reach).filter(|k| k.is_kept(reach)) {
            let ring = (k.squared() / 2.0).sqrt() as usize;
            for (spectrum, value) in
                spectra.chunks_mut(self.rings).zip(of_mode(k)).filter(|_| ring < self.rings)
            {
                spectrum[ring] += k.multiplicity() * value;
            }
        }
        spectra
    }
}

impl Similarity {
    pub const ALL: [Self; 2] = [Self::Distributional, Self::Spectral];

    /// The mean over the fields or the spectra, for the samples of a run, of the truth and of the run without a closure.
    pub fn value(self, sets: [&[OceanSample]; 3]) -> f64 {
        1.0 - self.with_statistic(sets, |statistic| statistic.value())
    }

    /// Its 95 % interval.
    pub fn interval(self, sets: [&[OceanSample]; 3]) -> [f64; 2] {
        let [low, high] = self.with_statistic(sets, |statistic| statistic.interval());
        [1.0 - high, 1.0 - low]
    }

    fn with_statistic<T>(self, sets: [&[OceanSample]; 3], use_it: impl Fn(Statistic) -> T) -> T {
        let ratio = |weights: &[Vec<f64>]| {
            let [own, truth, unclosed] = [0, 1, 2].map(|set| {
                let mut mean = vec![0.0; self.part(&sets[set][0]).len()];
                sets[set]
                    .iter()
                    .zip(&weights[set])
                    .for_each(|(sample, &weight)| add_scaled(&mut mean, weight, self.part(sample)));
                mean
            });
            let [own, unclosed] = [own, unclosed].map(|mean| self.norms(&displaced(&mean, -1.0, &truth)));
            vec![
                own.iter().zip(&unclosed).map(|(own, unclosed)| own / unclosed).sum::<f64>()
                    / own.len() as f64,
            ]
        };
        let in_blocks = |samples: &[OceanSample]| {
            // The lower layer's energy is the slowest to change.
            let energy = |sample: &OceanSample| {
                sample.spectra.chunks(sample.spectra.len() / SPECTRA).nth(1).into_iter().flatten().sum()
            };
            blocks(samples.len(), correlation_time(&samples.iter().map(energy).collect::<Vec<f64>>()))
        };
        use_it(Statistic { sets: sets.map(in_blocks).into(), vector: &ratio, norm: None })
    }

    fn part(self, sample: &OceanSample) -> &[f64] {
        if self == Self::Spectral { &sample.spectra } else { &sample.distributions }
    }

    /// D for each field or each spectrum, from the `differences` of the means.
    fn norms(self, differences: &[f64]) -> Vec<f64> {
        match self {
            Self::Distributional => differences
                .chunks(EDGES)
                .map(|own| own.iter().map(|difference| difference.abs()).sum())
                .collect(),
            Self::Spectral => differences
                .chunks(differences.len() / SPECTRA)
                .map(|own| root_mean_square(own.iter().copied()))
                .collect(),
        }
    }
}
