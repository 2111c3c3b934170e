//! One long run with its diagnostics. It can be stored between any two legs and taken up again.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::forcing::Clock;
use super::functional::{Observations, Sample};
use super::long_run::{Closure, LongRun, drive};
use super::solver::{Solver, TargetFields, mean_shells};
use super::statistics::Statistics;
use super::sweep::Stretch;
use super::system::System;
use crate::Result;
use crate::numeric::add_scaled;
use crate::spectral::{Spectrum, shell_count};

/// States that are sampled for the statistics of one run.
const STATISTICS_SAMPLES: usize = 100;
/// From this grid on, states a few steps apart are much alike, and sampling them would slow the run.
const LARGE_GRID: usize = 512;
/// There, and in a run without statistics, the solver's steps in a leg: for the pause, and more for a sample on as
/// large a grid.
const SPARSEST: [usize; 2] = [64, 64];

/// What to keep of a run. Steps are observed steps: those of the LES.
#[derive(Clone, Copy, Debug)]
pub struct Recording {
    pub steps: usize,
    /// The grid on which statistics are taken; none for a spin-up.
    pub statistics_grid: Option<usize>,
    /// The steps between the states that are kept, if any are.
    pub snapshot_every: Option<usize>,
}

type Receive<'a> = &'a dyn Fn(&Spectrum) -> Result<()>;

/// Passes on the initial state and `count` more, as evenly spaced as whole steps allow.
#[derive(Clone, Copy)]
pub struct SnapshotSink<'a> {
    pub count: usize,
    pub receive: Receive<'a>,
    /// Takes each of those states before it is filtered.
    pub unfiltered: Option<Receive<'a>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trajectory {
    /// The state reached, with all of the solver's modes.
    pub state: Spectrum,
    /// The rest holds the observed modes only.
    pub initial: Spectrum,
    /// Each view after each step.
    pub samples: Vec<Sample>,
    pub snapshots: Vec<Spectrum>,
    pub statistics: Statistics,
    summed_spectrum: Vec<f64>,
    pub has_blown_up: bool,
    /// Empty in a stretch that was begun in version 1.
    #[serde(default)]
    summed_enstrophies: Vec<f64>,
    /// The views besides the first.
    #[serde(default)]
    extra_views: usize,
    #[serde(default)]
    pub start_time: f64,
    #[serde(default)]
    pub realisation: u64,
}

impl SnapshotSink<'_> {
    fn take(&self, system: &System, state: &Spectrum) -> Result<()> {
        (self.receive)(&system.observe(state))?;
        self.unfiltered.map_or(Ok(()), |receive| receive(state))
    }

    /// The steps that are passed on, in a run of this many.
    pub fn steps(&self, steps: usize) -> impl Iterator<Item = usize> + use<> {
        let count = self.count.min(steps);
        (0..=count).filter_map(move |number| (number * steps + count / 2).checked_div(count))
    }
}

impl Recording {
    /// The steps between the ends of legs, at which statistics are sampled.
    fn statistics_every(&self, system: &System) -> usize {
        let usual = self.steps.div_ceil(STATISTICS_SAMPLES).max(1);
        let steps = SPARSEST[0] + SPARSEST[1] * self.statistics_grid.unwrap_or(0).pow(2) / system.grid.pow(2);
        if system.grid < LARGE_GRID && self.statistics_grid.is_some() {
            usual
        } else {
            usual.max(steps.div_ceil(system.stride).min(self.steps))
        }
    }

    /// The step of a snapshot, of which number 0 is the initial state.
    pub fn snapshot_step(&self, number: usize) -> Option<usize> {
        self.snapshot_every.map(|every| number * every).filter(|&step| step <= self.steps)
    }
}

impl Trajectory {
    pub fn start(solver: &Solver, state: Spectrum, clock: Clock, recording: Recording) -> Self {
        let views = solver.system.physics.views();
        let shells = vec![0.0; views * shell_count(solver.system.observed.cutoff)];
        let initial = solver.system.observe(&state);
        let mut trajectory = Self {
            state,
            samples: solver.system.samples(&initial),
            snapshots: Vec::new(),
            statistics: Statistics::default(),
            summed_spectrum: shells.clone(),
            summed_enstrophies: shells,
            extra_views: views - 1,
            start_time: clock.start,
            realisation: clock.realisation,
            has_blown_up: false,
            initial,
        };
        trajectory.keep_snapshot(&solver.system, recording);
        trajectory
    }

    pub fn clock(&self) -> Clock {
        Clock::at(self.start_time, self.realisation)
    }

    pub fn steps(&self) -> usize {
        self.samples.len() / (1 + self.extra_views) - 1
    }

    /// Runs to the end or to a blow-up, and calls `after_leg` whenever it could be stored. The
    /// distance from any `reference` is observed.
    pub fn run(
        &mut self,
        solver: &mut Solver,
        closure: &Closure,
        recording: Recording,
        reference: TargetFields,
        mut after_leg: impl FnMut(&Self) -> Result<()>,
    ) -> Result<()> {
        Self::run_together(std::slice::from_mut(self), solver, closure, recording, reference, None, |all| {
            after_leg(all[0])
        })
    }

    /// The same for several runs as a batch, of which those that are ahead wait for the others. A `sink`
    /// takes the fields of the first, which must be at its start.
    pub fn run_together(
        all: &mut [Self],
        solver: &mut Solver,
        closure: &Closure,
        recording: Recording,
        reference: TargetFields,
        sink: Option<SnapshotSink>,
        mut after_leg: impl FnMut(&[&Self]) -> Result<()>,
    ) -> Result<()> {
        let streamed: Vec<usize> = sink.iter().flat_map(|sink| sink.steps(recording.steps)).collect();
        if let Some(sink) = sink.filter(|_| !streamed.is_empty()) {
            sink.take(&solver.system, &all[0].state)?;
        }
        let (system, pool) = (&solver.system.clone(), solver.engine.pool.clone());
        let is_whole = !all.iter().any(|trajectory| trajectory.has_blown_up);
        let mut runs: Vec<Recorded> = all
            .iter_mut()
            .map(|trajectory| Recorded { trajectory, system, closure, recording, streamed: &streamed })
            .collect();
        if is_whole {
            drive(solver, &mut runs, reference, |runs| {
                let all: Vec<&Self> = runs.iter().map(|run| &*run.trajectory).collect();
                if all.iter().any(|trajectory| trajectory.has_blown_up) {
                    return Ok(ControlFlow::Break(()));
                }
                if let Some(sink) = sink.filter(|_| streamed.binary_search(&all[0].steps()).is_ok()) {
                    sink.take(system, &all[0].state)?;
                }
                after_leg(&all).map(ControlFlow::Continue)
            })?;
        }
        for run in runs.iter_mut().filter(|run| !run.trajectory.has_blown_up) {
            if let Some(sampled) = pool.install(|| run.examine()) {
                run.trajectory.statistics.merge(&sampled);
            }
        }
        Ok(())
    }

    fn extend(&mut self, stretch: Stretch, system: &System, recording: Recording) {
        self.has_blown_up = stretch.has_blown_up;
        self.samples.extend(stretch.samples);
        if let Some((state, summed)) = stretch.end.filter(|_| !self.has_blown_up) {
            self.state = state;
            add_scaled(&mut self.summed_spectrum, 1.0, &summed[0]);
            add_scaled(&mut self.summed_enstrophies, 1.0, &summed[1]);
            self.keep_snapshot(system, recording);
        }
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
        let shells = mean_shells(&summed, [&self.initial, &last], self.steps().max(1), system);
        Observations::new(self.samples.clone(), shells, 1 + self.extra_views)
    }

    /// The statistics of the present state, if they are wanted and have not been taken.
    fn due_statistics(&self, system: &System, recording: Recording) -> Option<Statistics> {
        let every = recording.statistics_every(system);
        let is_due = self.steps().is_multiple_of(every) && self.statistics.states() <= self.steps() / every;
        let grid = recording.statistics_grid.filter(|_| is_due)?;
        let threshold = system.model.eddy_viscosity().map_or(f64::INFINITY, |(_, term)| term.ansatz.s_max);
        Some(Statistics::of(
            &system.views(&system.observe(&self.state)).next()?,
            grid,
            threshold,
            system.physics.radius(),
        ))
    }

    fn keep_snapshot(&mut self, system: &System, recording: Recording) {
        if recording.snapshot_step(self.snapshots.len()) == Some(self.steps()) {
            self.snapshots.push(system.observe(&self.state));
        }
    }
}

/// A trajectory while it runs.
struct Recorded<'a> {
    trajectory: &'a mut Trajectory,
    system: &'a System,
    closure: &'a Closure,
    recording: Recording,
    /// The steps at which a sink takes a field.
    streamed: &'a [usize],
}

impl LongRun for Recorded<'_> {
    type Findings = Option<Statistics>;

    fn closure(&self) -> &Closure {
        self.closure
    }

    fn state(&self) -> &Spectrum {
        &self.trajectory.state
    }

    fn clock(&self) -> Clock {
        self.trajectory.clock()
    }

    fn steps(&self) -> usize {
        self.trajectory.steps()
    }

    fn next_stop(&self) -> Option<usize> {
        let (done, recording) = (self.steps(), self.recording);
        let snapshot = recording.snapshot_step(self.trajectory.snapshots.len());
        let streamed = self.streamed.get(self.streamed.partition_point(|&step| step <= done)).copied();
        let sample = (done + 1).next_multiple_of(recording.statistics_every(self.system));
        (done < recording.steps)
            .then(|| snapshot.into_iter().chain(streamed).fold(sample.min(recording.steps), usize::min))
    }

    fn examine(&self) -> Option<Statistics> {
        self.trajectory.due_statistics(self.system, self.recording)
    }

    fn extend(&mut self, _: usize, stretch: Stretch, sampled: Option<Statistics>) {
        if let Some(sampled) = sampled {
            self.trajectory.statistics.merge(&sampled);
        }
        self.trajectory.extend(stretch, self.system, self.recording);
    }
}
