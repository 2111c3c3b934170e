//! The forward-only job.

use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::context::Context;
use super::directory::{Directory, Files, IfExists, name_of};
use super::hardware::open_engine;
use super::plain_text::{Facts, write_facts};
use super::results::Simulated;
use super::summary::{APrioriSummary, ClosureSummary, Provenance, sheet_of};
use super::{closure, heat};
use crate::config::closure_file::CLOSURE_FILE;
use crate::config::terms::FILE_KEY;
use crate::config::{Config, ProblemConfig};
use crate::io::atomic;
use crate::{Alone, Result};

/// The outcome of [`simulate`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Simulation {
    /// What was solved, and with what.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// The time simulated.
    pub duration: f64,
    /// J over that time, if there is a target to compare with.
    pub misfit: Option<f64>,
    /// For a closure with an eddy viscosity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closure: Option<ClosureSummary>,
    /// For the closure problem, if the target has scales that the LES lacks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub a_priori: Option<APrioriSummary>,
    /// Wall time.
    pub seconds: f64,
}

/// Solves forward with the initial control, or with that of a run: its folder, its closure.json or its
/// control.csv. It writes into `out`.
pub fn simulate(
    config: &Config,
    control: Option<&Path>,
    out: &Path,
    if_exists: IfExists,
    context: &Context,
) -> Result<Simulation> {
    let (started, context) = (Instant::now(), &Context { team: &Alone, ..context.clone() });
    let is_given = control.is_some();
    let config = &control
        .map_or_else(|| Ok(config.clone()), |path| closure::configured(config, path, context.monitor))?;
    let files = Files { outputs: &["summary.json", "series.csv", "fields.nc"], inputs: config.inputs() };
    let directory = Directory::claim(out, if_exists, files, context.monitor)?;
    for name in ["control.csv", CLOSURE_FILE].into_iter().filter(|name| !directory.is_input(name)) {
        directory.require_free(name)?;
    }
    let stored_in = config.file(FILE_KEY).or(config.file("control.initial.file"));
    let engine = open_engine(config, context)?;
    let Simulated { duration, misfit, control, mut results } = match &config.problem {
        ProblemConfig::Heat(heat) => heat::simulate(heat, &config.optimizer, &engine, context.monitor)?,
        ProblemConfig::Closure(closure) => closure::simulate(
            closure,
            &config.optimizer,
            stored_in.and_then(Path::parent),
            out,
            &engine,
            context,
        )?,
    };
    directory.clear()?;
    results.write_data(&directory)?;
    control.write(&directory)?;
    // The folder's own copy of the control outlives the run that it came from.
    let own = out.join(if control.closure.is_some() { CLOSURE_FILE } else { "control.csv" });
    let config = &if is_given { config.with_control(&own)? } else { config.clone() };
    directory.write_config(config)?;
    let simulation = Simulation {
        provenance: Provenance::new(config, &engine),
        duration,
        misfit,
        closure: results.closure,
        a_priori: results.a_priori,
        seconds: started.elapsed().as_secs_f64(),
    };
    let mut sheet = sheet_of(name_of(out), config);
    (sheet.facts, sheet.figures) = (simulation.facts(), results.figures);
    directory.publish(&sheet)?;
    atomic::write_json(&directory.output("summary.json")?, &simulation).map(|()| simulation)
}

impl Simulation {
    fn facts(&self) -> Facts {
        let mut facts = vec![
            self.provenance.fact(),
            (
                "Duration".into(),
                format!("{:.6}", self.duration).trim_end_matches('0').trim_end_matches('.').into(),
            ),
        ];
        facts.extend(self.misfit.map(|misfit| ("J".into(), format!("{misfit:.6e}"))));
        facts.extend(self.a_priori.as_ref().map(APrioriSummary::fact));
        facts.extend(self.closure.as_ref().map(ClosureSummary::fact));
        facts
    }
}

impl std::fmt::Display for Simulation {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write_facts(formatter, self.facts())
    }
}
