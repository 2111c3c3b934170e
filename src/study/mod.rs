//! The jobs: each turns a configuration into a problem, and its results into a folder.

mod bench;
mod case;
mod check;
mod closure;
mod directory;
mod format_1;
mod heat;
mod history;
mod run;
mod simulate;
mod summary;
mod sweep;

use std::path::{Path, PathBuf};

pub use bench::{Timings, bench, bench_in_team, with_problem};
pub use check::{Check, ConstraintCheck, check};
pub use directory::IfExists;
pub use run::run;
pub use simulate::{Simulation, simulate};
pub use summary::{
    BeforeAndAfter, ClosureSummary, Comparison, ConstraintSummary, FreeRun, HeldOut, Provenance, Summary,
};
pub use sweep::{Sweep, SweepRow, sweep};

use crate::error::refuse;
use crate::report::Sheet;
use crate::{Alone, Hardware, Monitor, Result, Silent, Team};

/// Where a job runs, and whom it talks to. Start from the default and change what you need.
#[derive(Clone)]
#[non_exhaustive]
pub struct Context<'a> {
    /// The backend, the precision and the budgets.
    pub hardware: Hardware,
    /// Where DNS results are kept between jobs. The default is `$TANGENTFLOW_CACHE`, or else
    /// `tangentflow` in the user's cache folder.
    pub cache: PathBuf,
    /// Receives progress and warnings.
    pub monitor: &'a dyn Monitor,
    /// The processes that share the windows of [`run()`], [`check()`] and [`bench_in_team`].
    pub team: &'a dyn Team,
}

impl Default for Context<'_> {
    fn default() -> Self {
        let usual = || dirs::cache_dir().unwrap_or_else(std::env::temp_dir).join("tangentflow");
        let cache = std::env::var_os("TANGENTFLOW_CACHE")
            .filter(|path| !path.is_empty())
            .map_or_else(usual, PathBuf::from);
        Self { hardware: Hardware::default(), cache, monitor: &Silent, team: &Alone }
    }
}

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
    if runs.len() == 1 { runs.remove(0).1 } else { Sheet::overlay(runs) }.draw(out)?;
    Ok(out.join("report.html"))
}
