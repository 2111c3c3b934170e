//! From a configuration to a problem that is ready to be solved.

use super::case::{Case, Scope};
use super::closure::{self, ClosureCase};
use super::context::Context;
use super::heat::HeatCase;
use crate::Result;
use crate::config::optimizer::Level;
use crate::config::{Config, ProblemConfig};
use crate::engine::Engine;
use crate::optimize::{Problem, Settings};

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
            closure.untrainable.clone().map_or(Ok(()), Err)?;
            let setup = closure::Setup::compute(closure, &config.optimizer, engine, context, scope)?;
            setup.name_empty_bands(closure, &config.optimizer, context.monitor).map(|()| Some(setup))
        }
    }
}

pub struct Prepared<'a> {
    pub case: Box<dyn Case + 'a>,
    pub settings: Settings,
    /// Within the bounds.
    pub initial: Vec<f64>,
}

impl<'a> Prepared<'a> {
    /// `levels` are those that a resumed run has fixed.
    pub fn new(
        config: &'a Config,
        setup: Option<&'a closure::Setup>,
        engine: &Engine,
        context: &'a Context<'a>,
        scope: Scope,
        levels: Option<Vec<Option<f64>>>,
    ) -> Result<Self> {
        let optimizer = &config.optimizer;
        let mut case: Box<dyn Case> = match (&config.problem, setup) {
            (ProblemConfig::Heat(heat), _) => {
                Box::new(HeatCase::new(heat, optimizer, engine, context.monitor, Some(scope))?)
            }
            (ProblemConfig::Closure(closure), Some(setup)) => {
                Box::new(ClosureCase::new(closure, optimizer, setup, engine, context)?)
            }
            (ProblemConfig::Closure(_), None) => unreachable!("a closure is always set up"),
        };
        let mut settings = Settings::new(Vec::new());
        (settings.method, settings.enforcement) = (optimizer.method, optimizer.enforcement);
        (settings.max_iterations, settings.tolerance) = (optimizer.max_iterations, optimizer.tolerance);
        settings.gradient_tolerance = optimizer.gradient_tolerance;
        if optimizer.constraints.is_empty() {
            settings.enforcement = crate::optimize::Enforcement::Retract;
        }
        case.adapt(&mut settings, engine.precision)?;
        settings.line_search = optimizer.line_search.unwrap_or(settings.line_search);
        settings.constraint_tolerance =
            optimizer.constraint_tolerance.unwrap_or(settings.constraint_tolerance);

        let initial = settings.clipped(case.initial());
        let fixed = |index: usize| levels.as_ref().and_then(|levels| levels[index]);
        let needs = |level: Level| {
            optimizer
                .constraints
                .iter()
                .enumerate()
                .any(|(index, named)| named.level == level && fixed(index).is_none())
        };
        let in_target = if needs(Level::Target) { case.targets()? } else { Vec::new() };
        // The optimiser begins with the same solve, and finds it stored.
        let at_initial = match needs(Level::Initial) {
            true => {
                case.problem()
                    .evaluate_and_store(&initial)
                    .unwrap_or_else(|| case.problem().evaluate(&initial))?
                    .constraints
            }
            false => Vec::new(),
        };
        for (index, constraint) in optimizer.constraints.iter().enumerate() {
            settings.constraints.push((constraint.with_level)(match (fixed(index), constraint.level) {
                (Some(level), _) | (_, Level::Number(level)) => level,
                (_, Level::Initial) => at_initial[index],
                (_, Level::Target) => in_target[index],
            }));
        }
        Ok(Self { case, settings, initial })
    }

    /// Does some `work` with derivatives from about so many `windows`, or with `None` from all.
    pub fn thinned<T>(
        &mut self,
        windows: Option<usize>,
        work: impl FnOnce(&mut dyn Problem, &Settings) -> Result<T>,
    ) -> Result<T> {
        let Some(problem) = self.case.sampled() else { return work(self.case.problem(), &self.settings) };
        problem.thin(windows);
        let outcome = work(problem, &self.settings);
        problem.thin(None);
        outcome
    }
}
