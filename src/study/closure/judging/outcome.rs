//! How closures fare in free runs and in forecasts of the reference.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::comparison::{DIED_AWAY, RUNAWAY};
use crate::Result;
use crate::closure::climate::{ClimateSample, correlation};
use crate::closure::ensemble::{Run, advance};
use crate::closure::long_run::Closure;
use crate::closure::solver::Solver;
use crate::config::score::ScoreConfig;
use crate::study::closure::target::reference::Reference;
use crate::study::scorecard::Failure;

/// A member first runs for this share of its length, to forget the reference's state.
const SPIN_UP: f64 = 0.1;
const TIMED_STEPS: usize = 40;

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    pub failure: Option<Failure>,
    /// The members' samples, one member after the other. `None` after a failure, or in a flow that drifts.
    pub climate: Option<Vec<ClimateSample>>,
    /// For each forecast, its correlation with the reference at each of its fields.
    pub correlations: Vec<Vec<f64>>,
}

/// The samples that each member takes.
pub fn samples_per_member(score: &ScoreConfig, reference: &Reference) -> usize {
    score.steps.div_ceil(score.members * reference.interval)
}

/// All the closures' members run as one batch. A solver with more modes than the reference starts without those,
/// and is judged without them.
pub fn run(
    solver: &mut Solver,
    closures: &[Closure],
    score: &ScoreConfig,
    reference: &Reference,
) -> Result<Vec<Outcome>> {
    let system = solver.system.clone();
    let (forecasts, kept) = (&reference.forecasts, samples_per_member(score, reference));
    let (spin_up, start) = ((SPIN_UP * kept as f64).ceil() as usize, |member: usize| {
        &forecasts[member * forecasts.len() / score.members][0]
    });
    let members = closures.iter().flat_map(|closure| (0..score.members).map(move |member| (closure, member)));
    let mut runs: Vec<Run<Vec<ClimateSample>>> = members
        .map(|(closure, member)| Run::new(closure, &start(member).filtered(system.cutoff), Vec::new()))
        .collect();
    // Members that share a start are set apart by a change that chaos soon amplifies.
    for (index, run) in runs.iter_mut().enumerate() {
        run.state = run.state.multiplied(|_| (1.0 + 1e-4 * (index % score.members) as f64).into());
    }
    advance(solver, &mut runs, reference.interval, spin_up + kept, |samples, number, state| {
        samples.extend((number > spin_up).then(|| reference.sampler.sample(&system.observe(state))));
    })?;
    let limit = RUNAWAY * reference.samples.iter().map(ClimateSample::enstrophy).fold(0.0, f64::max);
    let least = reference.samples.iter().map(ClimateSample::enstrophy).fold(f64::INFINITY, f64::min);
    let has_run_away = |run: &Run<Vec<ClimateSample>>| {
        run.has_blown_up || run.gathered.iter().any(|sample| sample.enstrophy() >= limit)
    };
    let has_died = |(member, run): (usize, &Run<Vec<ClimateSample>>)| {
        let alive = if reference.drift.is_some() { start(member).enstrophy() } else { least };
        run.gathered[3 * kept / 4..].iter().all(|sample| sample.enstrophy() < DIED_AWAY * alive)
    };
    let outcome = |(closure, members): (&Closure, &mut [Run<Vec<ClimateSample>>])| {
        let failure = match members.iter().any(has_run_away) {
            true => Some(Failure::BlewUp),
            false => members.iter().enumerate().any(has_died).then_some(Failure::DiedAway),
        };
        let climate = (failure.is_none() && reference.drift.is_none())
            .then(|| members.iter_mut().flat_map(|run| std::mem::take(&mut run.gathered)).collect());
        Ok(Outcome { failure, climate, correlations: forecast(solver, closure, reference)? })
    };
    closures.iter().zip(runs.chunks_mut(score.members)).map(outcome).collect()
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
        .map(|truth| Run::new(closure, &truth[0].filtered(system.cutoff), start(truth)))
        .collect();
    advance(solver, &mut runs, reference.forecast_interval, fields - 1, |(truth, curve), number, state| {
        curve[number] = correlation(&system.observe(state), &truth[number]);
    })?;
    Ok(runs.into_iter().map(|run| run.gathered.1).collect())
}

/// For one flow, with whatever a dynamic closure computes on the host.
pub fn seconds_per_step(solver: &mut Solver, closure: &Closure, reference: &Reference) -> Result<f64> {
    let start = reference.forecasts[0][0].filtered(solver.system.cutoff);
    let mut timed = || {
        let started = Instant::now();
        advance(solver, &mut [Run::new(closure, &start, ())], TIMED_STEPS, 1, |(), _, _| {})?;
        Ok(started.elapsed().as_secs_f64() / TIMED_STEPS as f64)
    };
    (0..5).try_fold(f64::INFINITY, |best, _| timed().map(|seconds| best.min(seconds)))
}
