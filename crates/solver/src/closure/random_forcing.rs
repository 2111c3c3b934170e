//! Random forcing on a ring of modes, which is a function of the time and keeps no state.
//!
//! Time is cut into intervals of length h. Through interval n, each forced mode feels
//!
//! ```text
//! fₙ = σ Σⱼ ρʲ exp(iθₙ₋ⱼ),   ρ = exp(−h/τ)
//! ```
//!
//! where θ is a hash of the seed, the realisation, the interval and the mode. That is an Ornstein–Uhlenbeck process, and
//! for τ = 0 white noise. So solvers with different steps, checkpoints and resumed runs all feel the same forcing.

use std::cell::RefCell;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::forcing::Unsteady;
use super::physics::{Filter, Physics};
use crate::spectral::{Spectrum, Wavenumber};

/// The fewest intervals in a correlation time, if the LES's step allows.
const INTERVALS: f64 = 8.0;
/// Draws are forgotten after so many correlation times.
const MEMORY: f64 = 6.0;
/// A stage that begins an interval may seem to come this share of one too early.
const ROUND_OFF: f64 = 1e-6;

/// What a user says of the forcing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ring {
    /// ε, the kinetic energy that is injected per unit of area and of time.
    pub rate: f64,
    /// It forces the modes with ||m| − shell| ≤ width.
    pub shell: f64,
    pub width: f64,
    /// τ
    pub correlation_time: f64,
    pub seed: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct RandomForcing {
    seed: u64,
    /// h, ρ, and the terms of the sum.
    interval: f64,
    persistence: f64,
    terms: i64,
    /// σ, times what the filter leaves of each mode.
    amplitudes: Spectrum,
}

thread_local! {
    /// The last forcing that was drawn, with its source, its realisation and its interval. A step's stages all want the same.
    static LATEST: RefCell<Option<(RandomForcing, u64, i64, Spectrum)>> = const { RefCell::new(None) };
}

/// A bijection that scrambles its argument: the last step of SplitMix64 (Steele, Lea and Flood 2014).
fn scrambled(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

fn hash(words: [u64; 5]) -> u64 {
    words.into_iter().fold(0, |state: u64, word| scrambled(state.wrapping_add(0x9e37_79b9_7f4a_7c15) ^ word))
}

impl Ring {
    /// The radius that holds its modes.
    pub fn reach(&self) -> usize {
        (self.shell + self.width).ceil() as usize
    }

    pub fn holds(&self, mode: Wavenumber) -> bool {
        mode.squared() > 0.0 && (mode.squared().sqrt() - self.shell).abs() <= self.width
    }
}

impl RandomForcing {
    /// For a solver with so many `modes` under a `filter`. `les_step` is that of the LES, in the DNS too.
    pub fn new(ring: Ring, physics: &Physics, les_step: f64, filter: Filter, modes: usize) -> Self {
        let interval = les_step * (ring.correlation_time / (INTERVALS * les_step)).floor().max(1.0);
        let persistence = (-interval / ring.correlation_time).exp();
        let terms = ((MEMORY * ring.correlation_time / interval).ceil() as i32).max(1);

        // The sum of the covariances at all lags is σ²h (Σρʲ)², and a mode's mean |q̂|² grows at that rate.
        let unit = Spectrum::layered(physics.layers(), ring.reach(), |layer, mode| {
            f64::from(layer == 0 && ring.holds(mode)).into()
        });
        let energy =
            |(layer, share): (usize, f64)| share * physics.vorticity(&unit, layer).quadratic(f64::recip);
        let per_area = (0..physics.layers()).zip(physics.stratification.shares()).map(energy).sum::<f64>()
            * (physics.radius() / TAU).powi(2);
        let sum: f64 = (0..terms).map(|lag| persistence.powi(lag)).sum();
        // Drag makes the flow forget the earlier part of a lasting force.
        let forgetting = 1.0 + physics.drag * ring.correlation_time;
        let sigma = (ring.rate * forgetting / (per_area * interval)).sqrt() / sum;

        let amplitudes = filter
            .apply(&unit.layer(0), modes.min(ring.reach()), physics.length)
            .multiplied(|_| sigma.into());
        Self { seed: ring.seed, interval, persistence, terms: terms.into(), amplitudes }
    }

    fn drawn(&self, realisation: u64, interval: i64) -> Spectrum {
        Spectrum::from_fn(self.amplitudes.cutoff(), |mode| {
            let amplitude = self.amplitudes.at(mode);
            if amplitude == Complex64::ZERO {
                return amplitude;
            }
            // The field is real, so the column k_x = 0 is its own mirror image.
            let sign = if mode.x == 0 { mode.y.signum() } else { 1 };
            let draw = |lag: i64| {
                let words =
                    [self.seed, realisation, (interval - lag) as u64, mode.x as u64, (sign * mode.y) as u64];
                Complex64::cis(sign as f64 * TAU * (hash(words) as f64 / 2_f64.powi(64)))
            };
            amplitude
                * (0..self.terms).rev().fold(Complex64::ZERO, |sum, lag| self.persistence * sum + draw(lag))
        })
    }
}

impl Unsteady for RandomForcing {
    fn at(&self, time: f64, realisation: u64) -> Spectrum {
        let interval = (time / self.interval + ROUND_OFF).floor() as i64;
        LATEST.with_borrow_mut(|latest| {
            latest.take_if(|known| (known.1, known.2, &known.0) != (realisation, interval, self));
            latest
                .get_or_insert_with(|| {
                    (self.clone(), realisation, interval, self.drawn(realisation, interval))
                })
                .3
                .clone()
        })
    }

    fn identity(&self) -> String {
        let Self { seed, interval, persistence, terms, amplitudes } = self;
        format!("{:?}", (seed, interval, persistence, terms, Vec::from_iter(amplitudes.entries())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::closure::climate::product;

    #[test]
    fn it_is_real_and_forgets_in_its_correlation_time() {
        let ring = Ring { rate: 1.0, shell: 4.0, width: 1.0, correlation_time: 2.0, seed: 1 };
        let forcing = RandomForcing::new(ring, &Physics::EULER, 0.05, Filter::sharp(8), 8);
        let [up, down] = [4, -4].map(|y| forcing.at(3.0, 1).at(Wavenumber { x: 0, y }));
        assert!(up == down.conj() && up.norm() > 0.0);
        let covariance = |lag: f64, realisation: u64| -> f64 {
            (0..400)
                .map(f64::from)
                .map(|time| product(&forcing.at(9.0 * time, 1), &forcing.at(9.0 * time + lag, realisation)))
                .sum()
        };
        assert!((covariance(2.0, 1) / covariance(0.0, 1) - (-1.0_f64).exp()).abs() < 0.02);
        assert!((covariance(0.0, 2) / covariance(0.0, 1)).abs() < 0.02);
    }
}
