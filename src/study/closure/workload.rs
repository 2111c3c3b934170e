//! What a closure problem asks of the hardware.

use super::systems::probe_state;
use super::target::plan::Plan;
use super::target::realisations;
use crate::closure::backend;
use crate::closure::solver::Solver;
use crate::closure::stepper::Capacity;
use crate::closure::system::System;
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::config::optimizer::OptimizerConfig;
use crate::engine::{Engine, Workload};
use crate::gpu::Shader;
use crate::study::case::Scope;
use crate::study::timing::{Probe, step_seconds};
use crate::{Monitor, Result};

/// An iteration costs about this many forward solves.
const SOLVES_PER_ITERATION: usize = 12;

/// One of the problem's solvers, as a rank runs it.
struct Job {
    name: &'static str,
    system: System,
    members: usize,
    adjoints: usize,
    /// Of the whole batch, in a whole run.
    steps: usize,
}

fn jobs(config: &ClosureConfig, optimizer: &OptimizerConfig, ranks: usize) -> Vec<Job> {
    let mut jobs = vec![Job {
        name: "les",
        system: config.bare_les(config.provisional_model()),
        members: config.windows.counts[0].div_ceil(ranks),
        adjoints: config.functionals.len(),
        steps: config.steps * SOLVES_PER_ITERATION * optimizer.max_iterations.clamp(1, 50),
    }];
    if let TargetConfig::Dns(keys) = &config.target {
        let plan = Plan::of_windows(config, Scope::Everything);
        let count = realisations(config, keys, &plan).len();
        let steps = (keys.spin_up + plan.total_steps() / count) * keys.stride;
        jobs.push(Job {
            name: "dns",
            system: config.bare_dns(keys),
            members: count.div_ceil(ranks),
            adjoints: 0,
            steps,
        });
    }
    jobs
}

/// Below 128² points in a batch, a step on the CPU is over before a card has launched its kernels.
pub fn workload(config: &ClosureConfig, ranks: usize) -> Workload {
    let mut grids = vec![("les.grid", config.grid)];
    let mut points = config.grid.pow(2) * config.windows.counts[0].div_ceil(ranks);
    if let TargetConfig::Dns(keys) = &config.target {
        grids.push(("dns.grid", keys.grid));
        points = points.max(keys.grid.pow(2));
    }
    Workload { grids, may_gain_from_gpu: points >= 128 * 128, ..Workload::default() }
}

/// Each fails on a device that cannot do the job.
pub fn probes<'a>(
    config: &ClosureConfig,
    optimizer: &OptimizerConfig,
    ranks: usize,
    monitor: &'a dyn Monitor,
) -> Vec<Probe<'a>> {
    let probe = |Job { system, members, adjoints, steps, .. }| Probe {
        shape: format!(
            "{:?}",
            (
                system.grid,
                system.cutoff,
                system
                    .program()
                    .map(|program| (program.forward.transforms(), program.forward.graph.size()))
                    .ok(),
                members,
                adjoints
            )
        ),
        steps,
        step_seconds: Box::new(move |engine: &Engine| {
            backend::footprint(engine, &system, adjoints)?;
            let batch = members.min(backend::footprint(engine, &system, 0)?.members);
            let seconds = step_seconds(
                &mut Solver::new(engine, system.clone(), monitor),
                &probe_state(&system),
                batch,
            )?;
            Ok(seconds * members as f64 / batch as f64)
        }),
    };
    jobs(config, optimizer, ranks).into_iter().map(probe).collect()
}

/// Each with the solver that it belongs to.
pub fn shaders(
    config: &ClosureConfig,
    optimizer: &OptimizerConfig,
    engine: &Engine,
) -> Result<Vec<(&'static str, Shader)>> {
    let mut all = Vec::new();
    for Job { name, system, members, adjoints, .. } in jobs(config, optimizer, 1) {
        all.extend(
            backend::shaders(
                engine,
                &system,
                Capacity { members, adjoints, adjoint: optimizer.adjoint, ..Capacity::default() },
            )?
            .into_iter()
            .map(|shader| (name, shader)),
        );
    }
    Ok(all)
}
