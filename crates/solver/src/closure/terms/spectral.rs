//! The spectral viscosity: a rate of damping that depends on the wavenumber's magnitude.
//!
//! ```text
//! ∂ŵ/∂t = … − γ(q) ŵ,   q = |m| / k_c
//! ```
//!
//! γ is a broken line through its points. It joins the implicit operator, so it has no formula.

use super::metric::Metric;
use super::term::{Guess, Names, Options, Role, Setting, Term};
use crate::closure::coefficients::Coefficients;
use crate::numeric::{lagrange_weights, scaled, spaced};
use crate::spectral::Spectrum;

const USUAL_POINTS: usize = 24;
/// γ may undo this share of the flow's own damping. One shell alone is a steady solution of Euler's
/// equations, so a shell that is linearly unstable would grow for ever.
const STABLE_SHARE: f64 = 0.9;
/// γ at the cutoff is typically this multiple of the rms vorticity.
const CUSP: f64 = 0.1;
/// At the largest scales it is typically this share of that.
const LARGE_SCALES: f64 = 0.02;

pub struct Spectral {
    points: Vec<f64>,
    /// For each stored mode, the point before it and its place between that and the next.
    places: Vec<(usize, f64)>,
    metric: Metric,
    setting: Setting,
    options: Options,
}

/// From the first shell to the cutoff, and closest at both ends, where γ changes most from shell to shell.
fn points(cutoff: usize, count: usize) -> Vec<f64> {
    let (span, intervals) = ((cutoff - 1) as f64, count - 1);
    let weights: Vec<f64> = (0..intervals)
        .map(|index| (index as f64 + 0.5) * (intervals as f64 - index as f64 - 0.5).powi(2))
        .collect();
    let least = (span / intervals as f64).min(0.75);
    let stretch = (span - least * intervals as f64) / weights.iter().sum::<f64>();
    let inner = weights
        .iter()
        .scan(1.0, |shell, weight| Some(std::mem::replace(shell, *shell + least + stretch * weight)));
    inner.chain([cutoff as f64]).map(|shell| shell / cutoff as f64).collect()
}

impl Spectral {
    pub const NAMES: Names = Names {
        name: "spectral",
        symbol: ["gamma", "γ"],
        variable: Some("q"),
        constants: &[],
        equation: "-gamma(q) omega_hat for each Fourier mode, q = |k| length/(2 pi cutoff); gamma is linear between its points and constant beyond them",
    };

    pub fn new(setting: &Setting, options: Options) -> Self {
        let (cutoff, modes) = (setting.filter.cutoff, setting.modes);
        let count = options.points.unwrap_or(USUAL_POINTS).clamp(modes.min(2), 2 * modes - 1);
        let points = options
            .places
            .clone()
            .unwrap_or_else(|| scaled(modes as f64 / cutoff as f64, &points(modes, count)));
        let place = |mode: crate::spectral::Wavenumber| {
            let q = (mode.squared().sqrt() / cutoff as f64).clamp(points[0], points[points.len() - 1]);
            let weights = lagrange_weights(&points, q, 2);
            (weights[0].0, 1.0 - weights[0].1)
        };
        let sizes: Vec<f64> = points.iter().map(|q| q.powi(3) + LARGE_SCALES).collect();
        Self {
            places: Spectrum::wavenumbers(modes).map(place).collect(),
            metric: Metric::new(&sizes, sizes.len()),
            points,
            setting: *setting,
            options,
        }
    }

    fn decay(&self, q: f64) -> f64 {
        self.setting.physics.decay((q * self.setting.filter.cutoff as f64).powi(2))
    }

    /// The share of the broken line through the points' decay rates that the true rate reaches on the
    /// interval from `first` on. The rate is convex, so it sags below that line.
    fn sag(&self, first: usize) -> f64 {
        let Some(&[start, end]) = self.points.get(first..).and_then(|rest| rest.first_chunk()) else {
            return 1.0;
        };
        let line = spaced(self.decay(start), self.decay(end), 16);
        spaced(start, end, 16).into_iter().zip(line).map(|(q, line)| self.decay(q) / line).fold(1.0, f64::min)
    }
}

impl Term for Spectral {
    fn names(&self) -> Names {
        Self::NAMES
    }

    fn points(&self) -> &[f64] {
        &self.points
    }

    fn constants(&self) -> Vec<f64> {
        Vec::new()
    }

    fn guess(&self) -> Guess {
        Guess::Calibrated(self.points.iter().map(|q| self.typical() * q.powi(6)).collect())
    }

    fn typical(&self) -> f64 {
        CUSP * self.setting.vorticity
    }

    fn bounds(&self, point: usize) -> [f64; 2] {
        // A decaying flow has no long run to be unstable in, and too little damping of its own for its backscatter.
        if self.setting.is_decaying {
            return self.options.bounds_or(f64::NEG_INFINITY);
        }
        let share = STABLE_SHARE * self.sag(point).min(self.sag(point.wrapping_sub(1)));
        self.options.bounds_or(-share * self.decay(self.points[point]))
    }

    fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        self.metric.riesz(derivative)
    }

    fn role(&self) -> Role {
        Role::Damping
    }

    fn load(&self, values: &[f64], coefficients: &mut Coefficients) {
        coefficients.damping.resize(self.places.len(), 0.0);
        for (rate, &(point, fraction)) in coefficients.damping.iter_mut().zip(&self.places) {
            *rate += values[point] + fraction * (values[(point + 1).min(values.len() - 1)] - values[point]);
        }
    }

    fn pull_back(&self, values: &[f64], sensitivity: &[f64]) -> Vec<f64> {
        let mut derivative = vec![0.0; values.len()];
        for (entry, &(point, fraction)) in sensitivity.iter().zip(&self.places) {
            derivative[point] += (1.0 - fraction) * entry;
            derivative[(point + 1).min(values.len() - 1)] += fraction * entry;
        }
        derivative
    }
}
