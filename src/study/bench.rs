//! Timings of one configuration.

use serde::Serialize;

use super::case::Scope;
use super::closure;
use super::context::Context;
use super::hardware::open_engine;
use super::plain_text::{write_facts, write_table};
use super::prepare::{Prepared, set_up};
use super::summary::Provenance;
use super::timing::best_times;
use crate::config::{Config, ProblemConfig};
use crate::gpu::{KernelTime, Peaks};
use crate::optimize::Problem;
use crate::report::TextTable;
use crate::{Alone, Result};

/// Seconds per time step, without set-up and compilation. With several training windows, a step
/// advances all of them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Timings {
    /// What was solved, and with what.
    #[serde(flatten)]
    pub provenance: Provenance,
    /// The CPU backend's threads.
    pub threads: usize,
    /// The processes that shared the windows.
    pub ranks: usize,
    /// A forward solve.
    pub forward: f64,
    /// The derivatives of J and of every constraint, forward pass included.
    pub gradient: f64,
    /// A step of the DNS, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dns: Option<f64>,
    /// Not per step: the seconds that the first solves took beyond the later ones, mostly to
    /// compile shaders.
    pub warm_up: f64,
    /// On a GPU with timestamps, the kernels of one gradient.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub kernels: Vec<KernelTime>,
    /// What that GPU can do at best.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peaks: Option<Peaks>,
}

/// Calls `work` with the configuration's problem and its initial control, for use with
/// [`optimize`](crate::optimize).
pub fn with_problem<T>(
    config: &Config,
    context: &Context,
    work: impl FnOnce(&mut dyn Problem, &[f64]) -> Result<T>,
) -> Result<T> {
    let engine = open_engine(config, context)?;
    let setup = set_up(config, &engine, context, Scope::Training)?;
    let mut prepared = Prepared::new(config, setup.as_ref(), &engine, context, Scope::Training, None)?;
    work(prepared.case.problem(), &prepared.initial)
}

/// Times the forward solve and the derivatives, in this process alone.
pub fn bench(config: &Config, context: &Context) -> Result<Timings> {
    bench_in_team(config, &Context { team: &Alone, ..context.clone() })
}

/// As [`bench()`], with the windows shared among the context's team. Every member must call it.
pub fn bench_in_team(config: &Config, context: &Context) -> Result<Timings> {
    let engine = open_engine(config, context)?;
    let setup = set_up(config, &engine, context, Scope::Training)?;
    let Prepared { mut case, initial, .. } =
        Prepared::new(config, setup.as_ref(), &engine, context, Scope::Training, None)?;
    let steps = case.steps() as f64;
    let [forward, gradient] = best_times(context.team, |job| match job {
        0 => case.problem().evaluate(&initial).map(drop),
        _ => case.problem().differentiate(&initial).map(drop),
    })?;
    let mut differentiate = || case.problem().differentiate(&initial).map(drop);
    // Every rank must take part, whatever its backend.
    let kernels = match &engine.gpu {
        Some(device) => device.profile(differentiate)?,
        None if context.team.size() > 1 => differentiate().map(|()| Vec::new())?,
        None => Vec::new(),
    };
    drop(case);
    let peaks = engine
        .gpu
        .as_ref()
        .filter(|_| !kernels.is_empty())
        .map(|device| device.peaks())
        .transpose()?
        .flatten();
    let dns = match (&config.problem, &setup) {
        (ProblemConfig::Closure(closure), Some(setup)) if context.team.rank() == 0 => {
            closure::dns_step_seconds(closure, &setup.target, &engine, context)?
        }
        _ => None,
    };
    let (provenance, threads) = (Provenance::new(config, &engine), engine.pool.current_num_threads());
    Ok(Timings {
        provenance,
        threads,
        ranks: context.team.size(),
        forward: forward.0 / steps,
        gradient: gradient.0 / steps,
        dns,
        warm_up: forward.1 + gradient.1,
        kernels,
        peaks,
    })
}

impl std::fmt::Display for Timings {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let rows = [("Forward", Some(self.forward)), ("Gradient", Some(self.gradient)), ("DNS", self.dns)];
        let rows = rows
            .into_iter()
            .filter_map(|(name, seconds)| Some((name.to_string(), format!("{:.4e} s per step", seconds?))));
        write_facts(formatter, std::iter::once(self.provenance.fact()).chain(rows).collect())?;
        self.kernel_table()
            .iter()
            .try_for_each(|table| writeln!(formatter).and_then(|()| write_table(formatter, table)))
    }
}

impl Timings {
    fn kernel_table(&self) -> Option<TextTable> {
        let peaks = self.peaks?;
        let total: f64 = self.kernels.iter().map(|kernel| kernel.seconds * kernel.dispatches as f64).sum();
        let rate = |rate: Option<f64>, peak: f64| {
            rate.map_or(String::new(), |rate| format!("{rate:.1} ({:.0} %)", 100.0 * rate / peak))
        };
        let row = |kernel: &KernelTime| {
            vec![
                kernel.name.clone(),
                kernel.dispatches.to_string(),
                format!("{:.1}", 1e6 * kernel.seconds),
                format!("{:.0} %", 100.0 * kernel.seconds * kernel.dispatches as f64 / total),
                rate(kernel.gigabytes_per_second, peaks.gigabytes_per_second),
                rate(kernel.gigaflops, peaks.gigaflops),
            ]
        };
        let header =
            ["Kernel", "Dispatches", "µs each", "Share", "GB/s", "GFLOP/s"].map(String::from).to_vec();
        Some(TextTable {
            heading: format!(
                "The kernels of a gradient, on a device that copies {:.1} GB/s and computes {:.1} GFLOP/s",
                peaks.gigabytes_per_second, peaks.gigaflops
            ),
            rows: std::iter::once(header).chain(self.kernels.iter().map(row)).collect(),
        })
    }
}
