//! A forward run of the LES with a given closure.

use std::cell::{OnceCell, RefCell};
use std::path::Path;

use super::case::stored;
use super::control::bounded;
use super::describing::a_priori::APriori;
use super::describing::flows::PlottedFlow;
use super::describing::jets::{History, hovmoller};
use super::describing::outputs::ClosureOutputs;
use super::judging::comparison::{against, warn_if_untrained};
use super::setup::{Given, Setup};
use super::target::Target;
use super::target::plan::Plan;
use super::{estimate, systems};
use crate::closure::climate::zonal_modes;
use crate::closure::functional::Functional;
use crate::closure::long_run::Closure;
use crate::closure::measure::Measure;
use crate::closure::solver::{Solver, TargetFields};
use crate::closure::subgrid::Subgrid;
use crate::closure::trajectory::{Recording, SnapshotSink, Trajectory};
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::config::optimizer::OptimizerConfig;
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::netcdf_out::Spool;
use crate::report::figure::Role;
use crate::spectral::Spectrum;
use crate::study::case::Scope;
use crate::study::context::Context;
use crate::study::results::Simulated;
use crate::{Result, Silent};
use num_complex::Complex64;

/// What is kept of one flow's snapshots.
struct Kept<'a> {
    config: &'a ClosureConfig,
    fields: Spool,
    /// On a β-plane.
    zonal: RefCell<Vec<Vec<Complex64>>>,
}

impl<'a> Kept<'a> {
    fn new(config: &'a ClosureConfig, out: &Path) -> Result<Self> {
        Ok(Self { config, fields: Spool::new(out)?, zonal: RefCell::default() })
    }

    fn push(&self, state: &Spectrum) -> Result<()> {
        let physics = &self.config.physics;
        self.zonal
            .borrow_mut()
            .extend((physics.beta != 0.0).then(|| zonal_modes(&physics.vorticity(state, 0))));
        self.fields.push(state.fields(self.config.grid))
    }
}

/// For unfiltered states with so many `modes`.
fn subgrid_of(config: &ClosureConfig, modes: usize) -> Result<Subgrid> {
    match &config.target {
        TargetConfig::Dns(keys) => {
            systems::subgrid(config, systems::forced(config, config.bare_dns(keys), &Silent)?)
        }
        TargetConfig::Series { .. } if modes > config.grid / 2 => systems::subgrid_of_series(config, modes),
        TargetConfig::Series { .. } => refuse!(
            "simulate.subgrid_forcing: the series is no finer than les.grid, so it has no subgrid scales; give the unfiltered fields"
        ),
    }
}

/// From the summary of the run in `folder`.
fn largest_s_in_training(folder: &Path) -> Option<f64> {
    let summary: serde_json::Value =
        serde_json::from_slice(&std::fs::read(folder.join("summary.json")).ok()?).ok()?;
    summary.get("stop_reason").and(summary["closure"]["largest_s"].as_f64())
}

/// `origin` is the folder that the closure was read from. The snapshots wait on the disk of `out`.
pub fn simulate(
    config: &ClosureConfig,
    optimizer: &OptimizerConfig,
    origin: Option<&Path>,
    out: &Path,
    engine: &Engine,
    context: &Context,
) -> Result<Simulated> {
    let (monitor, steps) = (context.monitor, config.simulate.steps);
    let (count, with_dns) = (config.simulate.snapshots, config.simulate.with_dns);
    if !config.extra_flows.is_empty() {
        monitor.note("this simulates [flow] alone, and none of [[extra_flow]]");
    }
    let [own, target_fields] = [Kept::new(config, out)?, Kept::new(config, out)?];
    let [keep_own, keep_target] = [&own, &target_fields].map(|kept| move |state: &Spectrum| kept.push(state));
    let (forcings, subgrid) = (Spool::new(out)?, OnceCell::new());
    let keep_forcing = |state: &Spectrum| {
        let subgrid =
            subgrid.get_or_init(|| subgrid_of(config, state.cutoff())).as_ref().map_err(Clone::clone)?;
        forcings.push(subgrid.forcing(state)?.fields(config.grid))
    };
    let unfiltered = config.simulate.with_subgrid.then_some(&keep_forcing as _);
    let plan = Plan {
        sink: with_dns.then_some(SnapshotSink { count, receive: &keep_target, unfiltered }),
        ..Plan::single(config, if with_dns { steps } else { 0 })
    };
    estimate::announce(config, &plan, 0, engine, context)?;
    let given = Given::read(config, monitor)?;
    let calibrated = (!given.is_complete(config))
        .then(|| Setup::compute(config, optimizer, engine, context, Scope::Training))
        .transpose()?
        .map(|setup| {
            (setup.model(config), setup.s_max, setup.initial, setup.leith.filter(|_| !setup.is_uncalibrated))
        });
    let target = Target::build(config, &plan, engine, context)?;
    let window = &target.training()[0];
    let (model, s_max, control, leith) = calibrated.unwrap_or_else(|| {
        let s_max = given.s_max.unwrap_or(1.0);
        let model = config.model(&config.setting(s_max, target.vorticity(config)));
        let control = given.control(&model);
        (model, s_max, control, None)
    });
    let control = bounded(&model, control, monitor);

    if config.simulate.snapshots > steps {
        monitor.note(&format!("there are only {steps} steps, so simulate.snapshots keeps that many fields"));
    }
    let mut solver = Solver::new(engine, systems::les_system(config, model.clone(), monitor)?, monitor);
    let recording = Recording { steps, statistics_grid: Some(config.grid), snapshot_every: None };
    let sink = SnapshotSink { count, receive: &keep_own, unfiltered: None };
    let mut trajectory = Trajectory::start(&solver, window.initial.clone(), window.clock(), recording);
    Trajectory::run_together(
        std::slice::from_mut(&mut trajectory),
        &mut solver,
        &Closure::fixed(model.coefficients(&control)),
        recording,
        TargetFields { every: plan.compared_every.unwrap_or(0), ..window.reference() },
        Some(sink),
        |all| {
            monitor.progress("LES", all[0].steps(), steps, "");
            Ok(())
        },
    )?;
    trajectory.require_stable(&solver, 0.0)?;
    if model.eddy_viscosity().is_some() {
        let largest = origin.and_then(largest_s_in_training).unwrap_or(s_max);
        warn_if_untrained(&trajectory.statistics, largest, "this run", monitor);
    }

    let misfit = config.simulate.with_dns.then(|| {
        let functional = plan.compared_every.map_or(config.functionals[0].functional, Functional::Vorticity);
        Measure { functional, ..config.functionals[0] }
            .evaluate(&against(&solver.system, &trajectory, window), &window.target)
            .0
    });
    let outputs = ClosureOutputs {
        config,
        model: &model,
        control: &control,
        leith,
        usage: &trajectory.statistics,
        a_priori: APriori::of(&solver.system, &control, &target)?,
        target: config.simulate.with_dns.then_some(&target),
        flow: PlottedFlow::own("LES", &solver.system, &trajectory, None),
        guess: None,
    };
    let (mut results, times) =
        (outputs.results(), sink.steps(steps).map(|step| step as f64 * config.dt).collect());
    if config.physics.beta != 0.0 {
        let (truth, own) = (target_fields.zonal.take(), own.zonal.take());
        let interval = steps as f64 * config.dt / (own.len() - 1) as f64;
        let histories = [
            History { label: "filtered DNS", role: Role::Truth, modes: &truth },
            History { label: "LES", role: Role::Own(0), modes: &own },
        ];
        results.figures.push(hovmoller(
            "hovmoller",
            "at the times of simulate.snapshots",
            &config.physics,
            interval,
            &histories,
        ));
    }
    let is_potential = config.physics.is_stratified();
    let fields = [
        ("snapshots", if is_potential { "LES potential vorticity" } else { "LES vorticity" }, own.fields),
        (
            "target_snapshots",
            if is_potential {
                "filtered target's potential vorticity"
            } else {
                "filtered target's vorticity"
            },
            target_fields.fields,
        ),
        ("target_subgrid_snapshots", "true subgrid forcing", forcings),
    ];
    results.fields.snapshots(
        times,
        fields
            .into_iter()
            .take(1 + usize::from(with_dns) + usize::from(config.simulate.with_subgrid))
            .collect(),
    );
    Ok(Simulated {
        duration: steps as f64 * config.dt,
        misfit,
        control: stored(config, &model, &control),
        results,
    })
}
