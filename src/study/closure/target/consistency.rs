//! Whether a series obeys `[flow]`: its tendency against the equation's, at the large scales.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use crate::closure::physics::Physics;
use crate::closure::statistics::advection;
use crate::numeric::{dot, percent, significant};
use crate::spectral::{Spectrum, Wavenumber};

/// The scales that are compared, and those that advect them.
pub const LARGE_SCALES: usize = 8;
pub const ADVECTING: usize = 85;
/// A difference quotient is no tendency once the field changes by more than this.
const LARGEST_CHANGE: f64 = 0.5;
/// A cause is named if the misfit is above the first, and the cause divides it by the second.
const SIGNIFICANT: f64 = 0.03;
const CONVINCING: f64 = 2.5;
/// Beyond this misfit, the series is said not to fit even if no cause is found.
const UNEXPLAINED: f64 = 0.7;

/// Two snapshots, and the time between them.
pub struct Pair {
    pub states: [Spectrum; 2],
    pub interval: f64,
}

/// Each as one vector of the large modes of every pair.
#[derive(Default)]
struct Terms {
    tendency: Vec<f64>,
    advection: Vec<f64>,
    beta: Vec<f64>,
    viscosity: Vec<f64>,
    other_linear: Vec<f64>,
    forcing: Vec<f64>,
    /// What a unit mean flow along x, and along y, would add.
    drifts: [Vec<f64>; 2],
}

/// One way in which the series may differ from our conventions.
#[derive(Clone, Copy)]
struct Reading {
    is_swapped: bool,
    sign: f64,
    beta_sign: f64,
    /// Its box over ours, and our unit of time in its own.
    stretch: f64,
    rate: f64,
    /// Its mean flow, less ours.
    drift: [f64; 2],
}

const AS_GIVEN: Reading =
    Reading { is_swapped: false, sign: 1.0, beta_sign: 1.0, stretch: 1.0, rate: 1.0, drift: [0.0; 2] };

/// The most shells that change little between the snapshots.
fn slow_cutoff(pairs: &[Pair]) -> Option<usize> {
    let is_slow = |cutoff: usize, Pair { states: [first, second], .. }: &Pair| {
        Spectrum::from_fn(cutoff, |k| second.at(k) - first.at(k)).enstrophy()
            < LARGEST_CHANGE.powi(2) * first.filtered(cutoff).enstrophy()
    };
    let most = LARGE_SCALES.min(pairs.first()?.states[0].cutoff() / 2);
    (2..=most).rev().find(|&cutoff| pairs.iter().all(|pair| is_slow(cutoff, pair)))
}

/// ∂ω/∂t = −(u + U x̂)·∇ω − βv − (ν k² + ν_h k^2p + α) ω + f, by the trapezoid rule.
fn terms(pairs: &[Pair], physics: Physics, forcing: &Spectrum, cutoff: usize, is_swapped: bool) -> Terms {
    let mut terms = Terms::default();
    for Pair { states, interval } in pairs {
        let oriented = |state: &Spectrum| {
            Spectrum::from_fn(state.cutoff(), |k| {
                state.anywhere(if is_swapped { Wavenumber { x: k.y, y: k.x } } else { k })
            })
        };
        let [first, second] = states.each_ref().map(oriented);
        let advected = [&first, &second].map(|state| {
            let grid = (2 * state.cutoff() + cutoff + 1).next_multiple_of(16);
            advection(
                &state.streamfunction().field(grid),
                &state.gradient().map(|part| part.field(grid)),
                cutoff,
            )
        });
        for k in Spectrum::wavenumbers(cutoff).filter(|k| k.is_kept(cutoff)) {
            let (mean, viscous) = (
                0.5 * (first.at(k) + second.at(k)),
                physics.viscosity * k.squared() / physics.radius().powi(2),
            );
            let push = |term: &mut Vec<f64>, value: Complex64| term.extend([value.re, value.im]);
            push(&mut terms.tendency, (second.at(k) - first.at(k)) / interval);
            push(&mut terms.advection, 0.5 * (advected[0].at(k) + advected[1].at(k)));
            push(
                &mut terms.beta,
                Complex64::I * physics.beta * physics.radius() * k.x as f64 / k.squared() * mean,
            );
            push(&mut terms.viscosity, -viscous * mean);
            let drifts = [k.x, k.y].map(|m| -Complex64::I * m as f64 / physics.radius() * mean);
            terms.drifts.iter_mut().zip(drifts).for_each(|(term, drift)| push(term, drift));
            push(
                &mut terms.other_linear,
                (viscous - physics.decay(k.squared())) * mean + physics.mean_flow[0] * drifts[0],
            );
            push(&mut terms.forcing, forcing.at(k));
        }
    }
    terms
}

impl Reading {
    /// The tendency that the series would have, at the rate 1.
    fn tendency(self, terms: &Terms) -> Vec<f64> {
        let at = |index: usize| {
            self.sign * (terms.advection[index] + terms.forcing[index])
                + self.beta_sign * self.stretch * terms.beta[index]
                + terms.viscosity[index] / self.stretch.powi(2)
                + terms.other_linear[index]
                + self.drift[0] * terms.drifts[0][index]
                + self.drift[1] * terms.drifts[1][index]
        };
        (0..terms.tendency.len()).map(at).collect()
    }

    /// The share of the series' tendency that this leaves unexplained.
    fn misfit(self, terms: &Terms) -> f64 {
        let residual = crate::numeric::displaced(&terms.tendency, -self.rate, &self.tendency(terms));
        (dot(&residual, &residual) / dot(&terms.tendency, &terms.tendency)).sqrt()
    }

    /// Itself, and its best fits with another unit of time, with another box and with another mean flow.
    fn variants(self, terms: &Terms) -> impl Iterator<Item = Self> {
        let own = self.tendency(terms);
        let retimed = Self { rate: dot(&own, &terms.tendency) / dot(&own, &own), ..self };
        let stretched = (-500..=500).map(|step| Self { stretch: 1.01_f64.powi(step), ..self });
        let stretched =
            stretched.map(|reading| (reading.misfit(terms), reading)).min_by(|a, b| a.0.total_cmp(&b.0));
        let is_far = |factor: f64| factor > 0.0 && factor.ln().abs() > 0.15;
        let stretched = stretched
            .map(|(_, reading)| reading)
            .filter(|reading| is_far(reading.stretch) && reading.stretch.ln().abs() < 4.9);
        let residual = crate::numeric::displaced(&terms.tendency, -1.0, &own);
        let drifts = DMatrix::from_iterator(residual.len(), 2, terms.drifts.concat());
        let drifting = drifts
            .svd(true, true)
            .solve(&residual.into(), 1e-300)
            .ok()
            .map(|speeds: DVector<f64>| Self { drift: [speeds[0], speeds[1]], ..self });
        [Some(self), drifting, Some(retimed).filter(|reading| is_far(reading.rate)), stretched]
            .into_iter()
            .flatten()
    }

    fn causes(self, physics: Physics) -> Vec<String> {
        let [along, across] =
            [physics.mean_flow[0] + self.drift[0], self.drift[1]].map(|speed| significant(speed, 2));
        let drift = match self.drift[1].abs() < 0.2 * self.drift[0].abs() {
            true => format!("it has a mean flow along x (set flow.mean_flow = {along})"),
            false => format!(
                "it has the mean flow ({along}, {across}), of which flow.mean_flow can hold the part along x"
            ),
        };
        let causes = [
            (self.drift != [0.0; 2], drift),
            (self.is_swapped, "its x and y are swapped (change `axes`)".into()),
            (self.sign < 0.0, "its vorticity has the opposite sign (set scale = -1 beside its file)".into()),
            (
                self.beta_sign < 0.0,
                format!("its beta has the opposite sign (set flow.beta = {})", -physics.beta),
            ),
            (
                self.rate != 1.0,
                format!(
                    "its time unit differs: the snapshots are about {} times as far apart as they seem (set target.interval or time_unit)",
                    significant(self.rate, 2)
                ),
            ),
            (
                self.stretch != 1.0,
                format!(
                    "its box has a side of about {:.3} (set flow.length), or another viscosity",
                    self.stretch * physics.length
                ),
            ),
        ];
        causes.into_iter().filter_map(|(applies, cause)| applies.then_some(cause)).collect()
    }
}

/// A warning, if the series does not obey the equation.
pub fn complaint(pairs: &[Pair], physics: Physics, forcing: &Spectrum) -> Option<String> {
    let cutoff = slow_cutoff(pairs)?;
    let terms = [false, true].map(|is_swapped| terms(pairs, physics, forcing, cutoff, is_swapped));
    let (given, parts) = (AS_GIVEN.misfit(&terms[0]), &terms[0]);
    // Where the terms nearly balance, the tendency is mostly what the small scales do.
    let size = [&parts.advection, &parts.beta, &parts.viscosity, &parts.forcing]
        .map(|term| dot(term, term))
        .into_iter()
        .fold(0.0, f64::max);
    if !(given > SIGNIFICANT
        && given.powi(2) * dot(&parts.tendency, &parts.tendency) > SIGNIFICANT.powi(2) * size)
    {
        return None;
    }
    let signs = (0..8).map(|bits: usize| {
        let sign = |bit: usize| if bits & bit == 0 { 1.0 } else { -1.0 };
        Reading { is_swapped: bits & 1 == 1, sign: sign(2), beta_sign: sign(4), ..AS_GIVEN }
    });
    let own = |reading: &Reading| &terms[usize::from(reading.is_swapped)];
    let fits: Vec<(f64, Vec<String>)> = signs
        .flat_map(|reading| reading.variants(own(&reading)))
        .map(|reading| (reading.misfit(own(&reading)), reading.causes(physics)))
        .collect();
    let best = fits.iter().map(|fit| fit.0).fold(f64::INFINITY, f64::min);
    // Of the readings that fit about as well as any, the simplest. A symmetric flow leaves several.
    let good: Vec<&Vec<String>> =
        fits.iter().filter(|fit| fit.0 <= 1.5 * best + 0.005).map(|fit| &fit.1).collect();
    let fewest = good.iter().map(|causes| causes.len()).min()?;
    let likely: Vec<String> =
        good.iter().filter(|causes| causes.len() == fewest).map(|causes| causes.join(", and ")).collect();
    let opening = format!(
        "the snapshots do not obey [flow]: at |k| ≤ {cutoff}, their tendency differs from the equation's by {}",
        percent(given)
    );
    match best < 0.5 && CONVINCING * best < given && fewest > 0 {
        true => Some(format!("{opening}. The series fits to {} if {}", percent(best), likely.join(", or if "))),
        false => (given > UNEXPLAINED).then(|| format!("{opening}, and no sign or scale explains that; check the forcing and the other terms, or save snapshots more often")),
    }
}
