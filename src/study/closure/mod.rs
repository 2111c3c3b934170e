//! The closure problem, from its configuration to its results.

mod comparison;
mod control;
mod dns;
mod estimate;
mod fields;
mod outputs;
mod series;
mod simulate;
mod target;

use serde::{Deserialize, Serialize};

use self::target::{Plan, Target};
use super::Context;
use super::case::{Case, Scope};
use super::results::Results;
use crate::closure::basis::Basis;
use crate::closure::calibration::{calibrate, mean_target, typical_phi};
use crate::closure::functional::{Functional, Integral};
use crate::closure::problem::{ClosureProblem, Window, assess, mean_of};
use crate::closure::solver::Solver;
use crate::closure::system::{Ansatz, Model};
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::config::optimizer::OptimizerConfig;
use crate::engine::{Engine, Workload};
use crate::io::csv_out::Columns;
use crate::optimize::{Bounding, LineSearch, Problem, Settings, StopReason, Values};
use crate::team::from_leader;
use crate::{Precision, Result};

pub use estimate::dns_step_seconds;
pub use simulate::simulate;

/// Beyond this many eddy turnover times in a window, J has many local minima.
const ROUGH_TURNOVERS: f64 = 10.0;
/// When the control is near zero, trial steps are sized by this share of a typical Leith closure.
const WEAK_CLOSURE: f64 = 0.1;
/// With more points, projecting onto `control.min` would take longer than a solve.
const MOST_PROJECTED_POINTS: usize = 256;

/// What is fixed before the first iteration.
#[derive(Serialize, Deserialize)]
pub struct Setup {
    target: Target,
    pub s_max: f64,
    initial: Vec<f64>,
    /// Leith's constant, if it was the initial guess.
    leith: Option<f64>,
    /// Whether that constant is only the nearest to a root.
    #[serde(default)]
    is_uncalibrated: bool,
}

pub struct ClosureCase<'a> {
    config: &'a ClosureConfig,
    setup: &'a Setup,
    ansatz: Ansatz,
    bounds: [Option<f64>; 2],
    problem: ClosureProblem<'a>,
}

/// Below about 256² points in a batch, dispatches cost a GPU more than it gains.
pub fn workload(config: &ClosureConfig, ranks: usize) -> Workload {
    let mut grids = vec![("les.grid", config.grid)];
    if let TargetConfig::Dns { grid, .. } = config.target {
        grids.push(("dns.grid", grid));
    }
    Workload {
        grids,
        gains_from_gpu: config.grid.pow(2) * config.windows.counts[0].div_ceil(ranks) >= 256 * 256,
        ..Workload::default()
    }
}

/// A window spans T / t_e = T √([E] / 8π²) turnover times.
fn line_search(config: &ClosureConfig, training: &[Window]) -> LineSearch {
    let turnovers =
        config.steps as f64 * config.dt * (mean_target(training, Integral::Enstrophy) / 8.0).sqrt()
            / std::f64::consts::PI;
    if turnovers > ROUGH_TURNOVERS { LineSearch::Wide } else { LineSearch::Local }
}

/// How closely a constraint can be held, given the round-off that chaos amplifies.
fn constraint_tolerance(precision: Precision, line_search: LineSearch) -> f64 {
    match (precision, line_search) {
        (Precision::F64, _) => 1e-9,
        (Precision::F32, LineSearch::Local) => 1e-5,
        (Precision::F32, _) => 1e-4,
    }
}

impl Setup {
    pub fn compute(
        config: &ClosureConfig,
        optimizer: &OptimizerConfig,
        engine: &Engine,
        context: &Context,
        scope: Scope,
    ) -> Result<Self> {
        let plan = Plan::of_windows(config, scope);
        estimate::announce(config, &plan, config.functionals.len(), engine, context)?;
        let given = config
            .initial_control
            .as_ref()
            .map(|profile| control::initial(profile, config, context.monitor))
            .transpose()?;
        let target = from_leader(context.team, || Target::build(config, &plan, engine, context))?;
        let training = &target.windows[0];
        let largest_s = training.iter().map(|window| window.statistics.largest_s).fold(0.0, f64::max);
        // Round-off leaves a trace of the modes beyond the cutoff.
        let trace = 1e-24 * target.end[0].enstrophy();
        if training.iter().any(|window| window.target.mean(Integral::Enstrophy) <= trace) {
            crate::error::refuse!(
                "the filtered target is at rest; give dns.initial or flow.forcing some modes within les.cutoff"
            );
        }
        // A stored closure brings its own s_max, without which its σ would mean something else.
        let s_max = config.s_max.or(given.as_ref().and_then(|given| given.s_max)).unwrap_or(2.0 * largest_s);
        let ansatz = Ansatz::new(config.cutoff, config.nu0, s_max);
        if ansatz.scale(s_max) < 2.0 * config.nu0 {
            context.monitor.warn(&format!(
                "control.nu0 = {} outweighs η³√s at every s, so a constant φ is not Leith's closure; ν₀ is a viscosity, so give it in the flow's units, or set it to 0",
                config.nu0
            ));
        }
        if let Some(given) = given {
            return Ok(Self { initial: given.phi, target, s_max, leith: None, is_uncalibrated: false });
        }

        let model = Model::Tabulated(ansatz);
        let mut solver =
            Solver::new(engine, fields::les_system(config, model, context.monitor)?, context.monitor);
        let tolerance = optimizer
            .constraint_tolerance
            .unwrap_or(constraint_tolerance(engine.precision, line_search(config, training)));
        let leith =
            calibrate(&mut solver, context.team, training, typical_phi(&ansatz, training), tolerance)?;
        let is_uncalibrated = leith.residual.abs() > tolerance;
        if is_uncalibrated {
            let message = format!(
                "no positive Leith constant gives the target's mean enstrophy; starting from the nearest, φ = {:.4e}, which is {:+.3} % off",
                leith.phi,
                100.0 * leith.residual
            );
            context.monitor.warn(&message);
        } else {
            context
                .monitor
                .note(&format!("Leith's closure holds the mean enstrophy with φ = {:.4e}", leith.phi));
        }
        Ok(Self {
            initial: vec![leith.phi; config.points],
            target,
            s_max,
            leith: Some(leith.phi),
            is_uncalibrated,
        })
    }
}

impl<'a> ClosureCase<'a> {
    pub fn new(
        config: &'a ClosureConfig,
        optimizer: &OptimizerConfig,
        setup: &'a Setup,
        engine: &Engine,
        context: &'a Context<'a>,
    ) -> Result<Self> {
        let ansatz = Ansatz::new(config.cutoff, config.nu0, setup.s_max);
        let problem = ClosureProblem {
            solver: Solver::new(
                engine,
                fields::les_system(config, Model::Tabulated(ansatz), context.monitor)?,
                context.monitor,
            ),
            basis: Basis::new(config.points, config.sobolev, optimizer.bounds),
            windows: setup.target.windows[0].as_slice().into(),
            functionals: config.functionals.clone(),
            adjoint: optimizer.adjoint,
            team: context.team,
            recorded: None,
            differentiated: None,
        };
        Ok(Self { config, setup, ansatz, bounds: optimizer.bounds, problem })
    }

    fn targets_on(&self, windows: &[Window]) -> Vec<f64> {
        let own_values = |window: &Window| {
            self.config.functionals[1..]
                .iter()
                .map(|functional| functional.evaluate(&window.target, &window.target).0)
                .collect()
        };
        mean_of(windows.iter().map(own_values).collect::<Vec<Vec<f64>>>().iter())
    }

    /// Infinite after a blow-up.
    fn assess(
        &mut self,
        control: &[f64],
        windows: &[Window],
        functionals: &[Functional],
    ) -> Result<Vec<f64>> {
        let ClosureProblem { solver, basis, team, .. } = &mut self.problem;
        Ok(assess(solver, *team, &[basis.table(control)], windows, functionals)?
            .remove(0)
            .unwrap_or_else(|_| vec![f64::INFINITY; functionals.len()]))
    }
}

impl Case for ClosureCase<'_> {
    fn problem(&mut self) -> &mut dyn Problem {
        &mut self.problem
    }

    fn steps(&self) -> usize {
        self.config.steps
    }

    fn abscissae(&self) -> Vec<f64> {
        self.problem.basis.points.clone()
    }

    fn initial(&self) -> Vec<f64> {
        self.setup.initial.clone()
    }

    fn targets(&mut self) -> Result<Vec<f64>> {
        Ok(self.targets_on(&self.problem.windows))
    }

    fn adapt(&self, settings: &mut Settings, precision: Precision) -> Result<()> {
        settings.line_search = line_search(self.config, &self.problem.windows);
        settings.constraint_tolerance = constraint_tolerance(precision, settings.line_search);
        settings.control_scale = WEAK_CLOSURE * typical_phi(&self.ansatz, &self.problem.windows);
        [settings.lower_bound, settings.upper_bound] = self.bounds;
        if self.config.points <= MOST_PROJECTED_POINTS {
            settings.bounding = Bounding::Project;
        }
        Ok(())
    }

    fn announce_iteration(&self, settings: &Settings, control: &[f64]) -> Result<()> {
        estimate::announce_iteration(&self.problem, settings, control, self.setup.target.windows[1].len())
    }

    fn validate(&mut self, control: &[f64]) -> Result<Option<(Values, Vec<f64>)>> {
        let (windows, functionals) = (&self.setup.target.windows[1], &self.config.functionals);
        (!windows.is_empty())
            .then(|| {
                Ok((Values::from_list(self.assess(control, windows, functionals)?), self.targets_on(windows)))
            })
            .transpose()
    }

    fn usual_constraint(&mut self, control: &[f64]) -> Result<f64> {
        let windows = &self.setup.target.windows[0];
        let enstrophy = match &self.problem.differentiated {
            Some((known, enstrophy)) if known == control => *enstrophy,
            _ => self.assess(control, windows, &[Functional::Mean(Integral::Enstrophy)])?[0],
        };
        Ok(enstrophy / mean_target(windows, Integral::Enstrophy))
    }

    fn control_table(&self, control: &[f64]) -> Columns {
        control::table(&self.ansatz, &self.problem.basis.points, control)
    }

    fn results(&mut self, initial: &[f64], control: &[f64], _: StopReason) -> Result<Results> {
        comparison::results(self, initial, control)
    }
}
