//! The closure problem, as the jobs see it.

use super::judging::{comparison, correction, scoring};
use super::setup::{Setup, constraint_tolerance, line_search};
use super::target::Target;
use super::{control, estimate, systems};
use crate::closure::calibration::mean_target;
use crate::closure::flows::{ENOUGH_WINDOWS, Flows};
use crate::closure::functional::{Functional, Integral};
use crate::closure::measure::Measure;
use crate::closure::model::ClosureModel;
use crate::closure::problem::{ClosureProblem, Window, assess, in_target};
use crate::closure::solver::Solver;
use crate::config::closure::ClosureConfig;
use crate::config::closure_file::ClosureFile;
use crate::config::optimizer::OptimizerConfig;
use crate::engine::Engine;
use crate::numeric::largest_magnitude;
use crate::optimize::minibatch::Sampled;
use crate::optimize::{Bounding, Problem, Settings, StopReason, Values};
use crate::report::figure::Figure;
use crate::study::case::{Case, usual_direction};
use crate::study::context::Context;
use crate::study::results::{Control, Results};
use crate::study::scorecard::Scorecard;
use crate::study::summary::FlowSummary;
use crate::team::{from_leader, own};
use crate::{Alone, Error, Precision, Result, Team};

/// When the control is near zero, trial steps are sized by this share of a typical closure.
const WEAK_CLOSURE: f64 = 0.1;
/// With more points, projecting onto the bounds would take longer than a solve.
const MOST_PROJECTED_POINTS: usize = 300;

pub struct ClosureCase<'a> {
    config: &'a ClosureConfig,
    setup: &'a Setup,
    context: &'a Context<'a>,
    model: ClosureModel,
    flows: Flows<'a>,
}

impl<'a> ClosureCase<'a> {
    pub fn new(
        config: &'a ClosureConfig,
        optimizer: &OptimizerConfig,
        setup: &'a Setup,
        engine: &Engine,
        context: &'a Context<'a>,
    ) -> Result<Self> {
        let model = setup.model(config);
        let engine = Engine { memory: engine.memory / config.flows().count() as u64, ..engine.clone() };
        let problem = |(flow, target): (&ClosureConfig, &'a Target)| {
            let mut solver = Solver::new(
                &engine,
                systems::les_system(flow, model.clone(), context.monitor)?,
                context.monitor,
            );
            let solved = [target.training(), target.validation()]
                .into_iter()
                .flat_map(|windows| own(context.team, windows));
            solver.keep_targets(solved.map(|window| window.reference.as_slice()));
            Ok(ClosureProblem {
                solver,
                windows: target.training().into(),
                functionals: config.functionals.clone(),
                adjoint: optimizer.adjoint,
                team: context.team,
                recorded: None,
                differentiated: None,
            })
        };
        let flows = Flows::new(config.flows().zip(setup.targets()).map(problem).collect::<Result<_>>()?);
        Ok(Self { config, setup, context, model, flows })
    }

    /// The scorecard on the `flow` with this number and its figures, if the configuration asks for them.
    pub fn score(
        &mut self,
        flow: usize,
        control: &[f64],
        label: &str,
    ) -> Result<Option<(Scorecard, Vec<Figure>)>> {
        // The free runs can then use the memory of the stored states.
        self.flows.problems.iter_mut().for_each(|problem| problem.solver.release());
        let Some((config, target)) = self.config.flows().zip(self.setup.targets()).nth(flow) else {
            return Ok(None);
        };
        let solver = &mut self.flows.problems[flow].solver;
        let scorecard = |score| {
            scoring::scorecard(
                config,
                score,
                (target, self.setup.s_max),
                solver,
                control,
                label,
                self.context,
            )
        };
        config.score.as_ref().map(scorecard).transpose()
    }

    /// How the `control` does on each flow, if there are several. The first one's scorecard is the job's own.
    pub fn flow_summaries(&mut self, control: &[f64], label: &str) -> Result<Vec<FlowSummary>> {
        let targets = self.setup.targets();
        let extra = self.config.extra_flows.iter().map(|flow| flow.name.as_str());
        let names = (extra.len() > 0).then_some("flow 1").into_iter().chain(extra);
        let summary = |(flow, (name, target)): (usize, (&str, &Target))| {
            let values = self.assess(flow, &Alone, control, target.training(), &self.config.functionals)?;
            let errors = values
                .iter()
                .zip(&self.flows.targets[flow])
                .skip(1)
                .map(|(value, target)| value / target - 1.0)
                .collect();
            let scores = if flow > 0 { self.score(flow, control, label)? } else { None };
            Ok(FlowSummary {
                name: name.into(),
                objective: values[0],
                errors,
                scorecard: scores.map(|(scorecard, _)| scorecard),
            })
        };
        names.zip(targets).enumerate().map(summary).collect()
    }

    /// Infinite after a blow-up.
    fn assess(
        &mut self,
        flow: usize,
        team: &dyn Team,
        control: &[f64],
        windows: &[Window],
        functionals: &[Measure],
    ) -> Result<Vec<f64>> {
        let solver = &mut self.flows.problems[flow].solver;
        Ok(assess(solver, team, &[self.model.coefficients(control)], windows, functionals)?
            .remove(0)
            .unwrap_or_else(|_| vec![f64::INFINITY; functionals.len()]))
    }
}

impl Case for ClosureCase<'_> {
    fn problem(&mut self) -> &mut dyn Problem {
        &mut self.flows
    }

    fn sampled(&mut self) -> Option<&mut dyn Sampled> {
        Some(&mut self.flows)
    }

    fn steps(&self) -> usize {
        self.config.steps
    }

    /// If any term's part is given, the others' are zero.
    fn check_direction(&self, _: &Settings, initial: &[f64]) -> Result<Vec<f64>> {
        let (terms, monitor) = (&self.config.terms.list, self.context.monitor);
        let directions = &self.config.terms.directions;
        let is_given = directions.is_some() || terms.iter().any(|term| term.direction.is_some());
        let mut values = Vec::new();
        for (index, part) in self.model.parts().iter().enumerate() {
            let size = largest_magnitude(&part.values(initial)).max(WEAK_CLOSURE * part.term.typical());
            let points = part.term.points();
            values.push(match (terms.get(index).map(|term| &term.direction), directions) {
                (Some(Some(direction)), _) => direction.at(points, monitor)?,
                (None, Some(directions)) => directions[index - terms.len()].clone(),
                _ => usual_direction(
                    if is_given { 0.0 } else { size },
                    points,
                    largest_magnitude(points).max(1.0),
                ),
            });
        }
        Ok(self.model.control(&values))
    }

    fn initial(&self) -> Vec<f64> {
        self.setup.initial.clone()
    }

    fn targets(&mut self) -> Result<Vec<f64>> {
        Ok(self.flows.targets[0][1..].to_vec())
    }

    fn adapt(&self, settings: &mut Settings, precision: Precision) -> Result<()> {
        settings.line_search = line_search(self.config, &self.setup.target);
        settings.constraint_tolerance = constraint_tolerance(precision, settings.line_search);
        settings.control_scale = WEAK_CLOSURE * self.model.typical();
        let bounds = self.model.bounds();
        let bounded = bounds.iter().filter(|pair| pair.iter().any(|bound| bound.is_finite())).count();
        settings.bounds = if bounded > 0 { bounds } else { Vec::new() };
        if bounded <= MOST_PROJECTED_POINTS {
            settings.bounding = Bounding::Project;
        }
        Ok(())
    }

    fn announce_run(&self, settings: &Settings, control: &[f64]) -> Result<()> {
        if self.flows.problems.len() * self.flows.samples() == 1 {
            self.context.monitor.warn(
                "a closure that is trained on one window is likely to overfit it; raise windows.training",
            );
        }
        estimate::announce_iteration(&self.flows, settings, control, self.setup.target.validation().len())
    }

    fn corrected(&mut self, control: &[f64], calibrated: &[usize]) -> Result<Option<Vec<f64>>> {
        let stride = self.flows.stride_for(ENOUGH_WINDOWS);
        let problem = &mut self.flows.problems[0];
        let normals = problem.differentiate_on(control, stride)?.constraints;
        // Ranks on unlike hardware would follow different runs.
        from_leader(self.context.team, || {
            correction::corrected(problem, control, calibrated, &normals, self.config.correction.steps)
        })
    }

    fn validate(&mut self, control: &[f64]) -> Result<Option<(Values, Vec<f64>)>> {
        if self.setup.target.validation().is_empty() {
            return Ok(None);
        }
        let (functionals, mut values, mut targets) = (&self.config.functionals, Vec::new(), Vec::new());
        for (flow, target) in self.setup.targets().enumerate() {
            values.push(self.assess(flow, self.context.team, control, target.validation(), functionals)?);
            targets.push(in_target(target.validation(), functionals));
        }
        Ok(Some((Values::from_list(self.flows.pooled(&values)), self.flows.pooled(&targets).split_off(1))))
    }

    fn usual_constraint(&mut self, control: &[f64]) -> Result<f64> {
        let windows = self.setup.target.training();
        let enstrophy = match &self.flows.problems[0].differentiated {
            Some((known, enstrophy)) if known == control => *enstrophy,
            _ => self.assess(
                0,
                self.context.team,
                control,
                windows,
                &[Functional::Mean(Integral::Enstrophy).into()],
            )?[0],
        };
        Ok(enstrophy / mean_target(windows, Integral::Enstrophy))
    }

    fn control(&self, control: &[f64]) -> Control {
        stored(self.config, &self.model, control)
    }

    fn results(&mut self, initial: &[f64], control: &[f64], _: StopReason) -> Result<Results> {
        let mut results = comparison::results(
            self.config,
            self.setup,
            &mut self.flows.problems[0].solver,
            initial,
            control,
        )?;
        let scored = self.score(0, control, "learned").and_then(|scores| {
            if let Some((scorecard, figures)) = scores {
                results.scorecard = Some(scorecard);
                results.figures.splice(..0, figures);
            }
            self.flow_summaries(control, "learned")
        });
        match scored {
            Ok(flows) => results.flows = flows,
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => results.scoring_error = Some(error),
        }
        Ok(results)
    }
}

/// A closure as it is written out.
pub fn stored(config: &ClosureConfig, model: &ClosureModel, values: &[f64]) -> Control {
    let bounds = config.terms.list.iter().map(|term| term.options.bounds);
    let (stratification, sponge) = (config.physics.stratification, config.truncation.sponge.as_ref());
    let closure = ClosureFile::new(model, values, bounds, config.resolution(), stratification, sponge);
    Control { table: control::table(model, values), closure: Some(closure) }
}
