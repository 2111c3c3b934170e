//! The optimisation job, and how it survives being stopped at any moment.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::{Context, format_1};
use super::case::{Prepared, Scope, open_engine, set_up};
use super::closure::Setup;
use super::directory::{Directory, IfExists, PROGRESS_FILE, SETUP_FILE, name_of};
use super::history::History;
use super::summary::{BeforeAndAfter, ConstraintSummary, Provenance, Summary};
use crate::config::Config;
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::{atomic, store};
use crate::monitor::stop_if_asked;
use crate::optimize::State;
use crate::report::Sheet;
use crate::team::from_leader;
use crate::{Error, Precision, Result};

/// What a run fixes before its first iteration. It is kept with the run, so that a resumed run has
/// the same target on any machine, whatever became of the cache.
#[derive(Serialize, Deserialize)]
struct Foundation {
    identity: BTreeMap<String, String>,
    precision: Precision,
    setup: Option<Setup>,
}

/// Optimises, and writes the results into `out`.
///
/// The state is saved after every iteration, so [`Error::Interrupted`] or a crash loses at most
/// one. Constraints that cannot be met are not an error: see the summary's `stop_reason`. In a
/// team, only rank 0 gets the summary.
pub fn run(config: &Config, out: &Path, if_exists: IfExists, context: &Context) -> Result<Option<Summary>> {
    let started = Instant::now();
    let directory = (context.team.rank() == 0).then(|| Directory::claim(out, if_exists)).transpose()?;
    let (stored, resumed) = from_leader(context.team, || {
        if if_exists == IfExists::Resume { load(out, config) } else { Ok((None, None)) }
    })?;

    let mut context = context.clone();
    if let Some(Foundation { precision, .. }) = stored
        && *context.hardware.precision.get_or_insert(precision) != precision
    {
        refuse!("{} was computed in {precision}; resume it without --precision", out.display());
    }
    let engine = open_engine(config, &context)?;
    let is_new = stored.is_none();
    let foundation = match stored {
        Some(foundation) => foundation,
        None => {
            let setup = set_up(config, &engine, &context, Scope::Everything)?;
            Foundation {
                identity: completed(config, setup.as_ref()).identity()?,
                precision: engine.precision,
                setup,
            }
        }
    };
    let config = &completed(config, foundation.setup.as_ref());
    let mut prepared = Prepared::new(config, foundation.setup.as_ref(), &engine, &context)?;
    let mut history = match resumed {
        Some(history) => history,
        None => {
            let mut history = History::new(State::start(
                prepared.case.problem(),
                &prepared.settings,
                prepared.initial.clone(),
            )?);
            history.record(config, &mut prepared).map(|()| history)?
        }
    };
    if let Some(directory) = &directory {
        if is_new {
            directory.clear()?;
            store::save(&directory.file(SETUP_FILE), &foundation)?;
        }
        atomic::write(&directory.file("config.toml"), config.to_toml())?;
    }

    let earlier_seconds = history.seconds;
    let seconds = || earlier_seconds + started.elapsed().as_secs_f64();
    let stop_reason = loop {
        history.seconds = seconds();
        directory.as_ref().map_or(Ok(()), |directory| save(directory, config, &prepared, &history))?;
        let (stop_reason, latest) = (history.state.stop_reason(&prepared.settings), history.state.latest());
        let total =
            if stop_reason.is_some() { history.state.iterations() } else { prepared.settings.max_iterations };
        let ratio = latest.values.objective / history.state.history()[0].values.objective;
        let detail = format!(
            "J = {:.4e}, J/J₀ = {ratio:.3e}, violation = {:.1e}",
            latest.values.objective, latest.violation
        );
        context.monitor.progress("iteration", history.state.iterations(), total, &detail);
        if let Some(stop_reason) = stop_reason {
            break stop_reason;
        }
        stop_if_asked(context.monitor)?;
        if history.state.step(prepared.case.problem(), &prepared.settings)? {
            history.record(config, &mut prepared)?;
        }
    };
    directory
        .map(|directory| finish(&directory, config, &engine, prepared, &history, stop_reason, seconds))
        .transpose()
}

fn completed(config: &Config, setup: Option<&Setup>) -> Config {
    setup.map_or_else(|| config.clone(), |setup| config.with_default("control.s_max", setup.s_max))
}

fn load(out: &Path, config: &Config) -> Result<(Option<Foundation>, Option<History>)> {
    let with_cure = |error: Error| {
        Error::Input(format!("{error}; its other files are intact, and --overwrite starts the run again"))
    };
    let Some(foundation) = store::load::<Foundation, format_1::Foundation>(&out.join(SETUP_FILE)).map_err(with_cure)? else {
        return Ok((None, None));
    };
    if let Some([key, before, now]) = completed(config, foundation.setup.as_ref()).difference_from(&foundation.identity)? {
        refuse!(
            "{} holds another problem: {key} was {before} and is now {now}; resume with its config.toml, or choose another --out",
            out.display()
        );
    }
    Ok((Some(foundation), store::load::<History, format_1::History>(&out.join(PROGRESS_FILE)).map_err(with_cure)?))
}

/// The state goes first: the tables can be made again from it.
fn save(directory: &Directory, config: &Config, prepared: &Prepared, history: &History) -> Result<()> {
    store::save(&directory.file(PROGRESS_FILE), history)?;
    history.table(config).write(&directory.file("history.csv"))?;
    prepared.case.control_table(&history.best_control).write(&directory.file("control.csv"))
}

fn finish(
    directory: &Directory,
    config: &Config,
    engine: &Engine,
    mut prepared: Prepared,
    history: &History,
    stop_reason: crate::optimize::StopReason,
    seconds: impl Fn() -> f64,
) -> Result<Summary> {
    let mut results = prepared.case.results(&prepared.initial, &history.best_control)?;
    results.write_data(directory)?;
    let (iterates, ends) = (history.state.history(), [0, history.best]);
    let best = &iterates[history.best];
    let summary = Summary {
        provenance: Provenance::new(config, engine),
        stop_reason,
        iterations: history.state.iterations(),
        best_iteration: history.best,
        objective: BeforeAndAfter::new(ends.map(|end| iterates[end].values.objective)),
        constraints: ConstraintSummary::list(
            config,
            &prepared.settings,
            &best.values.constraints,
            &best.multipliers,
        ),
        constraint_tolerance: prepared.settings.constraint_tolerance,
        solves: history.state.solves(),
        seconds: seconds(),
        validation: (!history.validations.is_empty())
            .then(|| BeforeAndAfter::new(ends.map(|end| history.validations[end].values.objective))),
        test: results.test,
        closure: results.closure,
        baselines: results.baselines,
    };
    let mut sheet = Sheet::new(name_of(&directory.path), config.to_toml());
    (sheet.facts, sheet.tables) = (summary.facts(), summary.comparison_table().into_iter().collect());
    sheet.figures = [vec![history.figure(config, &prepared)], results.figures].concat();
    // Drawing then reuses the memory of the stored states, and adds nothing to the peak.
    drop(prepared);
    sheet.publish(&directory.path)?;
    atomic::write_json(&directory.file("summary.json"), &summary).map(|()| summary)
}
