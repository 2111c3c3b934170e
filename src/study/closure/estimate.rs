//! What a job will need, said before it starts.

use std::time::{Duration, Instant};

use super::Setup;
use super::fields::{random, unforced_dns, unforced_les};
use super::target::Plan;
use crate::closure::solver::{Member, Solver};
use crate::closure::system::{Ansatz, Model};
use crate::closure::table::Table;
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::engine::{BASE_MEMORY, Engine, size_text};
use crate::spectral::Spectrum;
use crate::study::Context;
use crate::study::bench::best_times;
use crate::{Alone, Result};

/// A probe takes about this long, if a few steps fit.
const PROBE: Duration = Duration::from_millis(20);
const PROBES: u32 = 8;

pub fn duration_text(seconds: f64) -> String {
    match seconds {
        ..1.0 => format!("{:.0} ms", (1e3 * seconds).max(1.0)),
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

fn advance(solver: &mut Solver, state: &Spectrum, members: usize, steps: usize) -> Result<()> {
    solver
        .advance(
            &vec![Member { initial: state, table: &Table::constant(0.0), reference: &[] }; members],
            steps,
            false,
        )
        .map(drop)
}

/// A quick measurement of one step of `members` flows.
pub fn step_seconds(solver: &mut Solver, state: &Spectrum, members: usize) -> Result<f64> {
    advance(solver, state, members, 1)?;
    let (begun, mut steps, mut best) = (Instant::now(), 2, f64::INFINITY);
    // The best of several, since one hiccup would spoil a probe this short.
    for _ in 0..PROBES {
        let started = Instant::now();
        advance(solver, state, members, steps)?;
        best = best.min(started.elapsed().as_secs_f64() / steps as f64);
        if begun.elapsed() > PROBES * PROBE {
            break;
        }
        if started.elapsed() < PROBE / 4 {
            steps = (4 * steps).min(128);
        }
    }
    Ok(best)
}

/// A careful measurement of one DNS step.
pub fn dns_step_seconds(
    config: &ClosureConfig,
    setup: &Setup,
    engine: &Engine,
    context: &Context,
) -> Result<Option<f64>> {
    let TargetConfig::Dns { grid, stride, .. } = config.target else { return Ok(None) };
    let mut solver = Solver::new(
        engine,
        super::fields::forced(config, unforced_dns(config, grid, stride), context.monitor)?,
        context.monitor,
    );
    let (state, steps) =
        (setup.target.windows[0][0].initial.filtered(solver.system.cutoff), (config.steps * stride).min(500));
    let [(seconds, _)] = best_times(&Alone, |_| advance(&mut solver, &state, 1, steps))?;
    Ok(Some(seconds / steps as f64))
}

/// Refuses a job that cannot fit, before anything large is allocated. Otherwise states its memory
/// and the time of a solve.
pub fn announce(
    config: &ClosureConfig,
    plan: &Plan,
    adjoints: usize,
    engine: &Engine,
    context: &Context,
) -> Result<()> {
    let model = Model::Tabulated(Ansatz::new(config.cutoff, config.nu0, config.s_max.unwrap_or(1.0)));
    let mut les = Solver::new(engine, unforced_les(config, model), context.monitor);
    let members = plan.roles.iter().filter(|&&role| role == 0).count().div_ceil(context.team.size());
    let spectrum = |cutoff: usize| 16 * Spectrum::length(cutoff) as u64;
    // A few copies of the state, and the fields behind one sample of the statistics.
    let transient =
        |grid: usize, cutoff: usize, fields: u64| 5 * spectrum(cutoff) + fields * 8 * (grid * grid) as u64;
    let mut solver = les.bytes_needed(members, plan.steps.max(1), adjoints)?;
    let mut host = transient(config.grid, config.cutoff, 7);
    if let TargetConfig::Dns { grid, stride, .. } = config.target {
        let dns = Solver::new(engine, unforced_dns(config, grid, stride), context.monitor);
        (solver, host) =
            (solver.max(dns.bytes_needed(1, 1, 0)?), host.max(transient(grid, dns.system.cutoff, 2)));
    }
    let states = if plan.with_references { plan.steps as u64 + 2 } else { 1 };
    let windows = plan.roles.len() as u64;
    // Ranks receive the target as bytes, and then decode it.
    let copies = if context.team.size() > 1 { 3 } else { 1 };
    host +=
        BASE_MEMORY + copies * windows * states * spectrum(config.cutoff) + 256 * plan.total_steps() as u64;
    // The report follows each closure over the windows, and keeps both ends and the histograms.
    host += (windows + 5 * config.windows.counts[2] as u64) * (2 * spectrum(config.cutoff) + (16 << 10));
    if adjoints == 0 {
        // The snapshots of a simulation, as fields and again as the file's bytes.
        host += 24
            * (config.simulate.snapshots.min(config.simulate.steps) as u64 + 1)
            * (config.grid * config.grid) as u64;
    }
    engine.require_memory(
        host,
        solver,
        "lower --memory, the grids, the number of windows or simulate.snapshots, or use --precision f32",
    )?;

    let memory = match engine.gpu {
        Some(_) => format!("{} on the device and {} on the host", size_text(solver), size_text(host)),
        None => size_text(host + solver),
    };
    let steps = if adjoints == 0 { config.simulate.steps } else { plan.steps };
    let solve = steps as f64 * step_seconds(&mut les, &random(1, config.cutoff), members)?;
    let iteration = format!(
        ", and an iteration between {} and {}",
        duration_text(10.0 * solve),
        duration_text(if adjoints > 1 { 100.0 } else { 25.0 } * solve)
    );
    let iteration = if adjoints > 0 { &iteration } else { "" };
    context.monitor.note(&format!(
        "memory: about {memory}; an LES solve takes about {}{iteration}",
        duration_text(solve)
    ));
    Ok(())
}
