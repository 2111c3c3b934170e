//! The means of some functionals in long free runs, with their sampling errors.

use nalgebra::{DMatrix, DVector};

use crate::Result;
use crate::closure::ensemble::{Run, advance};
use crate::closure::long_run::Closure;
use crate::closure::measure::Measure;
use crate::closure::problem::ClosureProblem;
use crate::numeric::{mean_of, trapezoid_mean};
use crate::uncertainty::{autocorrelation, blocks, correlation_time};

pub const MEMBERS: usize = 4;
/// The samples in the length of a window, and the most in a member's run.
const SAMPLES_PER_WINDOW: usize = 4;
const SAMPLES: usize = 20_000;
/// A member first runs for this share of its length.
const SPIN_UP: f64 = 0.1;

pub struct FreeRuns<'a, 'b> {
    pub problem: &'a mut ClosureProblem<'b>,
    functionals: Vec<Measure>,
    /// The steps between samples, and the samples of each member.
    interval: usize,
    kept: usize,
}

/// What one or more members gave.
pub struct Climate {
    /// Each sample's functionals.
    samples: Vec<Vec<f64>>,
    /// The mean enstrophy in each shell.
    pub shells: Vec<f64>,
}

impl<'a, 'b> FreeRuns<'a, 'b> {
    /// [`MEMBERS`] runs together last for so many `steps`.
    pub fn new(problem: &'a mut ClosureProblem<'b>, functionals: Vec<Measure>, steps: usize) -> Self {
        let interval =
            (problem.windows[0].target.steps() / SAMPLES_PER_WINDOW).max(steps / (MEMBERS * SAMPLES)).max(1);
        Self { problem, functionals, interval, kept: steps.div_ceil(MEMBERS * interval).max(2) }
    }

    /// For each of the `controls`, the climate of so many `members`, or `None` if one blew up.
    pub fn run(&mut self, controls: &[Vec<f64>], members: usize) -> Result<Vec<Option<Climate>>> {
        let ClosureProblem { solver, windows, .. } = self.problem;
        let (system, spin_up) = (solver.system.clone(), (SPIN_UP * self.kept as f64) as usize);
        let closures: Vec<Closure> =
            controls.iter().map(|control| Closure::fixed(system.model.coefficients(control))).collect();
        let start = |number: usize| {
            let window = &windows[number % MEMBERS * windows.len() / MEMBERS];
            let state = window.initial.multiplied(|_| (1.0 + 1e-4 * number as f64).into());
            Run::new(
                &closures[number / members],
                &state,
                window.clock().set_free(number % MEMBERS),
                Vec::new(),
            )
        };
        let mut runs: Vec<Run<Vec<[Vec<f64>; 2]>>> = (0..controls.len() * members).map(start).collect();
        advance(solver, &mut runs, self.interval, spin_up + self.kept, |samples, number, state| {
            if number > spin_up {
                let steady = system.steady(state);
                let values =
                    self.functionals.iter().map(|functional| functional.evaluate(&steady, &steady).0);
                samples.push([values.collect(), steady.enstrophies]);
            }
        })?;
        let climate = |runs: &mut [Run<Vec<[Vec<f64>; 2]>>]| {
            let is_stable = runs.iter().all(|run| !run.has_blown_up);
            let (samples, shells): (Vec<_>, Vec<_>) = runs
                .iter_mut()
                .flat_map(|run| run.gathered.drain(..))
                .map(|[values, shells]| (values, shells))
                .unzip();
            is_stable.then(|| Climate { samples, shells: mean_of(shells.iter()) })
        };
        Ok(runs.chunks_mut(members).map(climate).collect())
    }

    /// The samples in the length of a window.
    fn window(&self) -> usize {
        (self.problem.windows[0].target.steps() / self.interval).max(1)
    }

    /// The share of a closure's long-run effect on each functional that a window shows: 1 less the mean of its
    /// autocorrelation over a window.
    pub fn gains(&self, climate: &Climate) -> DVector<f64> {
        let gain = |index: usize, _| {
            (1.0 - trapezoid_mean((0..self.window() + 1).map(autocorrelation(&climate.series(index)))))
                .max(1e-3)
        };
        DVector::from_fn(self.functionals.len(), gain)
    }

    /// The covariance of the logarithm of a `climate`'s means over the training windows' means, from sampling alone. Also the
    /// share of that which one member has by itself.
    pub fn noise(&self, climate: &Climate) -> (DMatrix<f64>, f64) {
        let (windows, count) = (&self.problem.windows, self.functionals.len());
        let slowest = (0..count).map(|index| correlation_time(&climate.series(index))).fold(1.0, f64::max);
        let blocks = blocks(climate.samples.len(), slowest).len();
        let mut slow =
            climate.covariance(climate.samples.len() / blocks) * (climate.samples.len() / blocks) as f64;
        // Few blocks make up correlations.
        let trust = 1.0 - (0.5 * count as f64 / blocks as f64).powi(2).clamp(0.02, 1.0);
        slow = trust * &slow + (1.0 - trust) * DMatrix::from_diagonal(&slow.diagonal());
        let covered = (windows.len() * self.window()) as f64;
        let between = (windows[windows.len() - 1].start_time - windows[0].start_time)
            / (self.problem.solver.system.dt * self.interval as f64);
        let span = if between > 0.0 { between + self.window() as f64 } else { covered };
        let gaps = climate.covariance(self.window()) * (1.0 - covered / span).max(0.0) / windows.len() as f64;
        let share = 1.0 / climate.samples.len() as f64 + 1.0 / span;
        (slow * share + gaps, 1.0 / (self.kept as f64 * share))
    }
}

impl Climate {
    fn series(&self, index: usize) -> Vec<f64> {
        self.samples.iter().map(|values| values[index]).collect()
    }

    pub fn means(&self) -> DVector<f64> {
        mean_of(self.samples.iter()).into()
    }

    /// That of the means of so many samples in a row, relative to the whole means.
    fn covariance(&self, length: usize) -> DMatrix<f64> {
        let means = self.means();
        let deviation =
            |block: &[Vec<f64>]| DVector::from(mean_of(block.iter())).component_div(&means).add_scalar(-1.0);
        let deviations = DMatrix::from_columns(
            &self.samples.chunks_exact(length.min(self.samples.len())).map(deviation).collect::<Vec<_>>(),
        );
        &deviations * deviations.transpose() / (deviations.ncols().max(2) - 1) as f64
    }
}
