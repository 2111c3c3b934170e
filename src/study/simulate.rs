//! The forward-only job.

use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::context::Context;
use super::directory::{Directory, Files, IfExists, name_of};
use super::prepare::open_engine;
use super::results::Simulated;
use super::summary::{ClosureSummary, Facts, Provenance, write_facts};
use super::{closure, heat};
use crate::config::{Config, ProblemConfig};
use crate::io::atomic;
use crate::report::Sheet;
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
    /// For the closure problem.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closure: Option<ClosureSummary>,
    /// Wall time.
    pub seconds: f64,
}

/// Solves forward with the initial control, or with that of a `control.csv`, and writes into `out`.
pub fn simulate(
    config: &Config,
    control: Option<&Path>,
    out: &Path,
    if_exists: IfExists,
    context: &Context,
) -> Result<Simulation> {
    let (started, context) = (Instant::now(), &Context { team: &Alone, ..context.clone() });
    let mut inputs = config.inputs();
    inputs.extend(control.map(Path::to_path_buf));
    let files = Files { outputs: &["summary.json", "series.csv", "fields.nc"], inputs };
    let directory = Directory::claim(out, if_exists, files, context.monitor)?;
    // The control that is read need not be written again.
    let control_file =
        (!directory.is_input("control.csv")).then(|| directory.require_free("control.csv")).transpose()?;
    let is_given = control.is_some();
    let engine = open_engine(config, context)?;
    let Simulated { duration, misfit, control, mut results } = match &config.problem {
        ProblemConfig::Heat(heat) => {
            heat::simulate(heat, &config.optimizer, control, &engine, context.monitor)?
        }
        ProblemConfig::Closure(closure) => {
            closure::simulate(closure, &config.optimizer, control, &engine, context)?
        }
    };
    directory.clear()?;
    results.write_data(&directory)?;
    if control_file.is_some() {
        control.write(&directory.output("control.csv")?)?;
    }
    let mut config = config.clone();
    if is_given {
        config = config.with_file("control.initial", &out.join("control.csv"))?;
        if let Some(closure) = &results.closure {
            config =
                config.with("control.s_max", closure.s_max)?.with("control.points", control.rows() as i64)?;
        }
    }
    let config = &config;
    directory.write_config(config)?;
    let simulation = Simulation {
        provenance: Provenance::new(config, &engine),
        duration,
        misfit,
        closure: results.closure,
        seconds: started.elapsed().as_secs_f64(),
    };
    let mut sheet = Sheet::new(name_of(out), config.to_toml());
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
        facts.extend(self.closure.as_ref().map(ClosureSummary::fact));
        facts
    }
}

impl std::fmt::Display for Simulation {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write_facts(formatter, self.facts())
    }
}
