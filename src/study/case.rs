//! A problem that is ready to be solved, whichever PDE it is.

use super::Context;
use super::closure::{self, ClosureCase};
use super::directory::Directory;
use super::heat::{self, HeatCase};
use super::summary::{ClosureSummary, Comparison, HeldOut};
use crate::config::optimizer::Level;
use crate::config::{Config, ProblemConfig};
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::csv_out::Columns;
use crate::io::netcdf_out::Dataset;
use crate::optimize::{Problem, Settings, Values};
use crate::report::figure::Figure;
use crate::team::from_leader;
use crate::{Precision, Result};

/// How much of the target a job needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// What J and the constraints are made of.
    Training,
    /// Also the windows that are held out, and the free run.
    Everything,
}

/// What a PDE adds to a job's folder and summary.
#[derive(Default)]
pub struct Results {
    pub series: Columns,
    pub fields: Dataset,
    pub figures: Vec<Figure>,
    pub closure: Option<ClosureSummary>,
    pub test: Option<HeldOut>,
    pub baselines: Vec<Comparison>,
}

pub trait Case {
    fn problem(&mut self) -> &mut dyn Problem;
    fn steps(&self) -> usize;
    /// Where the control is held: times, or values of σ.
    fn abscissae(&self) -> Vec<f64>;
    fn initial(&self) -> Vec<f64>;
    /// Each constrained quantity's value in the target.
    fn targets(&self) -> Vec<f64>;
    /// Fills in the settings that depend on the problem, or refuses those that do not apply.
    fn adapt(&self, settings: &mut Settings, precision: Precision) -> Result<()>;
    /// The values on the validation windows (not finite after a blow-up) and the targets there.
    fn validate(&mut self, _control: &[f64]) -> Result<Option<(Values, Vec<f64>)>> {
        Ok(None)
    }
    /// The quantity that the paper constrains, over the level that it has there. A free run
    /// follows it, to show the drift that a constraint would prevent.
    fn usual_constraint(&mut self, control: &[f64]) -> Result<f64>;
    fn control_table(&self, control: &[f64]) -> Columns;
    /// Describes the optimised `control` beside the `initial` one.
    fn results(&mut self, initial: &[f64], control: &[f64]) -> Result<Results>;
}

pub fn open_engine(config: &Config, context: &Context) -> Result<Engine> {
    let mut workload = match &config.problem {
        ProblemConfig::Heat(heat) => heat::workload(heat),
        ProblemConfig::Closure(closure) => closure::workload(closure, context.team.size()),
    };
    workload.local_rank = context.team.local_rank();
    let engine = Engine::open(&context.hardware, &workload, context.monitor)?;
    // Ranks with different tolerances would take different turns, and wait for each other for ever.
    let leaders = from_leader(context.team, || Ok(engine.precision))?;
    if leaders != engine.precision {
        refuse!(
            "this rank computes in {} but rank 0 in {leaders}; give every rank the same --precision",
            engine.precision
        );
    }
    context.monitor.note(&format!("running on {} in {}", engine.device_name(), engine.precision));
    Ok(engine)
}

/// The costly part of a case, which a run directory keeps: for the closure, the target.
pub fn set_up(
    config: &Config,
    engine: &Engine,
    context: &Context,
    scope: Scope,
) -> Result<Option<closure::Setup>> {
    match &config.problem {
        ProblemConfig::Heat(_) => Ok(None),
        ProblemConfig::Closure(closure) => {
            closure::Setup::compute(closure, &config.optimizer, engine, context, scope).map(Some)
        }
    }
}

pub struct Prepared<'a> {
    pub case: Box<dyn Case + 'a>,
    pub settings: Settings,
    /// Within the lower bound.
    pub initial: Vec<f64>,
}

impl<'a> Prepared<'a> {
    pub fn new(
        config: &'a Config,
        setup: Option<&'a closure::Setup>,
        engine: &Engine,
        context: &'a Context<'a>,
    ) -> Result<Self> {
        let optimizer = &config.optimizer;
        let mut case: Box<dyn Case> = match (&config.problem, setup) {
            (ProblemConfig::Heat(heat), _) => {
                Box::new(HeatCase::new(heat, optimizer, engine, context.monitor)?)
            }
            (ProblemConfig::Closure(closure), Some(setup)) => {
                Box::new(ClosureCase::new(closure, optimizer, setup, engine, context)?)
            }
            (ProblemConfig::Closure(_), None) => unreachable!("a closure is always set up"),
        };
        let mut settings = Settings::new(Vec::new());
        (settings.method, settings.enforcement, settings.lower_bound) =
            (optimizer.method, optimizer.enforcement, optimizer.lower_bound);
        (settings.max_iterations, settings.tolerance) = (optimizer.max_iterations, optimizer.tolerance);
        if optimizer.constraints.is_empty() {
            settings.enforcement = crate::optimize::Enforcement::Retract;
        }
        case.adapt(&mut settings, engine.precision)?;
        settings.line_search = optimizer.line_search.unwrap_or(settings.line_search);
        settings.constraint_tolerance =
            optimizer.constraint_tolerance.unwrap_or(settings.constraint_tolerance);

        let initial = settings.clipped(case.initial());
        let needs_initial = optimizer.constraints.iter().any(|constraint| constraint.level == Level::Initial);
        let at_initial =
            if needs_initial { case.problem().evaluate(&initial)?.constraints } else { Vec::new() };
        for (index, (constraint, target)) in optimizer.constraints.iter().zip(case.targets()).enumerate() {
            settings.constraints.push((constraint.with_level)(match constraint.level {
                Level::Number(level) => level,
                Level::Initial => at_initial[index],
                Level::Target => target,
            }));
        }
        Ok(Self { case, settings, initial })
    }
}

impl Results {
    /// Writes series.csv and fields.nc.
    pub fn write_data(&mut self, directory: &Directory) -> Result<()> {
        self.series.write(&directory.file("series.csv"))?;
        std::mem::take(&mut self.fields).write(&directory.file("fields.nc"))
    }
}
