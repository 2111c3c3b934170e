//! How closures fare in free runs and in forecasts of the reference.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::comparison::{DIED_AWAY, RUNAWAY};
use crate::Result;
use crate::closure::climate::{ClimateSample, correlation};
use crate::closure::ensemble::{Run, advance};
use crate::closure::evaluation::closure_tendency;
use crate::closure::forcing::Clock;
use crate::closure::long_run::Closure;
use crate::closure::similarity::OceanSample;
use crate::closure::solver::Solver;
use crate::config::score::ScoreConfig;
use crate::spectral::Spectrum;
use crate::study::closure::target::reference::{OCEAN_SAMPLES, Reference};
use crate::study::scorecard::Failure;

/// A member first runs for this share of its length, to forget the reference's state.
const SPIN_UP: f64 = 0.1;
const TIMED_STEPS: usize = 40;

/// The two ways in which a closure is tried.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trial {
    FreeRun,
    Forecasts,
}

/// What belongs to a trial that was not made is empty.
#[derive(Default, Serialize, Deserialize)]
pub struct Outcome {
    pub failure: Option<Failure>,
    /// The members' samples, one member after the other. `None` after a failure, or in a flow that drifts.
    pub climate: Option<Vec<ClimateSample>>,
    /// For each forecast, its correlation with the reference at each of its fields.
    pub correlations: Vec<Vec<f64>>,
    /// With two layers, and with a climate.
    #[serde(default)]
    pub ocean: Vec<OceanSample>,
    /// In a flow that drifts, each member's samples at the times of the reference's. Empty after a failure.
    #[serde(default)]
    pub ensemble: Vec<Vec<ClimateSample>>,
}

impl Trial {
    pub const BOTH: [Self; 2] = [Self::FreeRun, Self::Forecasts];
}

impl Outcome {
    /// Whether it has had a free run, and that did not fail.
    pub fn is_stable(&self) -> bool {
        self.climate.is_some() || !self.ensemble.is_empty()
    }
}

/// What a member gathers.
struct Gathered<'a> {
    closure: &'a Closure,
    samples: Vec<ClimateSample>,
    ocean: Vec<OceanSample>,
}

/// The members of a free run, and the samples that each takes.
pub fn extent(score: &ScoreConfig, reference: &Reference) -> (usize, usize) {
    match reference.ensemble.first() {
        Some(first) => (reference.ensemble.len(), first.len()),
        None => (score.members, score.steps.div_ceil(score.members * reference.interval)),
    }
}

/// Where a `member` of a free run starts.
fn start_of(member: usize, score: &ScoreConfig, reference: &Reference) -> (Spectrum, Clock) {
    if let Some(&origin) = reference.origins.get(member) {
        return (reference.forecasts[origin][0].clone(), reference.clocks[origin]);
    }
    let origin = member * reference.forecasts.len() / score.members;
    // Members that share a start are set apart by a change that chaos soon amplifies.
    let state = reference.forecasts[origin][0].multiplied(|_| (1.0 + 1e-4 * member as f64).into());
    (state, reference.clocks[origin].set_free(member))
}

/// A solver with more modes than the reference starts without those, and is judged without them.
pub fn run(
    solver: &mut Solver,
    closures: &[Closure],
    trials: &[Trial],
    score: &ScoreConfig,
    reference: &Reference,
) -> Result<Vec<Outcome>> {
    let mut outcomes = match trials.contains(&Trial::FreeRun) {
        true => run_freely(solver, closures, score, reference)?,
        false => closures.iter().map(|_| Outcome::default()).collect(),
    };
    if trials.contains(&Trial::Forecasts) {
        for (outcome, closure) in outcomes.iter_mut().zip(closures) {
            outcome.correlations = forecast(solver, closure, reference)?;
        }
    }
    Ok(outcomes)
}

/// All the closures' members run as one batch.
fn run_freely(
    solver: &mut Solver,
    closures: &[Closure],
    score: &ScoreConfig,
    reference: &Reference,
) -> Result<Vec<Outcome>> {
    let (system, (members, kept)) = (solver.system.clone(), extent(score, reference));
    let spin_up = if reference.drift.is_some() { 0 } else { (SPIN_UP * kept as f64).ceil() as usize };
    let start = |number: usize| {
        let (closure, (state, clock)) =
            (&closures[number / members], start_of(number % members, score, reference));
        Run::new(
            closure,
            &state.filtered(system.cutoff),
            clock,
            Gathered { closure, samples: Vec::new(), ocean: Vec::new() },
        )
    };
    let mut runs: Vec<Run<Gathered>> = (0..closures.len() * members).map(start).collect();
    let (unclosed, sparseness) =
        (system.with_model(Default::default()), (members * kept).div_ceil(OCEAN_SAMPLES));
    advance(solver, &mut runs, reference.interval, spin_up + kept, |gathered, number, state| {
        if number <= spin_up {
            return;
        }
        gathered.samples.push(reference.sampler.sample(state));
        if let Some((sampler, _)) =
            reference.ocean.as_ref().filter(|_| (number - spin_up - 1).is_multiple_of(sparseness))
        {
            let tendency =
                closure_tendency(&system, &unclosed, &(gathered.closure.coefficients)(state), state);
            gathered.ocean.push(
                sampler.sample(state, Some(&tendency.expect("the closure is running, so it compiles"))),
            );
        }
    })?;
    let limit = RUNAWAY * reference.samples.iter().map(ClimateSample::enstrophy).fold(0.0, f64::max);
    let has_run_away = |run: &Run<Gathered>| {
        run.has_blown_up || run.gathered.samples.iter().any(|sample| sample.enstrophy() >= limit)
    };
    let has_died = |(member, run): (usize, &Run<Gathered>)| {
        let truth = reference.ensemble.get(member).unwrap_or(&reference.samples);
        let alive = truth.iter().map(ClimateSample::enstrophy).fold(f64::INFINITY, f64::min);
        run.gathered.samples[3 * kept / 4..].iter().all(|sample| sample.enstrophy() < DIED_AWAY * alive)
    };
    let outcome = |members: &mut [Run<Gathered>]| {
        let failure = match members.iter().any(has_run_away) {
            true => Some(Failure::BlewUp),
            false => members.iter().enumerate().any(has_died).then_some(Failure::DiedAway),
        };
        let stable = members.iter_mut().filter(|_| failure.is_none());
        let mut ensemble: Vec<Vec<ClimateSample>> =
            stable.map(|run| std::mem::take(&mut run.gathered.samples)).collect();
        let climate: Option<Vec<_>> =
            (failure.is_none() && reference.drift.is_none()).then(|| ensemble.drain(..).flatten().collect());
        let ocean = members
            .iter_mut()
            .filter(|_| climate.is_some())
            .flat_map(|run| std::mem::take(&mut run.gathered.ocean))
            .collect();
        Outcome { failure, climate, ocean, ensemble, correlations: Vec::new() }
    };
    Ok(runs.chunks_mut(members).map(outcome).collect())
}

/// After a blow-up the correlation counts as zero.
fn forecast(solver: &mut Solver, closure: &Closure, reference: &Reference) -> Result<Vec<Vec<f64>>> {
    let (fields, system) = (reference.forecasts[0].len(), solver.system.clone());
    let start = |truth| {
        (truth, std::iter::once(1.0).chain(std::iter::repeat_n(0.0, fields - 1)).collect::<Vec<f64>>())
    };
    let mut runs: Vec<_> = reference
        .forecasts
        .iter()
        .zip(&reference.clocks)
        .map(|(truth, &clock)| Run::new(closure, &truth[0].filtered(system.cutoff), clock, start(truth)))
        .collect();
    advance(solver, &mut runs, reference.forecast_interval, fields - 1, |(truth, curve), number, state| {
        curve[number] = correlation(state, &truth[number], system.observed.cutoff);
    })?;
    Ok(runs.into_iter().map(|run| run.gathered.1).collect())
}

/// For one flow, with whatever a dynamic closure computes on the host.
pub fn seconds_per_step(solver: &mut Solver, closure: &Closure, reference: &Reference) -> Result<f64> {
    let start = reference.forecasts[0][0].filtered(solver.system.cutoff);
    let mut timed = || {
        let started = Instant::now();
        advance(
            solver,
            &mut [Run::new(closure, &start, reference.clocks[0], ())],
            TIMED_STEPS,
            1,
            |(), _, _| {},
        )?;
        Ok(started.elapsed().as_secs_f64() / TIMED_STEPS as f64)
    };
    (0..5).try_fold(f64::INFINITY, |best, _| timed().map(|seconds| best.min(seconds)))
}
