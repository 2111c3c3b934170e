//! The optimisation job, and how it survives being stopped at any moment.

use std::path::Path;
use std::time::{Duration, Instant};

use super::case::Scope;
use super::closure::require_scorable;
use super::context::Context;
use super::directory::{Directory, Files, IfExists, is_same_file, name_of};
use super::hardware::reopen_engine;
use super::history::History;
use super::manifest::{PROGRESS_FILE, SETUP_FILE};
use super::prepare::{Prepared, set_up};
use super::resume::{RunSetup, Stored, keep_warm_start, warm_start};
use super::summary::{BeforeAndAfter, ConstraintSummary, Provenance, Summary, sheet_of};
use super::{minibatches, verdict};
use crate::config::closure_file::CLOSURE_FILE;
use crate::config::{Config, ProblemConfig};
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::{atomic, store};
use crate::monitor::stop_if_asked;
use crate::optimize::{State, StopReason};
use crate::team::from_leader;
use crate::{Monitor, Result};

/// What is written as the run goes.
const RUNNING_OUTPUTS: [&str; 5] = [SETUP_FILE, PROGRESS_FILE, "history.csv", "control.csv", CLOSURE_FILE];
/// What describes its end.
const FINAL_OUTPUTS: [&str; 3] = ["summary.json", "series.csv", "fields.nc"];
/// The state holds the whole history. Beyond this many iterations it is saved by the clock, since
/// the writing would otherwise grow with their square.
const SHORT_HISTORY: usize = 1000;
const SAVE_EVERY: Duration = Duration::from_secs(2);

/// Optimises, and writes the results into `out`.
///
/// The state is saved after every iteration, so [`Error::Interrupted`](crate::Error::Interrupted) or a crash loses at most
/// one. Constraints that cannot be met are not an error: see the summary's `stop_reason`. In a
/// team, only rank 0 gets the summary.
pub fn run(config: &Config, out: &Path, if_exists: IfExists, context: &Context) -> Result<Option<Summary>> {
    let started = Instant::now();
    let (warm_key, warm) = warm_start(config, out).unzip();
    let directory = (context.team.rank() == 0)
        .then(|| claim(config, out, if_exists, warm, context.monitor))
        .transpose()?;
    let (stored, kept) = from_leader(context.team, || {
        let stored = if if_exists == IfExists::Resume { Stored::load(out)? } else { Stored::default() };
        let kept =
            directory.as_ref().zip(warm).map(|(directory, name)| keep_warm_start(directory, name, &stored));
        Ok((stored, kept.transpose()?.flatten()))
    })?;
    let config = &kept.as_ref().map_or_else(
        || Ok(config.clone()),
        |(path, _)| config.with(warm_key.unwrap_or_default(), path.to_string_lossy().as_ref()),
    )?;

    let mut context = context.clone();
    if let Some(run_setup @ RunSetup { precision, .. }) = &stored.run_setup {
        from_leader(context.team, || run_setup.require_same_problem(config, out, context.monitor))?;
        if context.hardware.precision.get_or_insert(*precision) != precision {
            refuse!("{} was computed in {precision}; resume it without --precision", out.display());
        }
    }
    if let Some(history) = &stored.history {
        history.require_same_corrections(config, context.monitor)?;
    }
    let had_gpu = stored.run_setup.as_ref().and_then(|run_setup| run_setup.has_gpu);
    let (engine, is_new) = (reopen_engine(config, &context, had_gpu)?, stored.run_setup.is_none());
    let run_setup = match stored.run_setup {
        Some(mut run_setup) => {
            if let (ProblemConfig::Closure(closure), Some(setup)) = (&config.problem, &mut run_setup.setup) {
                for (flow, target) in
                    closure.flows().zip(std::iter::once(&mut setup.target).chain(&mut setup.extra_targets))
                {
                    target.keep_own_fields(context.team);
                    require_scorable(flow, Some(target), &engine, &context)?;
                }
            }
            run_setup
        }
        None => {
            let mut run_setup = RunSetup {
                identity: Default::default(),
                precision: engine.precision,
                setup: set_up(config, &engine, &context, Scope::Everything)?,
                is_native: true,
                honours_closure_keys: true,
                has_gpu: Some(engine.is_hardware_gpu()),
                checksums: Default::default(),
                warm_start: kept.map(|(_, checksum)| checksum),
            };
            // Only rank 0 stores it, so no other reads the files.
            if directory.is_some() {
                run_setup.identity =
                    run_setup.completed(config)?.identity(&mut run_setup.checksums, context.monitor)?;
            }
            run_setup
        }
    };
    let config = &run_setup.completed(config)?;
    let levels = stored.history.as_ref().map(|history| history.levels(config));
    let mut prepared =
        Prepared::new(config, run_setup.setup.as_ref(), &engine, &context, Scope::Everything, levels)?;
    if config.optimizer.minibatches.is_none() {
        prepared.case.announce_run(&prepared.settings, &prepared.initial)?;
    }
    let optimizer_started = Instant::now();
    let mut history = match stored.history {
        Some(history) => history,
        None => {
            let initial = prepared.initial.clone();
            // Minibatches make no use of the first derivatives.
            let windows = config.optimizer.minibatches.map(|schedule| schedule.batch);
            let state =
                prepared.thinned(windows, |problem, settings| State::start(problem, settings, initial))?;
            History::new(state, config, &mut prepared)?
        }
    };
    if !run_setup.is_native {
        warn_if_corrected(&mut prepared, &history, context.monitor)?;
    }
    if let Some(directory) = &directory {
        if is_new {
            if let Some(name) = warm {
                directory.adopt(name);
            }
            directory.clear()?;
            store::save(&directory.output(SETUP_FILE)?, &run_setup)?;
        }
        directory.write_config(config)?;
    }

    let earlier_seconds = history.seconds;
    let earlier_optimizer_seconds = history.optimizer_seconds.unwrap_or(earlier_seconds);
    let seconds = || earlier_seconds + started.elapsed().as_secs_f64();
    let mut saver =
        directory.as_ref().map(|directory| Saver { directory, config, rows: 0, tabled: 0, saved: started });
    let mut save = |prepared: &Prepared, history: &mut History, is_last: bool| {
        history.seconds = seconds();
        history.optimizer_seconds =
            Some(earlier_optimizer_seconds + optimizer_started.elapsed().as_secs_f64());
        saver.as_mut().map_or(Ok(()), |saver| saver.save(prepared, history, is_last))
    };
    let stop_reason = loop {
        let stop_reason = history.stop_reason(config, &prepared);
        save(&prepared, &mut history, stop_reason.is_some() || context.monitor.interrupted())?;
        let (done, latest) = (history.state.iterations(), history.state.latest());
        let ratio = latest.values.objective / history.state.history()[0].values.objective;
        let detail = format!(
            "J = {:.4e}, J/J₀ = {ratio:.3e}, violation = {:.1e}",
            latest.values.objective, latest.violation
        );
        let total = if stop_reason.is_some() { done } else { prepared.settings.max_iterations.max(done) };
        context.monitor.progress("iteration", done, total, &detail);
        let is_corrected = history.corrections >= config.correction_rounds();
        if let Some(stop_reason) =
            stop_reason.filter(|&reason| is_corrected || reason == StopReason::Unreachable)
        {
            break stop_reason;
        }
        stop_if_asked(context.monitor)?;
        if stop_reason.is_some() {
            history.correct(config, &mut prepared, context.monitor)?;
        } else if let Some(schedule) = config.optimizer.minibatches.filter(|_| done == 0) {
            minibatches::train(
                &mut history,
                &mut prepared,
                &schedule,
                context.monitor,
                |prepared, history| save(prepared, history, false),
            )?;
            history.record(config, &mut prepared)?;
        } else if history.step(&mut prepared)? {
            history.record(config, &mut prepared)?;
        }
    };
    directory
        .map(|directory| finish(&directory, config, &engine, prepared, &history, stop_reason, seconds))
        .transpose()
}

/// The file of a `warm` start is the one input that may be replaced, since the run reads a copy.
fn claim<'a>(
    config: &Config,
    out: &Path,
    if_exists: IfExists,
    warm: Option<&str>,
    monitor: &'a dyn Monitor,
) -> Result<Directory<'a>> {
    let mut inputs = config.inputs();
    inputs.retain(|input| !warm.is_some_and(|name| is_same_file(input, &out.join(name))));
    let outputs: Vec<&str> =
        RUNNING_OUTPUTS.into_iter().chain(FINAL_OUTPUTS).filter(|&name| Some(name) != warm).collect();
    Directory::claim(out, if_exists, Files { outputs: &outputs, inputs }, monitor)
}

/// Version 1 could alias the forcing, and then its iterates are those of another problem.
fn warn_if_corrected(prepared: &mut Prepared, history: &History, monitor: &dyn Monitor) -> Result<()> {
    let stored = history.state.latest().values.objective;
    let found = prepared.case.problem().evaluate(history.state.control())?.objective;
    if (found - stored).abs() > 1e-2 * stored.abs() + 1e-9 * history.state.history()[0].values.objective.abs()
    {
        monitor.warn(&format!(
            "the stored iterate had J = {stored:.4e}, and this release finds {found:.4e}; start again with --overwrite, from its control.csv if you like"
        ));
    }
    Ok(())
}

/// Keeps the folder up with the iteration.
struct Saver<'a> {
    directory: &'a Directory<'a>,
    config: &'a Config,
    /// The iterates that this sitting has saved, and those that it has in history.csv.
    rows: usize,
    tabled: usize,
    saved: Instant,
}

impl Saver<'_> {
    /// The state goes before the tables, which can be made again from it.
    fn save(&mut self, prepared: &Prepared, history: &History, is_last: bool) -> Result<()> {
        let (directory, rows) = (self.directory, history.state.history().len());
        if self.rows > SHORT_HISTORY && !is_last && self.saved.elapsed() < SAVE_EVERY {
            return Ok(());
        }
        if self.rows > 0 && rows > self.rows {
            // What described the end of an earlier sitting is now out of date.
            directory.remove(|name| !RUNNING_OUTPUTS.contains(&name) && !name.ends_with(".toml"))?;
        }
        store::save(&directory.output(PROGRESS_FILE)?, history)?;
        let table = history.table(self.config, self.tabled);
        if directory.write_table("history.csv", &table, self.tabled > 0)? {
            self.tabled = rows;
        }
        (self.rows, self.saved) = (rows, Instant::now());
        prepared.case.control(&history.best_control).write(directory)
    }
}

fn finish(
    directory: &Directory,
    config: &Config,
    engine: &Engine,
    mut prepared: Prepared,
    history: &History,
    stop_reason: StopReason,
    seconds: impl Fn() -> f64,
) -> Result<Summary> {
    let mut results = prepared.case.results(&prepared.initial, &history.best_control, stop_reason)?;
    results.write_data(directory)?;
    let (iterates, ends) = (history.state.history(), [0, history.best]);
    let best = &iterates[history.best];
    let mut summary = Summary {
        verdict: Vec::new(),
        a_priori: results.a_priori,
        provenance: Provenance::new(config, engine),
        stop_reason,
        iterations: history.state.iterations(),
        best_iteration: history.best,
        objective: BeforeAndAfter::new(ends.map(|end| iterates[end].values.objective)),
        relative_gradient: history.state.relative_gradient(&prepared.settings, history.best),
        constraints: ConstraintSummary::list(
            config,
            &prepared.settings,
            &best.values.constraints,
            &best.multipliers,
        ),
        constraint_tolerance: prepared.settings.constraint_tolerance,
        correction: history.correction(config, &mut prepared)?,
        solves: history.state.solves(),
        seconds: seconds(),
        optimizer_seconds: history.optimizer_seconds.unwrap_or_default(),
        validation: (!history.validations.is_empty())
            .then(|| BeforeAndAfter::new(ends.map(|end| history.validations[end].values.objective))),
        test: results.test,
        closure: results.closure,
        terms: results.terms,
        baselines: results.baselines,
        flows: results.flows,
        sensors: results.sensors,
        scorecard: results.scorecard,
        scoring_error: results.scoring_error.as_ref().map(ToString::to_string),
    };
    summary.verdict = verdict::of_run(config, &summary);
    let mut sheet = sheet_of(name_of(&directory.path), config);
    sheet.verdict = summary.verdict.clone();
    (sheet.facts, sheet.tables) = (summary.facts(), summary.tables());
    // With scores, they come first.
    let place = results.figures.iter().take_while(|figure| figure.name.starts_with("score_")).count();
    sheet.figures = results.figures;
    sheet.figures.insert(place, history.figure(config, &prepared));
    // Drawing then reuses the memory of the stored states, and adds nothing to the peak.
    drop(prepared);
    directory.publish(&sheet)?;
    atomic::write_json(&directory.output("summary.json")?, &summary)?;
    match results.scoring_error {
        Some(error) => Err(error.about("the closure and its report are written, but it could not be scored")),
        None => Ok(summary),
    }
}
