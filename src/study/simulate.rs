//! The forward-only job.

use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::case::open_engine;
use super::directory::{Directory, IfExists, name_of};
use super::summary::{ClosureSummary, Facts, Provenance, write_facts};
use super::{Context, closure, heat};
use crate::config::{Config, ProblemConfig};
use crate::io::atomic;
use crate::io::csv_out::Columns;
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

/// What a PDE returns from a forward solve.
pub struct Simulated {
    pub duration: f64,
    pub misfit: Option<f64>,
    pub control: Columns,
    pub results: super::case::Results,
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
    let directory = Directory::claim(out, if_exists)?;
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
    control.write(&directory.file("control.csv"))?;
    atomic::write(&directory.file("config.toml"), config.to_toml())?;
    let simulation = Simulation {
        provenance: Provenance::new(config, &engine),
        duration,
        misfit,
        closure: results.closure,
        seconds: started.elapsed().as_secs_f64(),
    };
    let mut sheet = Sheet::new(name_of(out), config.to_toml());
    (sheet.facts, sheet.figures) = (simulation.facts(), results.figures);
    sheet.publish(out)?;
    atomic::write_json(&directory.file("summary.json"), &simulation).map(|()| simulation)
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
