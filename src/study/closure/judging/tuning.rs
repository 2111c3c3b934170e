//! Runs a closure, or searches for the constants that give a baseline its best scores. What is found is cached.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::baselines::Baseline;
use super::outcome::{self, Outcome};
use crate::Result;
use crate::closure::climate::{Score, horizon};
use crate::closure::long_run::Closure;
use crate::closure::similarity::{OceanSample, Similarity};
use crate::closure::solver::Solver;
use crate::closure::system::System;
use crate::config::score::ScoreConfig;
use crate::io::store;
use crate::study::cache::{self, Entry};
use crate::study::closure::target::reference::Reference;
use crate::study::context::Context;
use crate::study::scorecard::Failure;

/// A constant is tried at levels, of which this many make a factor of two from the calibrated one.
const LEVELS_PER_OCTAVE: f64 = 4.0;
const FIRST_LEVELS: [i32; 3] = [-4, 0, 4];
/// After those, each score's best is flanked at these distances in turn.
const FLANKS: [i32; 5] = [4, 4, 4, 2, 1];
/// Part of the cache's key. Change it whenever a baseline, a score or the search changes.
const SEARCH: u32 = 2;

const SCORES: usize = 6;

/// A baseline, and the constant from which its search starts.
pub type Centre<'a> = (Baseline<'a>, f64);

/// A closure that has been run.
#[derive(Serialize, Deserialize)]
pub struct Candidate {
    /// The number of its centre, and its level from there.
    place: (usize, i32),
    pub outcome: Outcome,
    /// Its horizon, each of `Score::ALL`, and each of `Similarity::ALL`.
    pub values: [Option<f64>; SCORES],
}

#[derive(Clone, Copy)]
pub struct Tuner<'a> {
    pub score: &'a ScoreConfig,
    pub reference: &'a Reference,
    /// The samples of a run without a closure, which the similarities are relative to. Empty if there are none.
    pub unclosed: &'a [OceanSample],
    pub context: &'a Context<'a>,
}

fn at_place<'a>(centres: &[Centre<'a>], (centre, level): (usize, i32)) -> Centre<'a> {
    (centres[centre].0, centres[centre].1 * (f64::from(level) / LEVELS_PER_OCTAVE).exp2())
}

impl Candidate {
    /// Its baseline and its constant, unless it is the closure that is being scored.
    pub fn tuning<'a>(&self, centres: &[Centre<'a>]) -> Option<Centre<'a>> {
        (!centres.is_empty()).then(|| at_place(centres, self.place))
    }
}

/// The candidate that does best in the score with this `index` among [`Candidate::values`].
pub fn best(candidates: &[Candidate], index: usize) -> Option<&Candidate> {
    let badness =
        |value: f64| Score::ALL.get(index.wrapping_sub(1)).map_or(-value, |score| score.badness(value));
    let scored =
        candidates.iter().filter_map(|candidate| Some((candidate, badness(candidate.values[index]?))));
    scored.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(candidate, _)| candidate)
}

impl Tuner<'_> {
    /// Each of the `closures` comes with its place.
    pub fn run(&self, solver: &mut Solver, closures: Vec<((usize, i32), Closure)>) -> Result<Vec<Candidate>> {
        let (places, closures): (Vec<_>, Vec<Closure>) = closures.into_iter().unzip();
        let candidate = |(place, outcome): (_, Outcome)| {
            let [distance, spectrum, tails] = Score::ALL
                .map(|score| outcome.climate.as_ref().map(|own| score.value(own, &self.reference.samples)));
            let [distributional, spectral] = Similarity::ALL
                .map(|similarity| self.ocean_sets(&outcome).map(|sets| similarity.value(sets)));
            Candidate {
                place,
                values: [
                    Some(horizon(&outcome.correlations).0),
                    distance,
                    spectrum,
                    tails,
                    distributional,
                    spectral,
                ],
                outcome,
            }
        };
        Ok(places
            .into_iter()
            .zip(outcome::run(solver, &closures, self.score, self.reference)?)
            .map(candidate)
            .collect())
    }

    /// What the similarities of an `outcome` are made of, if it has any.
    pub fn ocean_sets<'a>(&'a self, outcome: &'a Outcome) -> Option<[&'a [OceanSample]; 3]> {
        let sets = [&outcome.ocean[..], &self.reference.ocean.as_ref()?.1, self.unclosed];
        sets.iter().all(|samples| !samples.is_empty()).then_some(sets)
    }

    fn run_at(
        &self,
        solver: &mut Solver,
        centres: &[Centre],
        places: &[(usize, i32)],
    ) -> Result<Vec<Candidate>> {
        let closure = |&place: &(usize, i32)| {
            let (baseline, constant) = at_place(centres, place);
            (place, baseline.closure(constant, &solver.system))
        };
        let closures = places.iter().map(closure).collect();
        self.run(solver, closures)
    }

    /// The first centre as it is, or if it `is_tuned` the candidates that are best in some score.
    pub fn candidates(
        &self,
        solver: &mut Solver,
        centres: &[Centre],
        is_tuned: bool,
    ) -> Result<Vec<Candidate>> {
        let path = Entry::Baseline.path(self.context, &self.cache_key(solver, centres, is_tuned)?);
        match cache::load::<Vec<Candidate>, ()>(&path) {
            Ok(Some(candidates)) => return Ok(candidates),
            Ok(None) => {}
            Err(error) => {
                self.context.monitor.warn(&format!("the cache file {error}; running that baseline again"))
            }
        }
        let candidates =
            if is_tuned { self.tune(solver, centres)? } else { self.run_at(solver, centres, &[(0, 0)])? };
        if let Err(error) = cache::save(&path, &candidates) {
            self.context.monitor.note(&format!("a baseline is not being cached: {error}"));
        }
        Ok(candidates)
    }

    /// All that the candidates depend on.
    fn cache_key(&self, solver: &Solver, centres: &[Centre], is_tuned: bool) -> Result<String> {
        let (System { grid, cutoff, dt, physics, observed, forcing, model, .. }, engine) =
            (&solver.system, &solver.engine);
        let Reference { sampler, interval, forecast_interval, samples, forecasts, drift, .. } =
            self.reference;
        let closure = |&(baseline, constant): &Centre| {
            let coefficients =
                (baseline.closure(constant, &solver.system).coefficients)(&forecasts[0][0].filtered(*cutoff));
            format!("{:?}", (baseline.names(), baseline.variant(), constant, coefficients, model.bounds()))
        };
        let arithmetic =
            (SEARCH, engine.device_name(), engine.precision, format!("{:?}", engine.fft_for(*grid)));
        let equations = format!(
            "{:?}",
            (
                grid,
                cutoff,
                dt,
                physics,
                observed,
                solver.system.extras(),
                self.unclosed.len(),
                solver.system.program()?.forward.graph.nodes().collect::<Vec<_>>()
            )
        );
        let runs = (
            self.score.steps,
            self.score.members,
            interval,
            forecast_interval,
            format!("{sampler:?}"),
            is_tuned,
        );
        store::fingerprint(&(
            arithmetic,
            equations,
            forcing,
            centres.iter().map(closure).collect::<Vec<String>>(),
            runs,
            samples,
            forecasts,
            drift,
        ))
    }

    /// Searches from the `centres` for each score's best.
    fn tune(&self, solver: &mut Solver, centres: &[Centre]) -> Result<Vec<Candidate>> {
        let (mut candidates, mut tried) = (Vec::<Candidate>::new(), BTreeSet::new());
        let mut wanted: Vec<(usize, i32)> =
            (0..centres.len()).flat_map(|centre| FIRST_LEVELS.map(|level| (centre, level))).collect();
        for flank in FLANKS.map(Some).into_iter().chain([None]) {
            wanted.retain(|&place| tried.insert(place));
            candidates.extend(self.run_at(solver, centres, &wanted)?);
            let flanking = |index: usize| {
                // If none is stable, more damping is the way, unless all have died away.
                let all_died =
                    candidates.iter().all(|candidate| candidate.outcome.failure == Some(Failure::DiedAway));
                let outermost = candidates
                    .iter()
                    .max_by_key(|candidate| if all_died { -candidate.place.1 } else { candidate.place.1 });
                let (centre, level) = best(&candidates, index)
                    .or(outermost.filter(|_| self.reference.drift.is_none() && index <= Score::ALL.len()))?
                    .place;
                // Only the distance and the similarities are sharp enough in the constant for the last and finest step.
                flank
                    .filter(|&flank| flank > 1 || index == 1 || index > Score::ALL.len())
                    .map(|flank| [(centre, level - flank), (centre, level + flank)])
            };
            wanted = (0..SCORES).filter_map(flanking).flatten().collect();
        }
        let stable = candidates.iter().find(|candidate| candidate.outcome.failure.is_none());
        let kept: Vec<(usize, i32)> = (0..SCORES)
            .filter_map(|index| best(&candidates, index))
            .chain(stable)
            .map(|candidate| candidate.place)
            .collect();
        candidates.retain(|candidate| kept.contains(&candidate.place));
        Ok(candidates)
    }
}
