//! A forward run of the LES with a given closure.

use std::path::Path;

use super::comparison::{against, warn_if_untrained};
use super::control::{self, Stored};
use super::outputs::{Scene, Shown};
use super::target::{Plan, Target};
use super::{Setup, estimate, fields};
use crate::Result;
use crate::closure::basis::{Basis, chebyshev_points};
use crate::closure::solver::Solver;
use crate::closure::system::{Ansatz, Model};
use crate::closure::trajectory::{Closure, Recording, Trajectory};
use crate::config::closure::ClosureConfig;
use crate::config::optimizer::OptimizerConfig;
use crate::engine::Engine;
use crate::study::Context;
use crate::study::case::Scope;
use crate::study::results::Simulated;

/// From the summary that lies beside a run's control.csv.
fn largest_s_in_training(control: &Path) -> Option<f64> {
    let summary: serde_json::Value =
        serde_json::from_slice(&std::fs::read(control.with_file_name("summary.json")).ok()?).ok()?;
    summary.get("stop_reason").and(summary["closure"]["largest_s"].as_f64())
}

pub fn simulate(
    config: &ClosureConfig,
    optimizer: &OptimizerConfig,
    file: Option<&Path>,
    engine: &Engine,
    context: &Context,
) -> Result<Simulated> {
    let (monitor, steps) = (context.monitor, config.simulate.steps);
    let plan = Plan::single(config, if config.simulate.with_dns { steps } else { 0 });
    estimate::announce(config, &plan, 0, engine, context)?;
    let (phi, s_max, leith) = match (file, &config.initial_control, config.s_max) {
        (Some(file), ..) => {
            let stored = Stored::read(file, monitor)?;
            stored.require_ansatz(&Ansatz::new(config.cutoff, config.nu0, stored.s_max))?;
            (stored.at(&chebyshev_points(stored.points()), stored.s_max, monitor)?, stored.s_max, None)
        }
        (None, Some(profile), Some(s_max)) => (control::initial(profile, config, monitor)?.phi, s_max, None),
        _ => Setup::compute(config, optimizer, engine, context, Scope::Training)
            .map(|setup| (setup.initial, setup.s_max, setup.leith.filter(|_| !setup.is_uncalibrated)))?,
    };
    let phi = crate::numeric::clamped(optimizer.bounds, phi);
    let target = Target::build(config, &plan, engine, context)?;
    let window = &target.windows[0][0];

    let (ansatz, basis) = (
        Ansatz::new(config.cutoff, config.nu0, s_max),
        Basis::new(phi.len(), config.sobolev, optimizer.bounds),
    );
    let (table, mut solver) = (
        basis.table(&phi),
        Solver::new(engine, fields::les_system(config, Model::Tabulated(ansatz), monitor)?, monitor),
    );
    if config.simulate.snapshots > steps {
        monitor.note(&format!("there are only {steps} steps, so simulate.snapshots keeps that many fields"));
    }
    let recording =
        Recording { steps, statistics_grid: Some(config.grid), snapshots: config.simulate.snapshots };
    let reference = if config.simulate.with_dns { &window.reference[..] } else { &[] };
    let mut trajectory = Trajectory::start(&solver, window.initial.clone(), recording);
    trajectory.run(&mut solver, Closure::Fixed(&table), recording, reference, |trajectory| {
        monitor.progress("LES", trajectory.steps(), steps, "");
        Ok(())
    })?;
    trajectory.require_stable(&solver, 0.0)?;
    warn_if_untrained(
        &trajectory.statistics,
        file.and_then(largest_s_in_training).unwrap_or(s_max),
        "this run",
        monitor,
    );

    let misfit = config
        .simulate
        .with_dns
        .then(|| config.functionals[0].evaluate(&against(&trajectory, window), &window.target).0);
    let snapshots =
        (0..).map_while(|number| recording.snapshot_step(number)).zip(&trajectory.snapshots).collect();
    let scene = Scene {
        config,
        ansatz,
        basis: &basis,
        control: &phi,
        leith,
        usage: &trajectory.statistics,
        target: config.simulate.with_dns.then_some(&target),
        model: Shown::own("LES", &trajectory, None),
        guess: None,
        snapshots,
    };
    Ok(Simulated {
        duration: steps as f64 * config.dt,
        misfit,
        control: control::table(&ansatz, &basis.points, &phi),
        results: scene.results(),
    })
}
