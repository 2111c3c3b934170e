//! The job that scores a stored closure on any configuration.

use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::case::Scope;
use super::closure::{self, ClosureCase, Setup};
use super::context::Context;
use super::directory::{Directory, Files, IfExists, name_of};
use super::hardware::open_engine;
use super::plain_text::{Facts, write_outcome};
use super::scorecard::Scorecard;
use super::summary::{FlowSummary, Provenance, sheet_of};
use super::verdict;
use crate::config::terms::FILE_KEY;
use crate::config::{Config, ProblemConfig};
use crate::error::refuse;
use crate::io::atomic;
use crate::report::TextTable;
use crate::{Alone, Error, Result};

const UNTRAINED: &str =
    "this scores the initial closure, which has not been trained; to score a run's, add --control RUN";

/// The outcome of [`score`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scoring {
    /// What was solved, and with what.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// The outcome in plain words, as paragraphs.
    pub verdict: Vec<String>,
    /// The closure's scores, under the name "learned", and the baselines'.
    pub scorecard: Scorecard,
    /// Each flow, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flows: Vec<FlowSummary>,
    /// Wall time.
    pub seconds: f64,
}

/// Scores the initial closure, or that of a run (its folder, closure.json or control.csv), on the
/// configuration's flow. With `out`, also writes a report. The baselines are calibrated on the
/// configuration's training windows.
pub fn score(
    config: &Config,
    control: Option<&Path>,
    out: Option<&Path>,
    if_exists: IfExists,
    context: &Context,
) -> Result<Scoring> {
    let started = Instant::now();
    let context = &Context { team: &Alone, ..context.clone() };
    let not_a_closure =
        || Error::Input("only closures have scores; for a rod, `simulate` gives the misfit".into());
    if matches!(config.problem, ProblemConfig::Heat(_)) {
        return Err(not_a_closure());
    }
    let config = control
        .map_or_else(|| Ok(config.clone()), |path| closure::configured(config, path, context.monitor))?
        .with_scores()?;
    let ProblemConfig::Closure(flow) = &config.problem else { return Err(not_a_closure()) };
    let files = Files { outputs: &["summary.json"], inputs: config.inputs() };
    let directory = out.map(|out| Directory::claim(out, if_exists, files, context.monitor)).transpose()?;
    let is_stored = config.file(FILE_KEY).or(config.file("control.initial.file")).is_some();
    if !is_stored {
        context.monitor.note(UNTRAINED);
    }
    let engine = open_engine(&config, context)?;
    let setup = Setup::compute(flow, &config.optimizer, &engine, context, Scope::Everything)?;
    let mut case = ClosureCase::new(flow, &config.optimizer, &setup, &engine, context)?;
    let model = setup.model(flow);
    let values = closure::bounded(&model, setup.initial.clone(), context.monitor);
    let label = if is_stored { "learned" } else { "initial" };
    let Some((scorecard, mut figures)) = case.score(0, &values, label)? else {
        refuse!("there is nothing to score; add a [score] section")
    };
    figures.extend(closure::parameter_figures(&model, &values, label, None));
    let scoring = Scoring {
        verdict: [verdict::introduction(&config), scorecard.verdict()].concat(),
        provenance: Provenance::new(&config, &engine),
        scorecard,
        flows: case.flow_summaries(&values, label)?,
        seconds: started.elapsed().as_secs_f64(),
    };
    if let Some(directory) = directory {
        directory.clear()?;
        directory.write_config(&config)?;
        let mut sheet = sheet_of(name_of(&directory.path), &config);
        (sheet.facts, sheet.tables, sheet.figures) = (scoring.facts(), scoring.tables(), figures);
        sheet.verdict = scoring.verdict.clone();
        directory.publish(&sheet)?;
        atomic::write_json(&directory.output("summary.json")?, &scoring)?;
    }
    Ok(scoring)
}

impl Scoring {
    fn tables(&self) -> Vec<TextTable> {
        FlowSummary::scored(&self.scorecard, &self.flows)
    }

    fn facts(&self) -> Facts {
        let is_initial = self.scorecard.closures[0].label == "initial";
        std::iter::once(self.provenance.fact())
            .chain(is_initial.then(|| ("Closure".into(), UNTRAINED.into())))
            .collect()
    }
}

impl std::fmt::Display for Scoring {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write_outcome(formatter, &self.verdict, &self.tables(), self.facts())
    }
}
