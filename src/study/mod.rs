//! The jobs: each turns a configuration into a problem, and its results into a folder.

mod bench;
mod cache;
mod case;
mod check;
mod closure;
mod context;
mod directory;
mod format_1;
mod hardware;
mod heat;
mod history;
mod kernels;
mod manifest;
mod minibatches;
mod model;
mod plain_text;
mod prepare;
mod results;
mod resume;
mod run;
mod score;
mod scorecard;
mod simulate;
mod summary;
mod summary_text;
mod sweep;
mod timing;
mod verdict;

use std::path::{Path, PathBuf};

pub use crate::gpu::{KernelTime, Peaks};
pub use bench::{Timings, bench, bench_in_team, with_problem};
pub use cache::{Cache, CacheAction, CacheFile, cache};
pub use check::{Check, ConstraintCheck, check};
pub use context::Context;
pub use directory::IfExists;
pub use kernels::{Kernels, Launch, kernels};
pub use model::{Cotangents, Model, ModelTerm, Rollout};
pub use run::run;
pub use score::{Scoring, score};
pub use scorecard::{Estimate, Failure, Jets, NoiseFloor, Scorecard, Scores, Undecided};
pub use simulate::{Simulation, simulate};
pub use summary::{
    APrioriSummary, BeforeAndAfter, ClosureSummary, Comparison, ConstraintSummary, CorrectionSummary,
    FlowSummary, FreeRun, HeldOut, Provenance, SensorSummary, Summary, TermSummary,
};
pub use sweep::{Sweep, SweepRow, sweep};

use crate::error::refuse;
use crate::report::Sheet;
use crate::{Result, Silent};

/// Draws one finished job again, or several over each other. Returns the page that it wrote.
///
/// Without `out`, the one job is drawn in its own folder.
pub fn report(folders: &[PathBuf], out: Option<&Path>) -> Result<PathBuf> {
    let mut runs = folders
        .iter()
        .map(|folder| Ok((directory::name_of(folder), Sheet::load(folder)?)))
        .collect::<Result<Vec<_>>>()?;
    let out = match (out, folders) {
        (Some(out), [folder]) if out.canonicalize().ok() == folder.canonicalize().ok() => out,
        (Some(out), _) if directory::holds_results(out) => {
            refuse!("{} holds a run, whose report would be lost; choose another --out", out.display())
        }
        (Some(out), [_, ..]) => out,
        (None, [folder]) => folder,
        _ => refuse!("give one run to draw again, or several and --out DIR"),
    };
    if runs.iter().any(|(name, _)| runs.iter().filter(|(other, _)| other == name).count() > 1) {
        runs.iter_mut().zip(folders).for_each(|((name, _), folder)| *name = folder.display().to_string());
    }
    let sheet = if runs.len() == 1 { runs.remove(0).1 } else { Sheet::overlay(runs) };
    directory::Directory::claim(out, IfExists::Overwrite, Default::default(), &Silent)?.draw(&sheet)?;
    Ok(out.join(crate::report::PAGE_FILE))
}
