//! Samples of a flow's long-run behaviour, and the scores that compare two such climates.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::physics::Physics;
use crate::numeric::{add_scaled, dot, largest_magnitude, root_mean_square};
use crate::spectral::{Spectrum, Wavenumber};
use crate::uncertainty::{Statistic, blocks, correlation_time, mean_interval};

/// |ω| is counted in this many bins, of which the last is open, up to this many times its rms.
pub const BINS: usize = 64;
const REACH: f64 = 8.0;
/// The tails are the values of |ω| beyond which the reference has this share.
const TAIL_SHARE: f64 = 0.01;
/// This fraction of the energy is added to every shell, so that an empty one has a logarithm.
const SPECTRUM_FLOOR: f64 = 1e-14;

/// The modes of ū(y) for k_y from 1 on, in a box of side 2π.
pub fn zonal_modes(vorticity: &Spectrum) -> Vec<Complex64> {
    (1..=vorticity.cutoff() as i64)
        .map(|y| Complex64::I * vorticity.at(Wavenumber { x: 0, y }) / y as f64)
        .collect()
}

/// The energy in each of those `modes`.
pub fn zonal_energies(modes: &[Complex64]) -> impl Iterator<Item = f64> {
    modes.iter().map(|mode| TAU * TAU * mode.norm_sqr())
}

/// What is kept of one state. Integrals are those of a box of side 2π.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClimateSample {
    /// The energy and the enstrophy of the low band, and then of the high one. With layers, their means over the depth.
    pub bands: [f64; 4],
    /// The energy in each shell from the first on, layer by layer.
    pub energies: Vec<f64>,
    /// The share of the grid in each bin of the top layer's |ω|.
    pub magnitudes: Vec<f64>,
    /// On a β-plane, the modes of the top layer's zonal-mean flow.
    #[serde(default)]
    pub zonal: Vec<Complex64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Sampler {
    /// The low band's last shell.
    pub split: usize,
    pub grid: usize,
    pub physics: Physics,
    /// The radius of the modes that are judged.
    pub cutoff: usize,
    /// About the rms vorticity.
    pub vorticity: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Score {
    /// The sum over `ClimateSample::bands` of the two-sample Kolmogorov–Smirnov statistics.
    Distance,
    /// The rms over the shells of ln(E(k) / E_reference(k)), for the time means.
    SpectrumError,
    /// The probability of the reference's tails, over the reference's own.
    Tails,
}

impl Sampler {
    pub fn bin_width(&self) -> f64 {
        REACH * self.vorticity / BINS as f64
    }

    pub fn sample(&self, state: &Spectrum) -> ClimateSample {
        let (state, split) = (state.filtered(self.cutoff), self.split + 1);
        let mut sample = ClimateSample {
            bands: [0.0; 4],
            energies: Vec::new(),
            magnitudes: vec![0.0; BINS],
            zonal: Vec::new(),
        };
        for (layer, share) in (0..state.layers()).zip(self.physics.stratification.shares()) {
            let [energies, enstrophies] = self.physics.vorticity(&state, layer).shells();
            let bands =
                [&energies[..split], &enstrophies[..split], &energies[split..], &enstrophies[split..]];
            add_scaled(&mut sample.bands, share, &bands.map(|band| band.iter().sum()));
            sample.energies.extend(&energies[1..]);
        }
        let top = self.physics.vorticity(&state, 0);
        if self.physics.beta != 0.0 {
            sample.zonal = zonal_modes(&top);
        }
        for value in top.field(self.grid) {
            sample.magnitudes[((value.abs() / self.bin_width()) as usize).min(BINS - 1)] +=
                1.0 / self.grid.pow(2) as f64;
        }
        sample
    }
}

impl ClimateSample {
    pub fn zonal_energy(&self) -> f64 {
        zonal_energies(&self.zonal).sum()
    }

    pub fn enstrophy(&self) -> f64 {
        self.bands[1] + self.bands[3]
    }
}

/// That of the slowest band, or of the zonal energy, in samples.
pub fn slowest_time(samples: &[ClimateSample]) -> f64 {
    let time = |band: usize| {
        correlation_time(&samples.iter().map(|sample| sample.bands[band]).collect::<Vec<f64>>())
    };
    let zonal = correlation_time(&Vec::from_iter(samples.iter().map(ClimateSample::zonal_energy)));
    (0..4).map(time).fold(zonal, f64::max)
}

/// If the energy or the enstrophy moves one way through the samples' four quarters, and by more than
/// this `factor`: its name, and its last quarter's mean over its first's.
pub fn trend(samples: &[ClimateSample], factor: f64) -> Option<(&'static str, f64)> {
    [("enstrophy", 1), ("energy", 0)].into_iter().find_map(|(name, band)| {
        let total = |quarter: &[ClimateSample]| {
            quarter.iter().map(|sample| sample.bands[band] + sample.bands[band + 2]).sum()
        };
        let quarters: Vec<f64> =
            samples.chunks_exact((samples.len() / 4).max(1)).take(4).map(total).collect();
        let ratio = quarters.last()? / quarters[0];
        let is_monotone = quarters.is_sorted() || quarters.iter().rev().is_sorted();
        (is_monotone && ratio.ln().abs() > factor.ln()).then_some((name, ratio))
    })
}

/// The weighted mean of one `part` of the samples.
pub fn mean(samples: &[ClimateSample], weights: &[f64], part: fn(&ClimateSample) -> &[f64]) -> Vec<f64> {
    let mut mean = vec![0.0; part(&samples[0]).len()];
    for (sample, &weight) in samples.iter().zip(weights).filter(|(_, weight)| **weight > 0.0) {
        add_scaled(&mut mean, weight, part(sample));
    }
    mean
}

/// The 95 % interval of the mean energy in each shell.
pub fn spectrum_intervals(samples: &[ClimateSample]) -> Vec<[f64; 2]> {
    let blocks = blocks(samples.len(), slowest_time(samples));
    let of_shell = |shell: usize| {
        let energies: Vec<f64> = samples.iter().map(|sample| sample.energies[shell]).collect();
        mean_interval(&energies, &blocks)
    };
    (0..samples[0].energies.len()).map(of_shell).collect()
}

/// For each band, the two sets' samples in rising order: the set, the index, and whether a larger value follows.
fn merged(sets: [&[ClimateSample]; 2]) -> [Vec<(usize, usize, bool)>; 4] {
    std::array::from_fn(|band| {
        let value = |&(set, index): &(usize, usize)| sets[set][index].bands[band];
        let mut order: Vec<(usize, usize)> =
            (0..2).flat_map(|set| (0..sets[set].len()).map(move |index| (set, index))).collect();
        order.sort_by(|a, b| value(a).total_cmp(&value(b)));
        let is_step =
            |place: usize| order.get(place + 1).is_some_and(|next| value(next) > value(&order[place]));
        order.iter().enumerate().map(|(place, &(set, index))| (set, index, is_step(place))).collect()
    })
}

impl Score {
    pub const ALL: [Self; 3] = [Self::Distance, Self::SpectrumError, Self::Tails];

    /// How far a value of this score is from a perfect one.
    pub fn badness(self, value: f64) -> f64 {
        if self == Self::Tails { value.ln().abs() } else { value }
    }

    pub fn value(self, own: &[ClimateSample], reference: &[ClimateSample]) -> f64 {
        self.with_statistic(
            [own, reference],
            [own, reference].map(|set| blocks(set.len(), 1.0)),
            |statistic| statistic.value(),
        )
    }

    /// The 95 % interval. A short run cannot show its own slowest changes, so the reference's count too.
    pub fn interval(self, own: &[ClimateSample], reference: &[ClimateSample]) -> [f64; 2] {
        let [own_time, reference_time] = [own, reference].map(slowest_time);
        let blocks =
            [blocks(own.len(), own_time.max(reference_time)), blocks(reference.len(), reference_time)];
        let largest = if self == Self::Distance { 4.0 } else { f64::INFINITY };
        self.with_statistic([own, reference], blocks, |statistic| {
            statistic.interval().map(|end| end.min(largest))
        })
    }

    fn with_statistic<T>(
        self,
        sets: [&[ClimateSample]; 2],
        blocks: [Vec<Range<usize>>; 2],
        use_it: impl Fn(Statistic) -> T,
    ) -> T {
        let means = |weights: &[Vec<f64>], part: fn(&ClimateSample) -> &[f64]| {
            [0, 1].map(|set| mean(sets[set], &weights[set], part))
        };
        match self {
            Self::Distance => {
                let orders = merged(sets);
                let differences = |weights: &[Vec<f64>]| {
                    let difference = |sum: &mut f64, &(set, index, is_step): &(usize, usize, bool)| {
                        *sum += [1.0, -1.0][set] * weights[set][index];
                        Some(if is_step { *sum } else { 0.0 })
                    };
                    orders.iter().flat_map(|order| order.iter().scan(0.0, difference)).collect()
                };
                let norm =
                    |differences: &[f64]| differences.chunks(orders[0].len()).map(largest_magnitude).sum();
                use_it(Statistic { sets: blocks.into(), vector: &differences, norm: Some(&norm) })
            }
            Self::SpectrumError => {
                let logarithms = |weights: &[Vec<f64>]| {
                    let [own, reference] = means(weights, |sample| &sample.energies);
                    let floor = SPECTRUM_FLOOR * reference.iter().sum::<f64>();
                    own.iter()
                        .zip(&reference)
                        .map(|(own, reference)| ((own + floor) / (reference + floor)).ln())
                        .collect()
                };
                use_it(Statistic {
                    sets: blocks.into(),
                    vector: &logarithms,
                    norm: Some(&|logarithms| root_mean_square(logarithms.iter().copied())),
                })
            }
            Self::Tails => {
                let ratio = |weights: &[Vec<f64>]| {
                    let [own, reference] = means(weights, |sample| &sample.magnitudes);
                    // The share of each bin that lies in the tails, from the last bin down.
                    let inside = |left: &mut f64, &share: &f64| {
                        Some((std::mem::replace(left, *left - share) / share).clamp(0.0, 1.0))
                    };
                    let mut shares: Vec<f64> = reference.iter().rev().scan(TAIL_SHARE, inside).collect();
                    shares.reverse();
                    vec![dot(&shares, &own) / TAIL_SHARE]
                };
                use_it(Statistic { sets: blocks.into(), vector: &ratio, norm: None })
            }
        }
    }
}

/// The correlation at which a forecast has lost its skill.
pub const SKILFUL: f64 = 0.9;

/// Of the top layers, within the `cutoff`.
pub fn correlation(forecast: &Spectrum, truth: &Spectrum, cutoff: usize) -> f64 {
    let [forecast, truth] = [forecast, truth].map(|state| Spectrum::from_fn(cutoff, |k| state.at(k)));
    product(&forecast, &truth) / (forecast.enstrophy() * truth.enstrophy()).sqrt()
}

/// ½∫ab, for one layer.
pub fn product(a: &Spectrum, b: &Spectrum) -> f64 {
    b.modes().map(|(k, mode)| k.parseval_weight() * (mode.conj() * a.at(k)).re).sum()
}

/// When the mean of the forecasts' `correlations` falls to [`SKILFUL`], counted in their samples, with
/// its interval. If it never does, that is the last sample.
pub fn horizon(correlations: &[Vec<f64>]) -> (f64, [f64; 2]) {
    let crossing = |curve: &[f64]| match curve.iter().position(|&value| value < SKILFUL) {
        Some(after @ 1..) => after as f64 - (SKILFUL - curve[after]) / (curve[after - 1] - curve[after]),
        Some(_) => 0.0,
        None => (curve.len() - 1) as f64,
    };
    let of_mean = |weights: &[Vec<f64>]| {
        let mut mean = vec![0.0; correlations[0].len()];
        correlations
            .iter()
            .zip(&weights[0])
            .for_each(|(curve, &weight)| add_scaled(&mut mean, weight, curve));
        vec![crossing(&mean)]
    };
    let each: Vec<f64> = correlations.iter().map(|curve| crossing(curve)).collect();
    // Forecasts are mostly far enough apart to be independent, and then each is a block.
    let statistic = Statistic {
        sets: vec![blocks(each.len(), (correlation_time(&each) - 1.0).max(0.2))],
        vector: &of_mean,
        norm: None,
    };
    (statistic.value(), statistic.interval())
}

#[cfg(test)]
mod tests {
    use super::*;
    use tangentflow_testing::assert_close;

    /// Four independent first-order autoregressions of unit variance around `shift`. Their
    /// correlation time is (1 + 0.8) / (1 − 0.8) = 9.
    fn autoregression(random: &mut fastrand::Rng, count: usize, shift: f64) -> Vec<ClimateSample> {
        let mut normal = || (0..12).map(|_| random.f64()).sum::<f64>() - 6.0;
        let mut state: [f64; 4] = std::array::from_fn(|_| normal());
        let sample = |_| {
            state = state.map(|value| 0.8 * value + 0.6 * normal());
            let tail = 0.01 * (1.0 + shift + 0.2 * state[0]);
            ClimateSample {
                zonal: Vec::new(),
                bands: state.map(|value| value + shift),
                energies: state.map(|value| 10.0 + shift + value).into(),
                magnitudes: vec![1.0 - tail, tail],
            }
        };
        (0..count).map(sample).collect()
    }

    #[test]
    fn the_intervals_cover_the_truth_at_about_their_stated_rate() {
        let mut random = fastrand::Rng::with_seed(11);
        // Normal distributions that are 0.8 apart have the statistic 2Φ(0.4) − 1.
        for (score, shift, truth) in [
            (Score::Distance, 0.8, 4.0 * 0.310_843),
            (Score::Distance, 0.0, 0.0),
            (Score::SpectrumError, 0.8, 1.08_f64.ln()),
            (Score::SpectrumError, 0.0, 0.0),
            (Score::Tails, -0.3, 0.7),
        ] {
            let covers = |_: &usize| {
                let [low, high] = score.interval(
                    &autoregression(&mut random, 600, shift),
                    &autoregression(&mut random, 900, 0.0),
                );
                (low..=high).contains(&truth)
            };
            let covered = (0..200).filter(covers).count();
            println!("{score:?} at {shift}: {covered} of 200");
            assert!((180..=199).contains(&covered), "{score:?} at {shift}: {covered} of 200");
        }
    }

    #[test]
    fn the_horizons_interval_covers_the_truth_at_about_its_stated_rate() {
        let mut random = fastrand::Rng::with_seed(12);
        let covers = |_: &usize| {
            let curve = |slope: f64| (0..30).map(|time| 1.0 - slope * f64::from(time)).collect();
            let [low, high] =
                horizon(&(0..24).map(|_| curve(0.005 + 0.01 * random.f64())).collect::<Vec<_>>()).1;
            (low..=high).contains(&10.0)
        };
        assert!((180..=199).contains(&(0..200).filter(covers).count()));
    }

    #[test]
    fn a_distances_interval_ends_at_four() {
        let mut random = fastrand::Rng::with_seed(14);
        let [near, far] = [0.0, 4.5].map(|shift| autoregression(&mut random, 100, shift));
        assert_eq!(Score::Distance.interval(&far, &near)[1], 4.0);
    }

    #[test]
    fn the_scores_have_their_known_values() {
        let mut random = fastrand::Rng::with_seed(13);
        let [same, apart] = [0.0, 50.0].map(|shift| autoregression(&mut random, 20_000, shift));
        assert!(
            Score::Distance.value(&same, &same) < 1e-12 && Score::SpectrumError.value(&same, &same) == 0.0
        );
        assert_close(Score::Distance.value(&apart, &same), 4.0, 1e-9);
        assert_close(Score::Tails.value(&same, &same), 1.0, 1e-12);
        assert_close(slowest_time(&same), 9.0, 0.2);
    }
}
