//! After a run: the learned closure on every window, and beside the classical closures.

use super::ClosureCase;
use super::outputs::{Scene, Shown, flow_figures};
use crate::closure::baselines::{DYNAMIC_EVERY, dynamic_leith};
use crate::closure::calibration::{Calibration, calibrate, mean_target, typical_phi};
use crate::closure::functional::{Functional, Integral, Observations};
use crate::closure::problem::Window;
use crate::closure::solver::Solver;
use crate::closure::statistics::Statistics;
use crate::closure::system::Model;
use crate::closure::table::Table;
use crate::closure::trajectory::{Closure, Recording, Trajectory};
use crate::config::closure::ClosureConfig;
use crate::report::figure::Role;
use crate::spectral::Spectrum;
use crate::study::results::Results;
use crate::study::summary::{BeforeAndAfter, Comparison, FreeRun};
use crate::{Alone, Error, Monitor, Result};

/// A baseline's mean enstrophy is calibrated to this.
const CALIBRATION: f64 = 1e-4;
/// A run whose enstrophy exceeds the target's largest this many times is unstable.
const RUNAWAY: f64 = 2.0;

/// One closure on the test windows and in the free run.
struct Contestant {
    comparison: Comparison,
    tests: Vec<Trajectory>,
    free_run: Option<Trajectory>,
}

fn follow(
    solver: &mut Solver,
    closure: Closure,
    initial: &Spectrum,
    steps: usize,
    reference: &[Spectrum],
) -> Result<Trajectory> {
    let recording = Recording { steps, statistics_grid: Some(solver.system.grid), snapshots: 0 };
    let mut trajectory = Trajectory::start(solver, initial.clone(), recording);
    trajectory.run(solver, closure, recording, reference, |_| Ok(())).map(|()| trajectory)
}

fn follow_all(solver: &mut Solver, closure: Closure, windows: &[Window]) -> Result<Vec<Trajectory>> {
    windows
        .iter()
        .map(|window| follow(solver, closure, &window.initial, window.target.steps(), &window.reference))
        .collect()
}

/// A trajectory's observations while the `window` lasts.
pub fn against(trajectory: &Trajectory, window: &Window) -> Observations {
    let mut observations = trajectory.observations();
    observations.samples.truncate(window.target.samples.len());
    observations
}

/// Infinite after a blow-up.
fn mean_value(functional: Functional, trajectories: &[Trajectory], windows: &[Window]) -> f64 {
    let value = |(trajectory, window): (&Trajectory, &Window)| match trajectory.has_blown_up {
        true => f64::INFINITY,
        false => functional.evaluate(&against(trajectory, window), &window.target).0,
    };
    trajectories.iter().zip(windows).map(value).sum::<f64>() / windows.len() as f64
}

fn enstrophy_error(trajectories: &[Trajectory], windows: &[Window]) -> f64 {
    mean_value(Functional::Mean(Integral::Enstrophy), trajectories, windows)
        / mean_target(windows, Integral::Enstrophy)
        - 1.0
}

fn statistics_of<'a>(trajectories: impl IntoIterator<Item = &'a Trajectory>) -> Statistics {
    Statistics::merged(trajectories.into_iter().map(|trajectory| &trajectory.statistics))
}

pub fn warn_if_untrained(statistics: &Statistics, largest_trained: f64, place: &str, monitor: &dyn Monitor) {
    if statistics.largest_s > largest_trained {
        monitor.warn(&format!(
            "in {place}, s reached {:.4e}, beyond the {largest_trained:.4e} that training saw, at {} of the points; the closure is untested there",
            statistics.largest_s,
            match statistics.gradient.share_above(largest_trained.sqrt()) {
                0.0 => "a few".into(),
                share => format!("about {}", crate::numeric::percent(share)),
            }
        ));
    }
}

fn contest(
    config: &ClosureConfig,
    solver: &mut Solver,
    (name, calibration): (&'static str, Option<Option<Calibration>>),
    closure: Closure,
    tests: &[Window],
    free: Option<&Window>,
) -> Result<Contestant> {
    let objective = config.functionals[0];
    let trajectories = follow_all(solver, closure, tests)?;
    let free_run = free
        .map(|window| follow(solver, closure, &window.initial, config.windows.free_run, &[]))
        .transpose()?;
    let judge = |(trajectory, window): (&Trajectory, &Window)| {
        let (run, reference) = (std::slice::from_ref(trajectory), std::slice::from_ref(window));
        let largest =
            |observations: &Observations| observations.series(Integral::Enstrophy).fold(0.0, f64::max);
        FreeRun {
            stable: !trajectory.has_blown_up
                && largest(&trajectory.observations()) < RUNAWAY * largest(&window.target),
            duration: trajectory.steps() as f64 * config.dt,
            misfit: mean_value(
                if objective == Functional::Vorticity {
                    Functional::History(Integral::Palinstrophy)
                } else {
                    objective
                },
                run,
                reference,
            ),
            enstrophy_error: enstrophy_error(run, reference),
            spectrum_misfit: mean_value(Functional::Spectrum, run, reference),
        }
    };
    let (misfit, enstrophy_error) =
        (mean_value(objective, &trajectories, tests), enstrophy_error(&trajectories, tests));
    let comparison = Comparison {
        closure: name,
        constant: calibration.flatten().map(|calibration| calibration.phi),
        calibrated: calibration.map(|calibration| calibration.is_some_and(is_calibrated)),
        misfit,
        enstrophy_error,
        free_run: free_run.as_ref().zip(free).map(judge),
    };
    Ok(Contestant { comparison, tests: trajectories, free_run })
}

/// `None` if every constant blows up.
fn calibrated(solver: &mut Solver, training: &[Window], guess: f64) -> Result<Option<Calibration>> {
    match calibrate(solver, &Alone, training, guess, CALIBRATION) {
        Err(Error::Diverged(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn is_calibrated(calibration: Calibration) -> bool {
    calibration.residual.abs() <= CALIBRATION
}

/// Leith, Smagorinsky, dynamic Leith and no closure.
fn baselines(case: &mut ClosureCase, leith: Option<Calibration>) -> Result<Vec<Contestant>> {
    let (config, target, solver) = (case.config, &case.setup.target, &mut case.problem.solver);
    let (tests, free) = (&target.windows[2], target.free_run.as_ref());
    let fixed = |solver: &mut Solver, name: &'static str, calibration: Option<Option<Calibration>>| {
        contest(
            config,
            solver,
            (name, calibration),
            Closure::Fixed(&Table::constant(
                calibration.flatten().map_or(0.0, |calibration| calibration.phi),
            )),
            tests,
            free,
        )
    };
    let mut smagorinsky =
        Solver::new(&solver.engine, solver.system.with_model(Model::Smagorinsky), solver.monitor);
    let constant = calibrated(&mut smagorinsky, &target.windows[0], 1e-2)?;
    let dynamic = Closure::Dynamic(DYNAMIC_EVERY, &|state| dynamic_leith(state, config.grid));
    Ok(vec![
        fixed(solver, "leith", Some(leith))?,
        fixed(&mut smagorinsky, "smagorinsky", Some(constant))?,
        contest(config, solver, ("dynamic_leith", None), dynamic, tests, free)?,
        fixed(solver, "none", None)?,
    ])
}

/// The figures that set the `contestants`, of which the learned closure is the first, side by side.
fn contest_figures(case: &ClosureCase, contestants: &[Contestant]) -> Vec<crate::report::figure::Figure> {
    let (target, labels) =
        (&case.setup.target, ["learned", "Leith", "Smagorinsky", "dynamic Leith", "no closure"]);
    let shown = |reference: &[Window], runs: &dyn Fn(&Contestant) -> &[Trajectory]| {
        let closures =
            contestants.iter().zip(labels).enumerate().rev().map(|(index, (contestant, label))| {
                Shown::of_runs(
                    label,
                    index.checked_sub(1).map_or(Role::Own(0), Role::Baseline),
                    runs(contestant),
                )
            });
        std::iter::once(Shown::of_windows(reference)).chain(closures).collect::<Vec<Shown>>()
    };
    let dt = case.config.dt;
    let mut figures = Vec::new();
    if !target.windows[2].is_empty() {
        let flows = shown(&target.windows[2], &|contestant| &contestant.tests);
        figures =
            flow_figures("test_", "on the test windows (the series on the first of them)", dt, None, &flows);
    }
    if target.free_run.is_some() {
        figures.extend(flow_figures(
            "free_run_",
            "in the free run",
            dt,
            None,
            &shown(target.free_run.as_slice(), &|contestant| contestant.free_run.as_slice()),
        ));
    }
    figures
}

pub fn results(case: &mut ClosureCase, initial: &[f64], control: &[f64]) -> Result<Results> {
    let (config, target, monitor) = (case.config, &case.setup.target, case.problem.solver.monitor);
    let [training, validation, tests] = &target.windows;
    let [guess, learned] = [initial, control].map(|control| case.problem.basis.table(control));
    let solver = &mut case.problem.solver;
    monitor.note("comparing the closures, and drawing the report");
    let start =
        case.setup.leith.filter(|&phi| phi > 0.0).unwrap_or_else(|| typical_phi(&case.ansatz, training));
    let leith = calibrated(solver, training, start)?;
    let trained = follow_all(solver, Closure::Fixed(&learned), training)?;
    let first_guess = follow_all(solver, Closure::Fixed(&guess), &training[..1])?.remove(0);
    let usage = statistics_of(&trained);

    // A lone window runs on into the flow that follows it, as in the paper.
    let is_lone = config.windows.counts == [1, 0, 0] && config.windows.free_run > 0;
    let mut onward = |table: &Table, trajectory: &Trajectory| {
        (is_lone && !trajectory.has_blown_up)
            .then(|| follow(solver, Closure::Fixed(table), &trajectory.state, config.windows.free_run, &[]))
            .transpose()
    };
    let (sequel, guess_sequel) = (onward(&learned, &trained[0])?, onward(&guess, &first_guess)?);
    let mut unseen =
        statistics_of(follow_all(solver, Closure::Fixed(&learned), validation)?.iter().chain(&sequel));
    let mut has_blown_up = sequel.as_ref().is_some_and(|sequel| sequel.has_blown_up);

    let (mut contestants, mut test) = (Vec::new(), None);
    if !tests.is_empty() || (target.free_run.is_some() && !is_lone) {
        let at_start =
            mean_value(config.functionals[0], &follow_all(solver, Closure::Fixed(&guess), tests)?, tests);
        let own = contest(
            config,
            solver,
            ("learned", None),
            Closure::Fixed(&learned),
            tests,
            target.free_run.as_ref(),
        )?;
        unseen.merge(&statistics_of(own.tests.iter().chain(&own.free_run)));
        has_blown_up = own.tests.iter().chain(&own.free_run).any(|trajectory| trajectory.has_blown_up);
        test = (!tests.is_empty()).then(|| BeforeAndAfter::new([at_start, own.comparison.misfit]));
        contestants.push(own);
        contestants.extend(baselines(case, leith)?);
    }
    if has_blown_up {
        monitor.warn(
            "the learned closure blew up outside training; train on more windows, or set control.min = 0",
        );
    } else {
        warn_if_untrained(&unseen, usage.largest_s, "the flow outside training", monitor);
    }

    let guess_label =
        if leith.is_some_and(|leith| is_calibrated(leith) && initial.iter().all(|&phi| phi == leith.phi)) {
            "Leith"
        } else {
            "initial guess"
        };
    let scene = Scene {
        config,
        ansatz: case.ansatz,
        basis: &case.problem.basis,
        control,
        leith: leith.filter(|&leith| is_calibrated(leith)).map(|leith| leith.phi),
        usage: &usage,
        target: Some(target),
        model: Shown::own("optimal", &trained[0], sequel.as_ref()),
        guess: Some((
            initial,
            Shown { role: Role::Baseline(0), ..Shown::own(guess_label, &first_guess, guess_sequel.as_ref()) },
        )),
        snapshots: Vec::new(),
    };
    let mut results = Results { test, ..scene.results() };
    if !contestants.is_empty() {
        results.figures.extend(contest_figures(case, &contestants));
    }
    results.baselines = contestants.into_iter().map(|contestant| contestant.comparison).collect();
    Ok(results)
}
