//! One long run with its diagnostics. It can be stored between any two legs and taken up again.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::coefficients::Coefficients;
use super::functional::{Observations, Sample};
use super::solver::{Member, Solver, Stretch, TargetFields, mean_shells};
use super::statistics::Statistics;
use super::system::System;
use crate::Result;
use crate::numeric::add_scaled;
use crate::spectral::{Spectrum, shell_count};

/// States that are sampled for the statistics of one run.
const STATISTICS_SAMPLES: usize = 100;
/// From this grid on, states a few steps apart are much alike, and sampling them would slow the run.
const LARGE_GRID: usize = 512;
/// There, the solver's steps between samples: for the pause, and more for a sample on as large a grid.
const SPARSEST: [usize; 2] = [64, 64];
/// The most observed steps in one leg.
const LONGEST_LEG: usize = 200;

/// What to keep of a run. Steps are observed steps: those of the LES.
#[derive(Clone, Copy, Debug)]
pub struct Recording {
    pub steps: usize,
    /// The grid on which statistics are taken; none for a spin-up.
    pub statistics_grid: Option<usize>,
    /// The steps between the states that are kept, if any are.
    pub snapshot_every: Option<usize>,
}

/// Passes on the initial state and `count` more, as evenly spaced as whole steps allow.
#[derive(Clone, Copy)]
pub struct SnapshotSink<'a> {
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

impl SnapshotSink<'_> {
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
        if system.grid < LARGE_GRID {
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
        trajectory.keep_snapshot(&solver.system, recording);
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
        reference: TargetFields,
        mut after_leg: impl FnMut(&Self) -> Result<()>,
    ) -> Result<()> {
        Self::run_together(std::slice::from_mut(self), solver, closure, recording, reference, None, |all| {
            after_leg(&all[0])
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
        mut after_leg: impl FnMut(&[Self]) -> Result<()>,
    ) -> Result<()> {
        let mut streamed = sink.iter().flat_map(|sink| sink.steps(recording.steps)).peekable();
        if let Some((sink, _)) = sink.zip(streamed.next()) {
            (sink.receive)(&all[0].initial)?;
        }
        let (system, engine, mut refreshed) =
            (solver.system.clone(), solver.engine.clone(), vec![None; all.len()]);
        let sample =
            |trajectory: &Self| engine.pool.install(|| trajectory.due_statistics(&system, recording));
        let behind = |all: &[Self]| all.iter().map(Self::steps).min().filter(|&done| done < recording.steps);
        while let Some(done) = behind(all).filter(|_| !all.iter().any(|trajectory| trajectory.has_blown_up)) {
            let moving: Vec<usize> = (0..all.len()).filter(|&index| all[index].steps() == done).collect();
            let ends = [closure.every, recording.statistics_every(&system)]
                .map(|period| (done / period + 1) * period);
            let leg = ends
                .into_iter()
                .chain(recording.snapshot_step(all[moving[0]].snapshots.len()))
                .chain(streamed.peek().copied())
                .fold(recording.steps, usize::min)
                - done;
            // A leg that ends only for the recording must not change the closure.
            for &index in &moving {
                refreshed[index].take_if(|_| done.is_multiple_of(closure.every));
                refreshed[index].get_or_insert_with(|| (closure.coefficients)(&all[index].state));
            }
            let member = |&index: &usize| {
                let reference = TargetFields { elapsed: done, ..reference };
                Some(Member {
                    initial: &all[index].state,
                    coefficients: refreshed[index].as_ref()?,
                    reference,
                })
            };
            let members: Vec<Member> = moving.iter().filter_map(member).collect();
            let (stretches, sampled) = meanwhile(
                engine.is_hardware_gpu(),
                || solver.advance(&members, leg * system.stride, true),
                || moving.iter().map(|&index| sample(&all[index])).collect::<Vec<_>>(),
            );
            for ((&index, stretch), sampled) in moving.iter().zip(stretches?).zip(sampled) {
                sampled.inspect(|sampled| all[index].statistics.merge(sampled));
                all[index].extend(stretch, &system, recording);
            }
            if !all.iter().any(|trajectory| trajectory.has_blown_up) {
                if let Some((sink, _)) = sink.zip(streamed.next_if_eq(&all[0].steps())) {
                    (sink.receive)(&system.observe(&all[0].state))?;
                }
                after_leg(all)?;
            }
        }
        for trajectory in all.iter_mut().filter(|trajectory| !trajectory.has_blown_up) {
            sample(trajectory).inspect(|sampled| trajectory.statistics.merge(sampled));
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
        let shells =
            mean_shells(&summed, [&self.initial, &last], self.steps().max(1), system.physics.radius());
        Observations::new(self.samples.clone(), shells)
    }

    /// The statistics of the present state, if they are wanted and have not been taken.
    fn due_statistics(&self, system: &System, recording: Recording) -> Option<Statistics> {
        let every = recording.statistics_every(system);
        let is_due = self.steps().is_multiple_of(every) && self.statistics.states() <= self.steps() / every;
        let grid = recording.statistics_grid.filter(|_| is_due)?;
        let threshold = system.model.eddy_viscosity().map_or(f64::INFINITY, |(_, term)| term.ansatz.s_max);
        Some(Statistics::of(&system.observe(&self.state), grid, threshold, system.physics.radius()))
    }

    fn keep_snapshot(&mut self, system: &System, recording: Recording) {
        if recording.snapshot_step(self.snapshots.len()) == Some(self.steps()) {
            self.snapshots.push(system.observe(&self.state));
        }
    }
}

/// Does both jobs: with `is_concurrent` side by side, so that the host works while a card does.
fn meanwhile<A, B: Send>(
    is_concurrent: bool,
    first: impl FnOnce() -> A,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if !is_concurrent {
        return (first(), second());
    }
    std::thread::scope(|scope| {
        let second = scope.spawn(second);
        (first(), second.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
