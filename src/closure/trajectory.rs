//! One long run with its diagnostics. It can be stored between any two legs and taken up again.

use serde::{Deserialize, Serialize};

use super::functional::{Observations, Sample, sample_of};
use super::solver::{Member, Solver, mean_spectrum};
use super::statistics::Statistics;
use super::system::Model;
use super::table::Table;
use crate::Result;
use crate::numeric::add_scaled;
use crate::spectral::{Spectrum, shell_count};

/// States that are sampled for the statistics of one run.
const STATISTICS_SAMPLES: usize = 100;
/// The most observed steps in one leg.
const LONGEST_LEG: usize = 200;

/// What to keep of a run. Steps are observed steps: those of the LES.
#[derive(Clone, Copy, Debug)]
pub struct Recording {
    pub steps: usize,
    /// The grid on which statistics are taken; none for a spin-up.
    pub statistics_grid: Option<usize>,
    /// How many states are kept after the initial one, as evenly spaced as whole steps allow.
    pub snapshots: usize,
}

/// The closure of a run.
#[derive(Clone, Copy)]
pub enum Closure<'a> {
    Fixed(&'a Table),
    /// A constant φ, recomputed from the state after every so many steps.
    Dynamic(usize, &'a dyn Fn(&Spectrum) -> f64),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trajectory {
    /// The state reached, with all of the solver's modes.
    pub state: Spectrum,
    /// The rest holds the observed modes only.
    pub initial: Spectrum,
    pub samples: Vec<Sample>,
    pub snapshots: Vec<Spectrum>,
    pub statistics: Statistics,
    summed_spectrum: Vec<f64>,
    pub has_blown_up: bool,
}

impl Recording {
    pub fn statistics_every(&self) -> usize {
        self.steps.div_ceil(STATISTICS_SAMPLES)
    }

    /// The step of a snapshot, of which number 0 is the initial state.
    pub fn snapshot_step(&self, number: usize) -> Option<usize> {
        let count = self.snapshots.min(self.steps);
        (count > 0 && number <= count).then(|| (number * self.steps + count / 2) / count)
    }
}

impl Trajectory {
    pub fn start(solver: &Solver, state: Spectrum, recording: Recording) -> Self {
        let initial = state.filtered(solver.system.observed_cutoff);
        let mut trajectory = Self {
            state,
            samples: vec![sample_of(&initial)],
            snapshots: Vec::new(),
            statistics: Statistics::default(),
            summed_spectrum: vec![0.0; shell_count(initial.cutoff())],
            has_blown_up: false,
            initial,
        };
        trajectory.record(solver, recording);
        trajectory
    }

    pub fn steps(&self) -> usize {
        self.samples.len() - 1
    }

    /// Runs to the end or to a blow-up, and calls `after_leg` whenever it could be stored. With a
    /// `reference` at every step, the distance from it is observed.
    pub fn run(
        &mut self,
        solver: &mut Solver,
        closure: Closure,
        recording: Recording,
        reference: &[Spectrum],
        mut after_leg: impl FnMut(&Self) -> Result<()>,
    ) -> Result<()> {
        let refresh_every = if let Closure::Dynamic(every, _) = closure { every } else { LONGEST_LEG };
        let mut refreshed = None;
        while self.steps() < recording.steps && !self.has_blown_up {
            let done = self.steps();
            let ends =
                [refresh_every, recording.statistics_every()].map(|period| (done / period + 1) * period);
            let leg = ends
                .into_iter()
                .chain(recording.snapshot_step(self.snapshots.len()))
                .fold(recording.steps, usize::min)
                - done;
            let table = match closure {
                Closure::Fixed(table) => table,
                Closure::Dynamic(every, coefficient) => {
                    // A leg that ends only for the recording must not change the closure.
                    refreshed.take_if(|_| done.is_multiple_of(every));
                    &*refreshed.get_or_insert_with(|| Table::constant(coefficient(&self.state)))
                }
            };
            let member =
                Member { initial: &self.state, table, reference: reference.get(done..).unwrap_or_default() };
            let stretch = solver.advance(&[member], leg * solver.system.stride, true)?.remove(0);
            self.has_blown_up = stretch.has_blown_up;
            self.samples.extend(stretch.samples);
            if let Some((state, summed)) = stretch.end.filter(|_| !self.has_blown_up) {
                self.state = state;
                add_scaled(&mut self.summed_spectrum, 1.0, &summed);
                self.record(solver, recording);
                after_leg(self)?;
            }
        }
        Ok(())
    }

    /// The error that names the time of a blow-up, for a run that began at `start_time`.
    pub fn require_stable(&self, solver: &Solver, start_time: f64) -> Result<()> {
        let elapsed = ((self.steps() + 1) * solver.system.stride) as f64 * solver.system.dt;
        if self.has_blown_up { solver.system.blow_up(start_time + elapsed) } else { Ok(()) }
    }

    pub fn last(&self) -> Spectrum {
        self.state.filtered(self.initial.cutoff())
    }

    pub fn observations(&self) -> Observations {
        Observations {
            samples: self.samples.clone(),
            spectrum: mean_spectrum(&self.summed_spectrum, &self.initial, &self.last(), self.steps().max(1)),
        }
    }

    fn record(&mut self, solver: &Solver, recording: Recording) {
        let threshold =
            if let Model::Tabulated(ansatz) = solver.system.model { ansatz.s_max } else { f64::INFINITY };
        if let Some(grid) =
            recording.statistics_grid.filter(|_| self.steps().is_multiple_of(recording.statistics_every()))
        {
            self.statistics.merge(&Statistics::of(&self.last(), grid, threshold));
        }
        if recording.snapshot_step(self.snapshots.len()) == Some(self.steps()) {
            self.snapshots.push(self.last());
        }
    }
}
