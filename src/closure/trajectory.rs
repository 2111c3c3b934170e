//! One long run with its diagnostics. It can be stored between any two legs and taken up again.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::functional::{Observations, Sample};
use super::solver::{Member, Reference, Solver, mean_shells};
use super::statistics::Statistics;
use super::system::System;
use super::terms::term::Coefficients;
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

/// Passes on the initial state and `count` more, spaced like a recording's snapshots, without keeping them.
#[derive(Clone, Copy)]
pub struct Tap<'a> {
    pub count: usize,
    pub receive: &'a dyn Fn(&Spectrum) -> Result<()>,
}

/// The closure of a run: coefficients that are computed from the state after every so many steps.
#[derive(Clone)]
pub struct Closure {
    pub every: usize,
    pub coefficients: Arc<Refresh>,
}

type Refresh = dyn Fn(&Spectrum) -> Arc<Coefficients> + Send + Sync;

impl Closure {
    pub fn fixed(coefficients: Coefficients) -> Self {
        let shared = Arc::new(coefficients);
        Self { every: LONGEST_LEG, coefficients: Arc::new(move |_| shared.clone()) }
    }

    pub fn dynamic(
        every: usize,
        coefficients: impl Fn(&Spectrum) -> Coefficients + Send + Sync + 'static,
    ) -> Self {
        Self { every, coefficients: Arc::new(move |state| coefficients(state).into()) }
    }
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
    /// Empty in a stretch that was begun in version 1.
    #[serde(default)]
    summed_enstrophies: Vec<f64>,
}

impl Tap<'_> {
    /// The steps that are passed on, in a run of this many.
    pub fn steps(&self, steps: usize) -> impl Iterator<Item = usize> + use<> {
        let recording = Recording { steps, statistics_grid: None, snapshots: self.count };
        (0..).map_while(move |number| recording.snapshot_step(number))
    }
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
        let initial = solver.system.observe(&state);
        let mut trajectory = Self {
            state,
            samples: vec![solver.system.sample(&initial)],
            snapshots: Vec::new(),
            statistics: Statistics::default(),
            summed_spectrum: vec![0.0; shell_count(initial.cutoff())],
            summed_enstrophies: vec![0.0; shell_count(initial.cutoff())],
            has_blown_up: false,
            initial,
        };
        trajectory.record(solver, recording);
        trajectory
    }

    pub fn steps(&self) -> usize {
        self.samples.len() - 1
    }

    /// Runs to the end or to a blow-up, and calls `after_leg` whenever it could be stored. The
    /// distance from any `reference` is observed.
    pub fn run(
        &mut self,
        solver: &mut Solver,
        closure: &Closure,
        recording: Recording,
        reference: Reference,
        after_leg: impl FnMut(&Self) -> Result<()>,
    ) -> Result<()> {
        self.run_with_tap(solver, closure, recording, reference, None, after_leg)
    }

    /// A run with a `tap` must begin at its start.
    pub fn run_with_tap(
        &mut self,
        solver: &mut Solver,
        closure: &Closure,
        recording: Recording,
        reference: Reference,
        tap: Option<Tap>,
        mut after_leg: impl FnMut(&Self) -> Result<()>,
    ) -> Result<()> {
        let mut tapped = tap.iter().flat_map(|tap| tap.steps(recording.steps)).peekable();
        if let Some((tap, _)) = tap.zip(tapped.next()) {
            (tap.receive)(&self.initial)?;
        }
        let mut refreshed = None;
        while self.steps() < recording.steps && !self.has_blown_up {
            let done = self.steps();
            let ends =
                [closure.every, recording.statistics_every()].map(|period| (done / period + 1) * period);
            let leg = ends
                .into_iter()
                .chain(recording.snapshot_step(self.snapshots.len()))
                .chain(tapped.peek().copied())
                .fold(recording.steps, usize::min)
                - done;
            // A leg that ends only for the recording must not change the closure.
            refreshed.take_if(|_| done.is_multiple_of(closure.every));
            let coefficients = refreshed.get_or_insert_with(|| (closure.coefficients)(&self.state));
            let member = Member {
                initial: &self.state,
                coefficients,
                reference: Reference { elapsed: done, ..reference },
            };
            let stretch = solver.advance(&[member], leg * solver.system.stride, true)?.remove(0);
            self.has_blown_up = stretch.has_blown_up;
            self.samples.extend(stretch.samples);
            if let Some((state, summed)) = stretch.end.filter(|_| !self.has_blown_up) {
                self.state = state;
                add_scaled(&mut self.summed_spectrum, 1.0, &summed[0]);
                add_scaled(&mut self.summed_enstrophies, 1.0, &summed[1]);
                self.record(solver, recording);
                if let Some((tap, _)) = tap.zip(tapped.next_if_eq(&self.steps())) {
                    (tap.receive)(&solver.system.observe(&self.state))?;
                }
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

    pub fn has_enstrophies(&self) -> bool {
        !self.summed_enstrophies.is_empty()
    }

    pub fn observations(&self, system: &System) -> Observations {
        let (summed, last) =
            ([self.summed_spectrum.clone(), self.summed_enstrophies.clone()], system.observe(&self.state));
        let shells =
            mean_shells(&summed, [&self.initial, &last], self.steps().max(1), system.physics.radius());
        Observations::new(self.samples.clone(), shells)
    }

    fn record(&mut self, solver: &Solver, recording: Recording) {
        let system = &solver.system;
        let threshold = system.model.eddy_viscosity().map_or(f64::INFINITY, |(_, term)| term.ansatz.s_max);
        if let Some(grid) =
            recording.statistics_grid.filter(|_| self.steps().is_multiple_of(recording.statistics_every()))
        {
            self.statistics.merge(&Statistics::of(
                &system.observe(&self.state),
                grid,
                threshold,
                system.physics.radius(),
            ));
        }
        if recording.snapshot_step(self.snapshots.len()) == Some(self.steps()) {
            self.snapshots.push(system.observe(&self.state));
        }
    }
}
