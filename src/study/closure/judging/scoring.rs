//! The scorecard: each baseline gets its best constant for each score.

use super::baselines::{Baseline, GivenClosure, is_calibrated};
use super::columns::{Column, Yardstick};
use super::outcome::{self, Trial};
use super::tuning::{Candidate, Centre, Tuner};
use crate::closure::baselines::Viscosity;
use crate::closure::calibration::Calibration;
use crate::closure::climate::{ClimateSample, Score, slowest_time};
use crate::closure::decay::Decay;
use crate::closure::jets;
use crate::closure::long_run::Closure;
use crate::closure::physics::dealiased_cutoff;
use crate::closure::similarity::Similarity;
use crate::closure::solver::Solver;
use crate::closure::system::System;
use crate::closure::terms::term::Setting;
use crate::config::baselines::GivenBaseline;
use crate::config::closure::ClosureConfig;
use crate::config::score::ScoreConfig;
use crate::report::figure::Figure;
use crate::spectral::is_supported;
use crate::study::closure::describing::scores::{self, Drawn, Shown};
use crate::study::closure::target::Target;
use crate::study::closure::target::reference::{Reference, is_meant_to_decay};
use crate::study::context::Context;
use crate::study::scorecard::{Estimate, FINER, Jets, NoiseFloor, Scorecard, Scores};
use crate::time::Times;
use crate::uncertainty::fewest_samples;
use crate::{Result, limits};

/// The stretches of the reference whose mean is the noise floor.
const FLOOR_STRETCHES: usize = 8;
/// The windows on which a baseline is calibrated before it is tuned.
const CALIBRATION_WINDOWS: usize = 16;

/// With a smaller zonal share of the energy, a flow has no jets to wait for.
const LEAST_JETS: f64 = 0.2;

struct Scorer<'a> {
    config: &'a ClosureConfig,
    target: &'a Target,
    setting: Setting,
    reference: &'a Reference,
    tuner: Tuner<'a>,
}

/// The closures behind a name in `score.baselines`, and whether their constant is tuned.
fn variants(name: &str) -> (&'static [Baseline<'static>], bool) {
    match name {
        "leith" => (&[Baseline::Leith], false),
        "tuned_leith" => (&[Baseline::Leith], true),
        "tuned_smagorinsky" => (&[Baseline::Smagorinsky], true),
        "tuned_hyperviscosity" | FINER => {
            (&[Baseline::Hyperviscosity(2), Baseline::Hyperviscosity(4), Baseline::Hyperviscosity(8)], true)
        }
        "tuned_jansen_held" => (&[Baseline::JansenHeld(0.9), Baseline::JansenHeld(1.0)], true),
        "dynamic_leith" => (&[Baseline::Dynamic(Viscosity::Leith)], false),
        "dynamic_smagorinsky" => (&[Baseline::Dynamic(Viscosity::Smagorinsky)], false),
        _ => (&[Baseline::NoClosure], false),
    }
}

impl Scorer<'_> {
    fn time(&self, steps: usize) -> f64 {
        steps as f64 * self.config.dt
    }

    fn given(&self, learned: &Solver, given: &GivenBaseline) -> Result<(Scores, Drawn)> {
        let setting = self.setting;
        let closure = GivenClosure::new(self.config, given, setting.vorticity, learned.monitor)?;
        let mut solver = Baseline::Given(&closure).solver(learned, &setting);
        let centres = [(Baseline::Given(&closure), closure.constant())];
        let candidates = self.tuner.candidates(&mut solver, &centres, given.is_tuned)?;
        self.describe(&mut solver, given.name, &given.label, &candidates, &centres, None)
    }

    fn baseline(&self, learned: &Solver, name: &'static str) -> Result<(Scores, Drawn)> {
        let ((variants, is_tuned), training) = (variants(name), self.target.training());
        let mut solver = variants[0].solver(learned, &self.setting);
        let windows = if is_tuned { &training[..training.len().min(CALIBRATION_WINDOWS)] } else { training };
        let calibrations = variants
            .iter()
            .map(|baseline| baseline.calibrate(&mut solver, windows))
            .collect::<Result<Vec<_>>>()?;
        let centre = |(&baseline, calibration): (&Baseline<'static>, &Option<Calibration>)| {
            let constant = calibration.map_or(0.0, |calibration| calibration.constant);
            (baseline, if is_tuned && constant == 0.0 { baseline.usual_constant(&solver) } else { constant })
        };
        let centres: Vec<Centre> = variants.iter().zip(&calibrations).map(centre).collect();
        if name == FINER {
            return self.finer(learned, &solver, &centres);
        }
        let candidates = self.tuner.candidates(&mut solver, &centres, is_tuned)?;
        let label = format!("{}{}", if is_tuned { "tuned " } else { "" }, variants[0].names()[1]);
        let (scores, drawn) = self.describe(&mut solver, name, &label, &candidates, &centres, None)?;
        let scores = Scores { label: name.replace('_', " "), ..scores };
        let calibrated = (!is_tuned && variants[0].has_constant())
            .then(|| calibrations[0].as_ref().is_some_and(is_calibrated));
        Ok((Scores { calibrated, ..scores }, drawn))
    }

    /// Hyperviscosity on the finest grid whose step costs no more than the `learned` closure's, and on which it is stable.
    fn finer(&self, learned: &Solver, coarse: &Solver, centres: &[Centre]) -> Result<(Scores, Drawn)> {
        let budget = learned.system.cost()?;
        // Under a sponge, the modes keep their share of the grid.
        let modes = |grid: usize| {
            dealiased_cutoff(grid).max(
                coarse.system.cutoff * grid / coarse.system.grid
                    * usize::from(coarse.system.sponge.is_some()),
            )
        };
        let on_grid = |grid: usize| System { grid, cutoff: modes(grid), ..coarse.system.clone() };
        let mut systems = vec![on_grid(coarse.system.grid)];
        for system in
            (coarse.system.grid + 1..=limits::LARGEST_GRID).filter(|&grid| is_supported(grid)).map(on_grid)
        {
            if system.cost()? > budget {
                break;
            }
            // More points for the same modes would only cost more.
            if system.cutoff > systems[systems.len() - 1].cutoff {
                systems.push(system);
            }
        }
        loop {
            let mut solver = Solver::new(&coarse.engine, systems.remove(systems.len() - 1), coarse.monitor);
            let candidates = self.tuner.candidates(&mut solver, centres, true)?;
            if systems.is_empty() || candidates.iter().any(|candidate| candidate.outcome.is_stable()) {
                let label =
                    format!("hyperviscosity, k_c = {} on {}²", solver.system.cutoff, solver.system.grid);
                return self.describe(&mut solver, FINER, &label, &candidates, centres, None);
            }
        }
    }

    /// The `candidates` belong to some `centres`, or else to the `own` closure.
    fn describe(
        &self,
        solver: &mut Solver,
        name: &'static str,
        label: &str,
        candidates: &[Candidate],
        centres: &[Centre],
        own: Option<Closure>,
    ) -> Result<(Scores, Drawn)> {
        let best = |column: Column| self.tuner.best(candidates, column).map(|(candidate, _)| candidate);
        let estimate = |column: Column| {
            let (candidate, value) = self.tuner.best(candidates, column)?;
            let baseline = candidate.tuning(centres).filter(|(baseline, _)| baseline.has_constant());
            let unit =
                if column == Column::Horizon { self.time(self.reference.forecast_interval) } else { 1.0 };
            let interval = self.tuner.yardstick.interval(column, &candidate.outcome)?;
            Some(Estimate {
                constant: baseline.map(|(_, constant)| constant),
                variant: baseline.and_then(|(baseline, _)| baseline.variant()),
                ..Estimate::new((unit * value, interval.map(|end| unit * end)))
            })
        };
        let climate = |column: Column| best(column).and_then(|best| best.outcome.climate.as_deref());
        let forecaster = best(Column::Horizon).unwrap_or(&candidates[0]);
        let is_any_stable = candidates.iter().any(|candidate| candidate.outcome.is_stable());
        let failure = candidates[0].outcome.failure.filter(|_| !is_any_stable);
        let tuned =
            forecaster.tuning(centres).map(|(baseline, constant)| baseline.closure(constant, &solver.system));
        let timed = tuned.or(own).map(|closure| outcome::seconds_per_step(solver, &closure, self.reference));
        let scores = Scores {
            closure: name,
            label: label.into(),
            title: label.into(),
            calibrated: None,
            stable: failure.is_none(),
            failure,
            horizon: estimate(Column::Horizon).expect("every run has forecasts"),
            distance: estimate(Column::Climate(Score::Distance)),
            spectrum_error: estimate(Column::Climate(Score::SpectrumError)),
            tails: estimate(Column::Climate(Score::Tails)),
            distributional_similarity: estimate(Column::Similarity(Similarity::Distributional)),
            spectral_similarity: estimate(Column::Similarity(Similarity::Spectral)),
            zonal_share: estimate(Column::ZonalShare),
            jets: climate(Column::ZonalShare).map(|samples| jets::count(samples, &solver.system)),
            energy_error: estimate(Column::Decay(Decay::Energy)),
            enstrophy_error: estimate(Column::Decay(Decay::Enstrophy)),
            matched_spectrum_error: estimate(Column::Decay(Decay::Spectrum)),
            seconds_per_step: timed.transpose()?.unwrap_or(f64::NAN),
        };
        let shown = Shown {
            climates: Score::ALL.map(|score| climate(Column::Climate(score))),
            jets: climate(Column::ZonalShare),
            ensembles: Decay::ALL
                .map(|decay| best(Column::Decay(decay)).map_or(&[][..], |best| &best.outcome.ensemble)),
            correlations: &forecaster.outcome.correlations,
        };
        Ok((scores, Drawn::new(label.into(), shown, outcome::extent(self.tuner.score, self.reference).1)))
    }

    /// The reference's own jets, in the LES's `system`.
    fn jets(&self, system: &System) -> Option<Jets> {
        let (zonal_share, samples) =
            (Estimate::new(self.tuner.yardstick.zonal_share?), &self.reference.samples);
        let wandering =
            if zonal_share.value < LEAST_JETS { 0.0 } else { jets::wandering_time(samples, system) };
        Some(Jets {
            zonal_share,
            count: jets::count(samples, system),
            correlation_time: wandering * self.time(self.reference.interval),
        })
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
        let [distributional_similarity, spectral_similarity] = Similarity::ALL.map(|similarity| {
            let (_, truth) =
                self.reference.ocean.as_ref().filter(|_| !self.tuner.yardstick.unclosed.is_empty())?;
            let (first, second) = truth.split_at(truth.len() / 2);
            Some(similarity.value([first, second, self.tuner.yardstick.unclosed]))
        });
        NoiseFloor {
            distributional_similarity,
            spectral_similarity,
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
    (target, s_max): (&Target, f64),
    solver: &mut Solver,
    control: &[f64],
    label: &str,
    context: &Context,
) -> Result<(Scorecard, Vec<Figure>)> {
    let (setting, monitor) = (config.setting(s_max, target.vorticity(config)), context.monitor);
    let reference = &Reference::build(config, score, target, &solver.engine, context)?;
    let tuner = Tuner { score, yardstick: Yardstick::new(reference), context };
    let unclosed = match reference.ocean {
        Some(_) => {
            tuner
                .candidates(&mut solver.with_model(Default::default()), &[(Baseline::NoClosure, 0.0)], false)?
                .remove(0)
                .outcome
                .ocean
        }
        None => Vec::new(),
    };
    if reference.ocean.is_some() && reference.drift.is_none() && unclosed.is_empty() {
        monitor.warn("the LES is not stable without a closure, so there are no similarity scores; give it an les.sponge");
    }
    let scorer = Scorer {
        config,
        target,
        setting,
        reference,
        tuner: Tuner { yardstick: Yardstick { unclosed: &unclosed, ..tuner.yardstick }, ..tuner },
    };
    let total = 1 + score.baselines.len() + score.given.len();
    monitor.progress("scores", 0, total, label);
    let own = Closure::fixed(solver.system.model.coefficients(control));
    let candidates = scorer.tuner.run(solver, vec![((0, 0), own.clone())], &Trial::BOTH)?;
    let mut rows = vec![scorer.describe(solver, "learned", label, &candidates, &[], Some(own))?];
    for &name in &score.baselines {
        monitor.progress("scores", rows.len(), total, name);
        rows.push(scorer.baseline(solver, name)?);
    }
    for given in &score.given {
        monitor.progress("scores", rows.len(), total, &given.label);
        rows.push(scorer.given(solver, given)?);
    }
    monitor.progress("scores", total, total, "");

    let (closures, drawn): (Vec<Scores>, Vec<Drawn>) = rows.into_iter().unzip();
    let ((members, kept), jets) = (outcome::extent(score, reference), scorer.jets(&solver.system));
    let (length, unit) = (members * kept, scorer.time(reference.interval));
    let slowest = slowest_time(&reference.samples).max(jets.map_or(0.0, |jets| jets.correlation_time / unit));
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
        correlation_time: slowest * unit,
        shortest_duration: fewest_samples(slowest) * unit,
        members,
        jets,
        reference_means: std::array::from_fn(per_area),
        drift: reference.drift.clone(),
        noise_floor: scorer.noise_floor(length),
        closures,
        undecided: Vec::new(),
        times: Times::of(&config.physics),
    };
    card.find_undecided();
    match (&card.drift, card.shortness()) {
        (Some(drift), _) if is_meant_to_decay(config) => monitor.note(drift),
        (Some(warning), _) => monitor.warn(warning),
        (None, Some(warning)) => monitor.warn(&warning),
        (None, None) => {}
    }
    Ok((card, scores::figures(config, reference, &drawn)))
}
