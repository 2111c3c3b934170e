//! After a run: the learned closure on every window, and beside the classical closures.

use super::baselines::{Baseline, is_calibrated};
use crate::closure::baselines::Viscosity;
use crate::closure::calibration::mean_target;
use crate::closure::forcing::Clock;
use crate::closure::functional::{Functional, Integral, Observations};
use crate::closure::long_run::Closure;
use crate::closure::measure::Measure;
use crate::closure::problem::Window;
use crate::closure::solver::{Solver, TargetFields};
use crate::closure::statistics::Statistics;
use crate::closure::system::System;
use crate::closure::trajectory::{Recording, Trajectory};
use crate::config::closure::ClosureConfig;
use crate::numeric::percent;
use crate::report::figure::{Figure, Role};
use crate::spectral::Spectrum;
use crate::study::closure::describing::a_priori::APriori;
use crate::study::closure::describing::flows::{PlottedFlow, flow_figures};
use crate::study::closure::describing::outputs::ClosureOutputs;
use crate::study::closure::setup::Setup;
use crate::study::closure::target::Target;
use crate::study::results::Results;
use crate::study::scorecard::Failure;
use crate::study::summary::{BeforeAndAfter, Comparison, FreeRun};
use crate::{Monitor, Result};

/// A run whose enstrophy exceeds the target's largest this many times is unstable.
pub const RUNAWAY: f64 = 2.0;
/// One whose enstrophy ends below this share of the target's least has died away.
pub const DIED_AWAY: f64 = 0.1;
const BASELINES: [Baseline; 4] =
    [Baseline::Leith, Baseline::Smagorinsky, Baseline::Dynamic(Viscosity::Leith), Baseline::NoClosure];

/// One closure on the test windows and in the free run.
struct Tested {
    label: &'static str,
    comparison: Comparison,
    tests: Vec<Trajectory>,
    free_run: Option<Trajectory>,
}

fn follow(
    solver: &mut Solver,
    closure: &Closure,
    (initial, clock): (&Spectrum, Clock),
    steps: usize,
    reference: TargetFields,
) -> Result<Trajectory> {
    let recording = Recording { steps, statistics_grid: Some(solver.system.grid), snapshot_every: None };
    let mut trajectory = Trajectory::start(solver, initial.clone(), clock, recording);
    trajectory.run(solver, closure, recording, reference, |_| Ok(())).map(|()| trajectory)
}

fn follow_all(solver: &mut Solver, closure: &Closure, windows: &[Window]) -> Result<Vec<Trajectory>> {
    windows
        .iter()
        .map(|window| {
            follow(
                solver,
                closure,
                (&window.initial, window.clock()),
                window.target.steps(),
                window.reference(),
            )
        })
        .collect()
}

/// A trajectory's observations while the `window` lasts.
pub fn against(system: &System, trajectory: &Trajectory, window: &Window) -> Observations {
    let mut observations = trajectory.observations(system);
    observations.samples.truncate(window.target.samples.len());
    observations
}

/// Infinite after a blow-up.
fn mean_value(
    system: &System,
    functional: impl Into<Measure> + Copy,
    trajectories: &[Trajectory],
    windows: &[Window],
) -> f64 {
    let value = |(trajectory, window): (&Trajectory, &Window)| match trajectory.has_blown_up {
        true => f64::INFINITY,
        false => functional.into().evaluate(&against(system, trajectory, window), &window.target).0,
    };
    trajectories.iter().zip(windows).map(value).sum::<f64>() / windows.len() as f64
}

fn enstrophy_error(system: &System, trajectories: &[Trajectory], windows: &[Window]) -> f64 {
    mean_value(system, Functional::Mean(Integral::Enstrophy), trajectories, windows)
        / mean_target(windows, Integral::Enstrophy)
        - 1.0
}

fn statistics_of<'a>(trajectories: impl IntoIterator<Item = &'a Trajectory>) -> Statistics {
    Statistics::merged(trajectories.into_iter().map(|trajectory| &trajectory.statistics))
}

pub fn warn_if_untrained(statistics: &Statistics, largest_trained: f64, place: &str, monitor: &dyn Monitor) {
    if statistics.largest_s > largest_trained {
        let share = match statistics.gradient.share_above(largest_trained.sqrt()) {
            ..1e-6 => "a few".into(),
            share => format!("about {}", percent(share)),
        };
        monitor.warn(&format!(
            "in {place}, s reached {:.4e}, beyond the {largest_trained:.4e} that training saw, at {share} of the points; the closure is untested there",
            statistics.largest_s,
        ));
    }
}

fn test(
    config: &ClosureConfig,
    target: &Target,
    solver: &mut Solver,
    [name, label]: [&'static str; 2],
    closure: &Closure,
) -> Result<Tested> {
    let (objective, free) = (config.functionals[0], target.free_run.as_ref());
    let tests = follow_all(solver, closure, target.test())?;
    let free_run = free
        .map(|window| {
            follow(
                solver,
                closure,
                (&window.initial, window.clock()),
                config.windows.free_run,
                TargetFields::default(),
            )
        })
        .transpose()?;
    let system = &solver.system;
    let judge = |(trajectory, window): (&Trajectory, &Window)| {
        let (run, reference) = (std::slice::from_ref(trajectory), std::slice::from_ref(window));
        let largest =
            |observations: &Observations| observations.series(Integral::Enstrophy).fold(0.0, f64::max);
        let has_fields = matches!(objective.functional, Functional::Vorticity(_));
        let own = trajectory.observations(system);
        let least = window.target.series(Integral::Enstrophy).fold(f64::INFINITY, f64::min);
        let failure = if trajectory.has_blown_up || largest(&own) >= RUNAWAY * largest(&window.target) {
            Some(Failure::BlewUp)
        } else {
            let last = against(system, trajectory, window).series(Integral::Enstrophy).last();
            last.is_some_and(|last| last < DIED_AWAY * least).then_some(Failure::DiedAway)
        };
        FreeRun {
            stable: failure.is_none(),
            failure,
            duration: trajectory.steps() as f64 * config.dt,
            misfit: mean_value(
                system,
                if has_fields { Functional::History(Integral::Palinstrophy).into() } else { objective },
                run,
                reference,
            ),
            enstrophy_error: enstrophy_error(system, run, reference),
            spectrum_misfit: mean_value(system, Functional::Spectrum, run, reference),
        }
    };
    let comparison = Comparison {
        closure: name,
        constant: None,
        calibrated: None,
        misfit: mean_value(system, objective, &tests, target.test()),
        enstrophy_error: enstrophy_error(system, &tests, target.test()),
        free_run: free_run.as_ref().zip(free).map(judge),
    };
    Ok(Tested { label, comparison, tests, free_run })
}

fn test_baseline(
    config: &ClosureConfig,
    setup: &Setup,
    solver: &Solver,
    baseline: Baseline,
) -> Result<Tested> {
    let mut solver = baseline.solver(solver, &setup.setting(config));
    let calibration = baseline.calibrate(&mut solver, setup.target.training())?;
    let constant = calibration.map(|calibration| calibration.constant);
    let closure = baseline.closure(constant.unwrap_or(0.0), &solver.system);
    let mut tested = test(config, &setup.target, &mut solver, baseline.names(), &closure)?;
    tested.comparison.constant = constant;
    tested.comparison.calibrated =
        baseline.has_constant().then(|| calibration.as_ref().is_some_and(is_calibrated));
    Ok(tested)
}

/// The figures that set the `closures`, of which the learned one is the first, side by side.
fn figures(config: &ClosureConfig, target: &Target, system: &System, closures: &[Tested]) -> Vec<Figure> {
    let drawn =
        |prefix: &str, place: [&str; 2], reference: &[Window], runs: &dyn Fn(&Tested) -> &[Trajectory]| {
            if reference.is_empty() {
                return Vec::new();
            }
            let flow = |index: usize| {
                PlottedFlow::of_runs(
                    closures[index].label,
                    index.checked_sub(1).map_or(Role::Own(0), Role::Baseline),
                    system,
                    runs(&closures[index]),
                )
            };
            let flows: Vec<PlottedFlow> = std::iter::once(PlottedFlow::of_windows(reference))
                .chain((0..closures.len()).rev().map(flow))
                .collect();
            flow_figures(prefix, place, config, None, &flows)
        };
    [
        drawn(
            "test_",
            ["on the first test window", "over all the test windows, each of which starts from the DNS"],
            target.test(),
            &|tested| &tested.tests,
        ),
        drawn(
            "free_run_",
            ["in one short free run", "over that free run, which is too short to rank the closures"],
            target.free_run.as_slice(),
            &|tested| tested.free_run.as_slice(),
        ),
    ]
    .concat()
}

pub fn results(
    config: &ClosureConfig,
    setup: &Setup,
    solver: &mut Solver,
    initial: &[f64],
    control: &[f64],
) -> Result<Results> {
    let (target, monitor, model) = (&setup.target, solver.monitor, solver.system.model.clone());
    let [guess, learned] = [initial, control].map(|control| Closure::fixed(model.coefficients(control)));
    monitor.note("comparing the closures, and drawing the report");
    let is_lone = config.windows.counts == [1, 0, 0];
    let is_compared = !target.test().is_empty() || (target.free_run.is_some() && !is_lone);
    let leith = match model.eddy_viscosity() {
        Some(_) => Baseline::constant_phi(solver, &setup.setting(config), target.training(), setup.leith)?,
        None => None,
    };
    let trained = follow_all(solver, &learned, target.training())?;
    let first_guess = follow_all(solver, &guess, &target.training()[..1])?.remove(0);
    let usage = statistics_of(&trained);

    // A lone window runs on into the flow that follows it, as in the paper.
    let mut onward = |closure: &Closure, trajectory: &Trajectory| {
        (is_lone && config.windows.free_run > 0 && !trajectory.has_blown_up)
            .then(|| {
                follow(
                    solver,
                    closure,
                    (
                        &trajectory.state,
                        Clock::at(
                            trajectory.start_time + config.steps as f64 * config.dt,
                            trajectory.realisation,
                        ),
                    ),
                    config.windows.free_run,
                    TargetFields::default(),
                )
            })
            .transpose()
    };
    let (sequel, guess_sequel) = (onward(&learned, &trained[0])?, onward(&guess, &first_guess)?);
    let mut unseen = statistics_of(follow_all(solver, &learned, target.validation())?.iter().chain(&sequel));
    let mut has_blown_up = sequel.as_ref().is_some_and(|sequel| sequel.has_blown_up);

    let (mut closures, mut on_test) = (Vec::new(), None);
    if is_compared {
        let guessed = follow_all(solver, &guess, target.test())?;
        let at_start = mean_value(&solver.system, config.functionals[0], &guessed, target.test());
        let own = test(config, target, solver, ["learned"; 2], &learned)?;
        unseen.merge(&statistics_of(own.tests.iter().chain(&own.free_run)));
        has_blown_up = own.tests.iter().chain(&own.free_run).any(|trajectory| trajectory.has_blown_up);
        on_test = (!guessed.is_empty()).then(|| BeforeAndAfter::new([at_start, own.comparison.misfit]));
        closures.push(own);
        for baseline in BASELINES {
            closures.push(test_baseline(config, setup, solver, baseline)?);
        }
    }
    if has_blown_up {
        let cure = if model.written().is_some() {
            "bound the parameters of closure.formula, or add the term \"spectral\""
        } else {
            "set control.min = 0"
        };
        monitor
            .warn(&format!("the learned closure blew up outside training; train on more windows, or {cure}"));
    } else if model.eddy_viscosity().is_some() {
        warn_if_untrained(&unseen, usage.largest_s, "the flow outside training", monitor);
    }

    let system = &solver.system;
    let guess_label = if initial.iter().all(|&entry| Some(entry) == setup.leith && Some(entry) == leith) {
        "Leith"
    } else {
        "initial guess"
    };
    let outputs = ClosureOutputs {
        config,
        model: &model,
        control,
        leith,
        usage: &usage,
        a_priori: APriori::of(system, control, target)?,
        target: Some(target),
        flow: PlottedFlow::own("optimal", system, &trained[0], sequel.as_ref()),
        guess: Some((
            initial,
            PlottedFlow {
                role: Role::Baseline(0),
                ..PlottedFlow::own(guess_label, system, &first_guess, guess_sequel.as_ref())
            },
        )),
    };
    let mut results = Results { test: on_test, ..outputs.results() };
    if is_compared {
        results.figures.extend(figures(config, target, system, &closures));
    }
    results.baselines = closures.into_iter().map(|tested| tested.comparison).collect();
    Ok(results)
}
