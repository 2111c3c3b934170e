//! Distributions and spectral fluxes, gathered on the host from sampled states.

use std::f64::consts::PI;

use ndarray::Array2;
use num_complex::Complex64;
use rayon::prelude::*;
use rustfft::FftDirection;
use serde::{Deserialize, Serialize};

use crate::numeric::{add_scaled, largest_magnitude};
use crate::spectral::{Columns, Line, Spectrum, Wavenumber, shell_count};

const BINS: usize = 512;
/// The rows or columns in one thread's turn.
const BLOCK: usize = 64;

/// Counts in equal bins of [−reach, reach). The reach doubles as needed and stays a power of two,
/// so any two histograms can be merged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    reach: f64,
    counts: Vec<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Statistics {
    pub vorticity: Histogram,
    /// √s = |∇w|
    pub gradient: Histogram,
    pub largest_s: f64,
    states: usize,
    /// The shares of the grid on which s exceeded the threshold, summed over the states.
    exceeding: f64,
    /// The advective fluxes of energy and of enstrophy out of the shells up to each, summed likewise.
    fluxes: [Vec<f64>; 2],
}

impl Default for Histogram {
    fn default() -> Self {
        Self { reach: 2_f64.powi(-60), counts: vec![0; BINS] }
    }
}

impl Histogram {
    fn widen_beyond(&mut self, magnitude: f64) {
        let mut factor: usize = 1;
        while self.reach <= magnitude && self.reach.is_finite() {
            (self.reach, factor) = (2.0 * self.reach, (2 * factor).min(BINS));
        }
        if factor > 1 {
            let old = std::mem::replace(&mut self.counts, vec![0; BINS]);
            for (bin, count) in old.into_iter().enumerate() {
                self.counts[(BINS / 2 * (factor - 1) + bin) / factor] += count;
            }
        }
    }

    fn add(&mut self, values: &[f64]) {
        self.widen_beyond(largest_magnitude(values));
        let scale = 0.5 * BINS as f64 / self.reach;
        values.iter().for_each(|value| {
            self.counts[(((value + self.reach) * scale) as u32 as usize).min(BINS - 1)] += 1
        });
    }

    fn merge(&mut self, other: &Self) {
        let mut other = other.clone();
        self.widen_beyond(0.5 * other.reach);
        other.widen_beyond(0.5 * self.reach);
        self.counts.iter_mut().zip(other.counts).for_each(|(count, more)| *count += more);
    }

    /// The share of the values in the bins that lie wholly above `threshold`.
    pub fn share_above(&self, threshold: f64) -> f64 {
        let first = ((threshold + self.reach) * 0.5 * BINS as f64 / self.reach).ceil() as usize;
        self.counts.iter().skip(first).sum::<u64>() as f64 / self.counts.iter().sum::<u64>().max(1) as f64
    }

    /// Bin centres and probability densities, in about `bins` bins over the occupied range.
    pub fn density(&self, bins: usize) -> (Vec<f64>, Vec<f64>) {
        let first = self.counts.iter().position(|&count| count > 0).unwrap_or(0);
        let last = self.counts.iter().rposition(|&count| count > 0).unwrap_or(0);
        let merged = (last + 1 - first).div_ceil(bins);
        let (width, total) = (2.0 * self.reach / BINS as f64, self.counts.iter().sum::<u64>().max(1) as f64);
        let bin = |(index, counts): (usize, &[u64])| {
            let centre = (first as f64 + (index as f64 + 0.5) * merged as f64) * width - self.reach;
            (centre, counts.iter().sum::<u64>() as f64 / (total * width * merged as f64))
        };
        self.counts[first..=last].chunks(merged).enumerate().map(bin).unzip()
    }
}

/// −u·∇w = ∂x(ψ w_y) − ∂y(ψ w_x) within `cutoff`, from the fields on a grid.
pub fn advection(psi: &Array2<f64>, [wx, wy]: &[Array2<f64>; 2], cutoff: usize) -> Spectrum {
    divergence([psi * wy, -(psi * wx)], cutoff)
}

pub fn divergence(flux: [Array2<f64>; 2], cutoff: usize) -> Spectrum {
    let [x, y] = flux.map(|component| Spectrum::of_field(component.view(), cutoff));
    Spectrum::from_fn(cutoff, |k| Complex64::I * (k.x as f64 * x.at(k) + k.y as f64 * y.at(k)))
}

/// |∇w|
pub fn magnitude([wx, wy]: &[Array2<f64>; 2]) -> Array2<f64> {
    ndarray::Zip::from(wx).and(wy).map_collect(|x, y| (x * x + y * y).sqrt())
}

impl Statistics {
    /// The statistics of one `state` on a `grid`, counting where s exceeds `threshold`. The box is
    /// 2π `radius` wide.
    pub fn of(state: &Spectrum, grid: usize, threshold: f64, radius: f64) -> Self {
        // Two real fields travel as one: w + iψ, and z = w_x + i w_y.
        let scalars = Columns::of(state, grid, |k| Complex64::new(1.0, 1.0 / k.squared().max(1.0)));
        let gradient = Columns::of(state, grid, |k| Complex64::new(-k.y as f64, k.x as f64));
        let [inverse, forward] =
            [FftDirection::Inverse, FftDirection::Forward].map(|direction| Line::new(grid, direction));
        let (reach, wrapped) = (
            state.cutoff() as i64,
            |index: i64| if index < 0 { index + grid as i64 } else { index } as usize,
        );
        let width = 2 * state.cutoff() + 1;
        let mut flux = vec![Complex64::ZERO; grid * width];
        let visit = |(block, rows): (usize, &mut [Complex64])| {
            let (mut own, mut lines, mut values) =
                (Self::default(), [inverse.clone(), inverse.clone(), forward.clone()], Vec::new());
            for (y, row) in (block * BLOCK..).zip(rows.chunks_mut(width)) {
                let [first, second, third] = &mut lines;
                let (scalars, gradient) =
                    (first.transform(scalars.row(y)), second.transform(gradient.row(y)));
                values.splice(.., scalars.iter().map(|point| point.re));
                own.vorticity.add(&values);
                values.splice(.., gradient.iter().map(|z| z.norm_sqr().sqrt() / radius));
                own.gradient.add(&values);
                own.largest_s = own.largest_s.max(largest_magnitude(&values).powi(2));
                own.exceeding += values.iter().filter(|&root| root * root > threshold).count() as f64;
                // Advection is the divergence of the flux −iψz.
                let modes = third.transform((0..).zip(
                    scalars.iter().zip(gradient).map(|(point, z)| Complex64::new(z.im, -z.re) * point.im),
                ));
                row.iter_mut().zip(-reach..).for_each(|(entry, x)| *entry = modes[wrapped(x)]);
            }
            own
        };
        let mut statistics =
            Self::merged(&flux.par_chunks_mut(BLOCK * width).enumerate().map(visit).collect::<Vec<Self>>());
        (statistics.states, statistics.exceeding) = (1, statistics.exceeding / (grid * grid) as f64);

        let transfers = |first: usize| {
            let (mut line, mut lost) =
                (forward.clone(), [0; 2].map(|_| vec![0.0; shell_count(state.cutoff())]));
            for (column, x) in (first..width.min(first + BLOCK)).map(|column| (column, column as i64 - reach))
            {
                let modes = line.transform((0..).zip(flux[column..].iter().step_by(width).copied()));
                for k in (-reach..=reach).map(|y| Wavenumber { x, y }).filter(|k| k.is_kept(state.cutoff())) {
                    let rate = Complex64::new(k.y as f64, k.x as f64) * modes[wrapped(k.y)];
                    let enstrophy =
                        -(2.0 * PI * radius / grid as f64).powi(2) * (state.anywhere(k).conj() * rate).re;
                    lost[0][k.shell()] += enstrophy * radius.powi(2) / k.squared();
                    lost[1][k.shell()] += enstrophy;
                }
            }
            Self { fluxes: lost, ..Self::default() }
        };
        let blocks: Vec<Self> = (0..width).into_par_iter().step_by(BLOCK).map(transfers).collect();
        statistics.fluxes = Self::merged(&blocks).fluxes;
        for flux in &mut statistics.fluxes {
            (1..flux.len()).for_each(|shell| flux[shell] += flux[shell - 1]);
        }
        statistics
    }

    /// How many states were sampled.
    pub fn states(&self) -> usize {
        self.states
    }

    pub fn merge(&mut self, other: &Self) {
        self.vorticity.merge(&other.vorticity);
        self.gradient.merge(&other.gradient);
        self.largest_s = self.largest_s.max(other.largest_s);
        self.states += other.states;
        self.exceeding += other.exceeding;
        for (flux, more) in self.fluxes.iter_mut().zip(&other.fluxes) {
            flux.resize(flux.len().max(more.len()), 0.0);
            add_scaled(flux, 1.0, more);
        }
    }

    pub fn merged<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut total = Self::default();
        parts.into_iter().for_each(|part| total.merge(part));
        total
    }

    /// The share of the sampled grid points at which s exceeded the threshold.
    pub fn exceeding_share(&self) -> f64 {
        self.exceeding / self.states.max(1) as f64
    }

    /// The mean fluxes of energy and of enstrophy. Positive is towards small scales.
    pub fn mean_fluxes(&self) -> [Vec<f64>; 2] {
        self.fluxes.each_ref().map(|flux| crate::numeric::scaled(1.0 / self.states.max(1) as f64, flux))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_histogram_that_widens_later_has_the_counts_of_one_that_was_wide_from_the_start() {
        let values: Vec<f64> = (1..2000).map(|number| f64::from(number).sin()).collect();
        for outlier in [1.5, -3.0, 100.0, 700.0, 1e6] {
            let (mut late, mut early) = (Histogram::default(), Histogram::default());
            late.add(&values);
            late.add(&[outlier]);
            early.add(&[outlier]);
            early.add(&values);
            assert_eq!(late, early, "with {outlier}");
        }
    }
}
