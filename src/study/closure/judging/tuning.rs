//! Runs a closure, or searches for the constants that give a baseline its best scores. What is found is cached.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::baselines::Baseline;
use super::columns::{Column, Yardstick};
use super::outcome::{self, Outcome, Trial};
use crate::Result;
use crate::closure::long_run::Closure;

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
const SEARCH: u32 = 4;

/// A baseline, and the constant from which its search starts.
pub type Centre<'a> = (Baseline<'a>, f64);

/// A closure that has been run.
#[derive(Serialize, Deserialize)]
pub struct Candidate {
    /// The number of its centre, and its level from there.
    place: (usize, i32),
    pub outcome: Outcome,
    /// In each of `Column::ALL`.
    values: [Option<f64>; Column::ALL.len()],
}

#[derive(Clone, Copy)]
pub struct Tuner<'a> {
    pub score: &'a ScoreConfig,
    pub yardstick: Yardstick<'a>,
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

impl Tuner<'_> {
    /// The candidate that does best in a `column`, with its value there.
    pub fn best<'c>(&self, candidates: &'c [Candidate], column: Column) -> Option<(&'c Candidate, f64)> {
        let index = Column::ALL.iter().position(|&other| other == column)?;
        let scored = candidates.iter().filter_map(|candidate| Some((candidate, candidate.values[index]?)));
        scored.min_by(|a, b| {
            self.yardstick.badness(column, a.1).total_cmp(&self.yardstick.badness(column, b.1))
        })
    }

    /// Each of the `closures` comes with its place.
    pub fn run(
        &self,
        solver: &mut Solver,
        closures: Vec<((usize, i32), Closure)>,
        trials: &[Trial],
    ) -> Result<Vec<Candidate>> {
        let (places, closures): (Vec<_>, Vec<Closure>) = closures.into_iter().unzip();
        let candidate = |(place, outcome): (_, Outcome)| Candidate {
            place,
            values: Column::ALL.map(|column| self.yardstick.value(column, &outcome)),
            outcome,
        };
        Ok(places
            .into_iter()
            .zip(outcome::run(solver, &closures, trials, self.score, self.yardstick.reference)?)
            .map(candidate)
            .collect())
    }

    fn run_at(
        &self,
        solver: &mut Solver,
        centres: &[Centre],
        places: &[(usize, i32)],
        trials: &[Trial],
    ) -> Result<Vec<Candidate>> {
        let closure = |&place: &(usize, i32)| {
            let (baseline, constant) = at_place(centres, place);
            (place, baseline.closure(constant, &solver.system))
        };
        let closures = places.iter().map(closure).collect();
        self.run(solver, closures, trials)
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
        let candidates = if is_tuned {
            self.tune(solver, centres)?
        } else {
            self.run_at(solver, centres, &[(0, 0)], &Trial::BOTH)?
        };
        if let Err(error) = cache::save(&path, &candidates) {
            self.context.monitor.note(&format!("a baseline is not being cached: {error}"));
        }
        Ok(candidates)
    }

    /// All that the candidates depend on.
    fn cache_key(&self, solver: &Solver, centres: &[Centre], is_tuned: bool) -> Result<String> {
        let (System { grid, cutoff, dt, physics, observed, forcing, model, .. }, engine) =
            (&solver.system, &solver.engine);
        let Reference { sampler, interval, forecast_interval, samples, forecasts, clocks, drift, .. } =
            self.yardstick.reference;
        let closure = |&(baseline, constant): &Centre| {
            let coefficients =
                (baseline.closure(constant, &solver.system).coefficients)(&forecasts[0][0].filtered(*cutoff));
            format!("{:?}", (baseline.names(), baseline.variant(), constant, coefficients, model.bounds()))
        };
        let arithmetic =
            (SEARCH, engine.cached_name(), engine.precision, format!("{:?}", engine.fft_for(*grid)));
        let equations = format!(
            "{:?}",
            (
                grid,
                cutoff,
                dt,
                physics,
                observed,
                solver.system.extras(),
                self.yardstick.unclosed.len(),
                solver.system.program()?.forward.graph.nodes().collect::<Vec<_>>()
            )
        );
        let runs = (
            self.score.steps,
            self.score.members,
            interval,
            forecast_interval,
            format!("{sampler:?}{clocks:?}"),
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

    /// Searches from the `centres` for each score's best. The first candidate has had a free run.
    fn tune(&self, solver: &mut Solver, centres: &[Centre]) -> Result<Vec<Candidate>> {
        let mut places: Vec<(usize, i32)> =
            (0..centres.len()).flat_map(|centre| FIRST_LEVELS.map(|level| (centre, level))).collect();
        let mut candidates = self.search(solver, centres, places.clone(), Trial::FreeRun)?;
        // These may be the only ones that do not blow up.
        places.extend(candidates.iter().map(|candidate| candidate.place));
        candidates.extend(self.search(solver, centres, places, Trial::Forecasts)?);
        Ok(candidates)
    }

    /// The best candidates in the scores that one `trial` gives, starting from the `wanted` places.
    fn search(
        &self,
        solver: &mut Solver,
        centres: &[Centre],
        mut wanted: Vec<(usize, i32)>,
        trial: Trial,
    ) -> Result<Vec<Candidate>> {
        let (mut candidates, mut tried) = (Vec::<Candidate>::new(), BTreeSet::new());
        for flank in FLANKS.map(Some).into_iter().chain([None]) {
            wanted.retain(|&place| tried.insert(place));
            candidates.extend(self.run_at(solver, centres, &wanted, &[trial])?);
            // If none is stable, more damping is the way, unless all have died away.
            let have_all = |failure: fn(Option<Failure>) -> bool| {
                candidates.iter().all(|candidate| failure(candidate.outcome.failure))
            };
            let way = if have_all(|failure| failure == Some(Failure::DiedAway)) { -1 } else { 1 };
            let outermost = candidates
                .iter()
                .max_by_key(|candidate| way * candidate.place.1)
                .filter(|_| have_all(|failure| failure.is_some()));
            let leaders = Column::ALL
                .into_iter()
                .filter_map(|column| Some((self.best(&candidates, column)?.0, column.is_sharp())));
            let flanking = |(Candidate { place: (centre, level), .. }, is_sharp): (&Candidate, bool)| {
                flank
                    .filter(|&flank| flank > 1 || is_sharp)
                    .map(|flank| [(*centre, level - flank), (*centre, level + flank)])
            };
            wanted = leaders
                .chain(outermost.map(|candidate| (candidate, true)))
                .filter_map(flanking)
                .flatten()
                .collect();
        }
        let mut kept: Vec<(usize, i32)> = Column::ALL
            .into_iter()
            .filter_map(|column| Some(self.best(&candidates, column)?.0.place))
            .collect();
        // If none is stable, the first centre tells how they fail.
        if kept.is_empty() {
            kept.push((0, 0));
        }
        candidates.retain(|candidate| kept.contains(&candidate.place));
        Ok(candidates)
    }
}
