//! What a job will need, said before it starts.

use std::time::Instant;

use super::systems::{forced, probe_state};
use super::target::plan::{Plan, Role};
use super::target::{Target, realisations};
use crate::closure::backend;
use crate::closure::budget::bytes_needed;
use crate::closure::flows::Flows;
use crate::closure::solver::{Member, Request, Solver};
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::engine::{BASE_MEMORY, Engine};
use crate::limits::size_text;
use crate::optimize::{Enforcement, LineSearch, Settings};
use crate::spectral::Spectrum;
use crate::study::context::Context;
use crate::study::timing::{advance, best_times, duration_text, step_seconds};
use crate::team::own;
use crate::{Alone, Result};

/// Grid points times steps in the probe of an iteration.
const PROBED_POINTS: usize = 1 << 20;
/// The seconds that an iteration spends on its algebra and on saving its state.
const BOOKKEEPING: f64 = 0.01;

/// A careful measurement of one DNS step.
pub fn dns_step_seconds(
    config: &ClosureConfig,
    target: &Target,
    engine: &Engine,
    context: &Context,
) -> Result<Option<f64>> {
    let TargetConfig::Dns(keys) = &config.target else { return Ok(None) };
    let mut solver = Solver::new(
        &keys.engine(engine),
        forced(config, config.bare_dns(keys), context.monitor)?,
        context.monitor,
    );
    let (state, steps) =
        (target.training()[0].initial.filtered(solver.system.cutoff), (config.steps * keys.stride).min(500));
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
    let mut les = Solver::new(engine, config.bare_les(config.provisional_model()), context.monitor);
    let members =
        plan.roles.iter().filter(|&&role| role == Role::Training).count().div_ceil(context.team.size());
    let spectrum = |cutoff: usize| 16 * (config.physics.layers() * Spectrum::length(cutoff)) as u64;
    // A few copies of the state, and the fields behind one sample of the statistics.
    let transient =
        |grid: usize, cutoff: usize, fields: u64| 5 * spectrum(cutoff) + fields * 8 * (grid * grid) as u64;
    let validation =
        plan.roles.iter().filter(|&&role| role == Role::Validation).count().div_ceil(context.team.size());
    let compared = [if plan.references() > 0 { members + validation } else { 0 }, plan.references() + 1];
    let mut solver = bytes_needed(engine, &les.system, [members, plan.steps.max(1), adjoints], compared)?;
    let mut host = transient(config.grid, config.truncation.modes, 7);
    if let TargetConfig::Dns(keys) = &config.target {
        let engine = &keys.engine(engine);
        let (dns, own) =
            (config.bare_dns(keys), realisations(config, keys, plan).len().div_ceil(context.team.size()));
        let batch = own.min(backend::footprint(engine, &dns, 0)?.members) as u64;
        solver = solver.max(bytes_needed(engine, &dns, [own, 1, 0], [0; 2])?);
        host = host.max(batch * transient(keys.grid, dns.cutoff, 0) + transient(keys.grid, 0, 2));
    }
    let states = plan.references() as u64 + 2;
    let windows = plan.roles.len() as u64;
    // Ranks receive one window at a time as bytes, and then decode it. Only rank 0 keeps them all.
    let held = match (context.team.size(), context.team.rank()) {
        (1, _) => windows,
        (_, 0) => windows + 3,
        (ranks, _) => 2 * windows.div_ceil(ranks as u64) + 3,
    };
    host += BASE_MEMORY
        + config.flows().count() as u64
            * (held * states * spectrum(config.truncation.modes)
                + 256 * (config.physics.views() * plan.total_steps()) as u64);
    host += (members * adjoints * les.system.model.sensitivity_bytes(config.grid, config.truncation.modes))
        as u64;
    // The report follows each closure over the windows, and keeps both ends and the histograms. The allocator
    // may not reuse what training freed for them.
    host += (windows + 5 * config.windows.counts[2] as u64)
        * (2 * spectrum(config.truncation.modes) + (48 << 10));
    engine.require_memory(
        host,
        solver,
        "lower --memory, the grids or the number of windows, or use --precision f32",
    )?;

    let memory = match engine.gpu {
        Some(_) => format!("{} on the device and {} on the host", size_text(solver), size_text(host)),
        None => size_text(host + solver),
    };
    let steps = if adjoints == 0 { config.simulate.steps } else { plan.steps };
    let state = probe_state(&les.system);
    let solve = steps as f64 * step_seconds(&mut les, &state, members)?;
    context
        .monitor
        .note(&format!("memory: about {memory}; an LES solve takes about {}", duration_text(solve)));
    Ok(())
}

/// The forward solves in a typical iteration. Those of a wide search run side by side.
fn solves_per_iteration(settings: &Settings) -> f64 {
    match (settings.constraints.len(), settings.line_search) {
        (count, _) if settings.is_quasi_newton() => 2.0 + 2.5 * (count as f64).sqrt(),
        (0, LineSearch::Local) => 7.0,
        (0, _) => 14.0,
        _ if settings.enforcement == Enforcement::Project => 12.0,
        (_, LineSearch::Local) => 22.0,
        (count, _) => 40.0 * count.min(3) as f64,
    }
}

/// States the time of an iteration, from a few steps of this rank's windows and of their sweep.
pub fn announce_iteration(
    flows: &Flows,
    settings: &Settings,
    control: &[f64],
    validation_windows: usize,
) -> Result<()> {
    let problem = &flows.problems[0];
    let Solver { engine, system, monitor, .. } = &problem.solver;
    let (coefficients, sweep, steps) =
        (system.model.coefficients(control), problem.sweep(), problem.windows[0].target.steps());
    let members: Vec<Member> =
        own(problem.team, problem.windows.iter()).map(|window| window.member(&coefficients)).collect();
    if members.is_empty() {
        return Ok(());
    }
    let request = Request {
        steps: (PROBED_POINTS / (members.len() * system.grid.pow(2))).max(4).min(steps),
        with_spectrum: false,
    };
    let (mut solver, mut best) = (Solver::new(engine, system.clone(), *monitor), [f64::INFINITY; 2]);
    // The first round also allocates and compiles.
    for _ in 0..2 {
        let started = Instant::now();
        if solver.record(&members, request, sweep)?.iter().any(Result::is_err) {
            return Ok(());
        }
        let forward = started.elapsed();
        solver
            .differentiate(&members, request, sweep, true, |_, model| vec![model.clone(); sweep.adjoints])?;
        best = [best[0].min(forward.as_secs_f64()), best[1].min((started.elapsed() - forward).as_secs_f64())];
    }
    let solves = solves_per_iteration(settings) + validation_windows as f64 / problem.windows.len() as f64;
    let seconds = (solves * best[0] + best[1]) * (flows.problems.len() * steps) as f64 / request.steps as f64
        + BOOKKEEPING;
    monitor.note(&format!("an iteration takes about {}", duration_text(seconds)));
    Ok(())
}
