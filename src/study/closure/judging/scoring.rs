//! The scorecard: each baseline gets its best constant for each score.

use std::collections::BTreeSet;

use super::baselines::{Baseline, GivenClosure, is_calibrated};
use super::outcome::{self, Outcome};
use crate::Result;
use crate::closure::baselines::Viscosity;
use crate::closure::calibration::Calibration;
use crate::closure::climate::{ClimateSample, Score, horizon, slowest_time};
use crate::closure::long_run::Closure;
use crate::closure::solver::Solver;
use crate::config::baselines::GivenBaseline;
use crate::config::closure::ClosureConfig;
use crate::config::score::ScoreConfig;
use crate::report::figure::Figure;
use crate::study::closure::describing::scores::{self, Drawn};
use crate::study::closure::setup::Setup;
use crate::study::closure::target::reference::Reference;
use crate::study::context::Context;
use crate::study::scorecard::{Estimate, Failure, NoiseFloor, Scorecard, Scores, rounded};
use crate::uncertainty::fewest_samples;

/// A constant is tried at levels, of which this many make a factor of two from the calibrated one.
const LEVELS_PER_OCTAVE: f64 = 4.0;
const FIRST_LEVELS: [i32; 3] = [-4, 0, 4];
/// After those, each score's best is flanked at these distances in turn.
const FLANKS: [i32; 5] = [4, 4, 4, 2, 1];
/// The stretches of the reference whose mean is the noise floor.
const FLOOR_STRETCHES: usize = 8;
/// The windows on which a baseline is calibrated before it is tuned.
const CALIBRATION_WINDOWS: usize = 16;

/// A baseline with its constant.
type Tuning<'a> = (Baseline<'a>, f64);

/// A closure that has been run, with its horizon and then each of `Score::ALL`.
struct Candidate<'a> {
    baseline: Option<Tuning<'a>>,
    level: i32,
    closure: Closure,
    outcome: Outcome,
    values: [Option<f64>; 4],
}

struct Scorer<'a> {
    config: &'a ClosureConfig,
    score: &'a ScoreConfig,
    setup: &'a Setup,
    reference: Reference,
}

/// The closures behind a name in `score.baselines`, and whether their constant is tuned.
fn variants(name: &str) -> (&'static [Baseline<'static>], bool) {
    match name {
        "leith" => (&[Baseline::Leith], false),
        "tuned_leith" => (&[Baseline::Leith], true),
        "tuned_smagorinsky" => (&[Baseline::Smagorinsky], true),
        "tuned_hyperviscosity" => {
            (&[Baseline::Hyperviscosity(2), Baseline::Hyperviscosity(4), Baseline::Hyperviscosity(8)], true)
        }
        "tuned_jansen_held" => (&[Baseline::JansenHeld(0.9), Baseline::JansenHeld(1.0)], true),
        "dynamic_leith" => (&[Baseline::Dynamic(Viscosity::Leith)], false),
        "dynamic_smagorinsky" => (&[Baseline::Dynamic(Viscosity::Smagorinsky)], false),
        _ => (&[Baseline::NoClosure], false),
    }
}

/// The candidate that does best in the score with this `index` among `Candidate::values`.
fn best<'a, 'b>(candidates: &'a [Candidate<'b>], index: usize) -> Option<&'a Candidate<'b>> {
    let badness = |value: f64| index.checked_sub(1).map_or(-value, |score| Score::ALL[score].badness(value));
    let scored =
        candidates.iter().filter_map(|candidate| Some((candidate, badness(candidate.values[index]?))));
    scored.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(candidate, _)| candidate)
}

impl Scorer<'_> {
    fn time(&self, steps: usize) -> f64 {
        steps as f64 * self.config.dt
    }

    fn run<'a>(
        &self,
        solver: &mut Solver,
        wanted: Vec<(Option<Tuning<'a>>, i32, Closure)>,
    ) -> Result<Vec<Candidate<'a>>> {
        let closures: Vec<Closure> = wanted.iter().map(|(.., closure)| closure.clone()).collect();
        let candidate = |((baseline, level, closure), outcome): (_, Outcome)| {
            let [distance, spectrum, tails] = Score::ALL
                .map(|score| outcome.climate.as_ref().map(|own| score.value(own, &self.reference.samples)));
            Candidate {
                baseline,
                level,
                closure,
                values: [Some(horizon(&outcome.correlations).0), distance, spectrum, tails],
                outcome,
            }
        };
        Ok(wanted
            .into_iter()
            .zip(outcome::run(solver, &closures, self.score, &self.reference)?)
            .map(candidate)
            .collect())
    }

    /// Searches from the `centres`, each a baseline and its calibrated constant, for each score's best.
    fn tune<'a>(&self, solver: &mut Solver, centres: &[Tuning<'a>]) -> Result<Vec<Candidate<'a>>> {
        let (mut candidates, mut tried) = (Vec::<Candidate>::new(), BTreeSet::new());
        let mut wanted: Vec<(usize, i32)> =
            (0..centres.len()).flat_map(|centre| FIRST_LEVELS.map(|level| (centre, level))).collect();
        for flank in FLANKS.map(Some).into_iter().chain([None]) {
            wanted.retain(|&place| tried.insert(place));
            let closure = |&(centre, level): &(usize, i32)| {
                let (baseline, constant) =
                    (centres[centre].0, centres[centre].1 * (f64::from(level) / LEVELS_PER_OCTAVE).exp2());
                (Some((baseline, constant)), level, baseline.closure(constant, &solver.system))
            };
            let closures = wanted.iter().map(closure).collect();
            candidates.extend(self.run(solver, closures)?);
            let flanking = |index: usize| {
                // If none is stable, more damping is the way, unless all have died away.
                let all_died =
                    candidates.iter().all(|candidate| candidate.outcome.failure == Some(Failure::DiedAway));
                let outermost = candidates
                    .iter()
                    .max_by_key(|candidate| if all_died { -candidate.level } else { candidate.level });
                let best =
                    best(&candidates, index).or(outermost.filter(|_| self.reference.drift.is_none()))?;
                let centre = centres
                    .iter()
                    .position(|(baseline, _)| Some(*baseline) == best.baseline.map(|(own, _)| own))?;
                // Only the distance is sharp enough in the constant for the last and finest step.
                flank
                    .filter(|&flank| flank > 1 || index == 1)
                    .map(|flank| [(centre, best.level - flank), (centre, best.level + flank)])
            };
            wanted = (0..4).filter_map(flanking).flatten().collect();
        }
        Ok(candidates)
    }

    fn candidates<'a>(
        &self,
        solver: &mut Solver,
        centres: &[Tuning<'a>],
        is_tuned: bool,
    ) -> Result<Vec<Candidate<'a>>> {
        let lone = (Some(centres[0]), 0, centres[0].0.closure(centres[0].1, &solver.system));
        if is_tuned { self.tune(solver, centres) } else { self.run(solver, vec![lone]) }
    }

    fn given(&self, learned: &Solver, given: &GivenBaseline) -> Result<(Scores, Drawn)> {
        let setting = self.setup.setting(self.config);
        let closure = GivenClosure::new(self.config, given, setting.vorticity, learned.monitor)?;
        let mut solver = Baseline::Given(&closure).solver(learned, &setting);
        let candidates =
            self.candidates(&mut solver, &[(Baseline::Given(&closure), closure.constant())], given.is_tuned)?;
        let (scores, drawn) = self.describe(&mut solver, given.name, given.label.clone(), &candidates)?;
        Ok((Scores { label: given.label.clone(), ..scores }, drawn))
    }

    fn baseline(&self, learned: &Solver, name: &'static str) -> Result<(Scores, Drawn)> {
        let ((variants, is_tuned), training) = (variants(name), self.setup.target.training());
        let mut solver = variants[0].solver(learned, &self.setup.setting(self.config));
        let windows = if is_tuned { &training[..training.len().min(CALIBRATION_WINDOWS)] } else { training };
        let calibrations = variants
            .iter()
            .map(|baseline| baseline.calibrate(&mut solver, windows))
            .collect::<Result<Vec<_>>>()?;
        let centre = |(&baseline, calibration): (&Baseline<'static>, &Option<Calibration>)| {
            let constant = calibration.map_or(0.0, |calibration| calibration.constant);
            (baseline, if is_tuned && constant == 0.0 { baseline.usual_constant(&solver) } else { constant })
        };
        let centres: Vec<Tuning> = variants.iter().zip(&calibrations).map(centre).collect();
        let candidates = self.candidates(&mut solver, &centres, is_tuned)?;
        let label = format!("{}{}", if is_tuned { "tuned " } else { "" }, variants[0].names()[1]);
        let (scores, drawn) = self.describe(&mut solver, name, label, &candidates)?;
        let calibrated = (!is_tuned && variants[0].has_constant())
            .then(|| calibrations[0].as_ref().is_some_and(is_calibrated));
        Ok((Scores { calibrated, ..scores }, drawn))
    }

    fn describe(
        &self,
        solver: &mut Solver,
        name: &'static str,
        label: String,
        candidates: &[Candidate],
    ) -> Result<(Scores, Drawn)> {
        let estimate = |candidate: &Candidate, value: f64, [low, high]: [f64; 2]| {
            let baseline = candidate.baseline.filter(|(baseline, _)| baseline.has_constant());
            Estimate {
                value,
                low,
                high,
                constant: baseline.map(|(_, constant)| constant),
                variant: baseline.and_then(|(baseline, _)| baseline.variant()),
            }
        };
        let [distance, spectrum_error, tails] = [1, 2, 3].map(|index| {
            let best = best(candidates, index)?;
            Some(estimate(
                best,
                best.values[index]?,
                Score::ALL[index - 1].interval(best.outcome.climate.as_ref()?, &self.reference.samples),
            ))
        });
        let (forecaster, unit) =
            (best(candidates, 0).unwrap_or(&candidates[0]), self.time(self.reference.forecast_interval));
        let (fields, interval) = horizon(&forecaster.outcome.correlations);
        let is_any_stable = candidates.iter().any(|candidate| candidate.outcome.failure.is_none());
        let failure = forecaster.outcome.failure.filter(|_| !is_any_stable);
        let scores = Scores {
            closure: name,
            label: if name == "learned" { label.clone() } else { name.replace('_', " ") },
            calibrated: None,
            stable: failure.is_none(),
            failure,
            horizon: estimate(forecaster, unit * fields, interval.map(|end| unit * end)),
            distance,
            spectrum_error,
            tails,
            seconds_per_step: outcome::seconds_per_step(solver, &forecaster.closure, &self.reference)?,
        };
        let climates =
            [1, 2, 3].map(|index| best(candidates, index).and_then(|best| best.outcome.climate.as_deref()));
        Ok((scores, Drawn::new(label, climates, &forecaster.outcome.correlations)))
    }

    /// `length` is that of a free run, in samples.
    fn noise_floor(&self, length: usize) -> NoiseFloor {
        let (samples, mut sums) =
            (&self.reference.samples, [if self.reference.drift.is_some() { f64::NAN } else { 0.0 }; 3]);
        let length = length.min(samples.len() / 2);
        for stretch in 0..FLOOR_STRETCHES {
            let start = stretch * (samples.len() - length) / (FLOOR_STRETCHES - 1);
            let rest: Vec<ClimateSample> = [&samples[..start], &samples[start + length..]].concat();
            for (sum, score) in sums.iter_mut().zip(Score::ALL) {
                *sum += score.badness(score.value(&samples[start..start + length], &rest))
                    / FLOOR_STRETCHES as f64;
            }
        }
        NoiseFloor {
            duration: self.time(length * self.reference.interval),
            distance: sums[0],
            spectrum_error: sums[1],
            tails: sums[2].exp(),
        }
    }
}

/// Scores the `control` of the `solver`'s model under a `label`, and draws the figures.
pub fn scorecard(
    config: &ClosureConfig,
    score: &ScoreConfig,
    setup: &Setup,
    solver: &mut Solver,
    control: &[f64],
    label: &str,
    context: &Context,
) -> Result<(Scorecard, Vec<Figure>)> {
    let (target, monitor) = (&setup.target, context.monitor);
    let reference = Reference::build(config, score, target, &solver.engine, context)?;
    let scorer = Scorer { config, score, setup, reference };
    let total = 1 + score.baselines.len() + score.given.len();
    monitor.progress("scores", 0, total, label);
    let own =
        scorer.run(solver, vec![(None, 0, Closure::fixed(solver.system.model.coefficients(control)))])?;
    let mut rows = vec![scorer.describe(solver, "learned", label.into(), &own)?];
    for &name in &score.baselines {
        monitor.progress("scores", rows.len(), total, name);
        rows.push(scorer.baseline(solver, name)?);
    }
    for given in &score.given {
        monitor.progress("scores", rows.len(), total, &given.label);
        rows.push(scorer.given(solver, given)?);
    }
    monitor.progress("scores", total, total, "");

    let (reference, (closures, drawn)): (_, (Vec<Scores>, Vec<Drawn>)) =
        (&scorer.reference, rows.into_iter().unzip());
    let (length, slowest) =
        (score.members * outcome::samples_per_member(score, reference), slowest_time(&reference.samples));
    // An integral over a box of side 2π, as a mean over the real one.
    let per_area = |band: usize| {
        let mean = reference.samples.iter().map(|sample| sample.bands[band]).sum::<f64>()
            / reference.samples.len() as f64;
        mean * [config.physics.radius().powi(2), 1.0][band % 2] / std::f64::consts::TAU.powi(2)
    };
    let mut card = Scorecard {
        duration: scorer.time(length * reference.interval),
        reference: scorer.time(reference.samples.len() * reference.interval),
        forecasts: reference.forecasts.len(),
        lead: scorer.time(reference.forecast_interval) * (reference.forecasts[0].len() - 1) as f64,
        correlation_time: slowest * scorer.time(reference.interval),
        shortest_duration: fewest_samples(slowest) * scorer.time(reference.interval),
        reference_means: std::array::from_fn(per_area),
        drift: reference.drift.clone(),
        noise_floor: scorer.noise_floor(length),
        closures,
        undecided: Vec::new(),
    };
    card.find_undecided();
    if let Some(drift) = &card.drift {
        monitor.warn(drift);
    } else if card.duration.min(card.reference) < card.shortest_duration {
        monitor.warn(&format!(
            "the flow's correlation time is {}, so the long-run scores' intervals are too narrow; raise score.duration and score.reference to {} or more",
            rounded(card.correlation_time),
            rounded(card.shortest_duration)
        ));
    }
    Ok((card, scores::figures(config, reference, &drawn)))
}
