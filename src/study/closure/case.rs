//! The closure problem, as the jobs see it.

use super::judging::{comparison, correction, scoring};
use super::setup::{Setup, constraint_tolerance, line_search};
use super::{control, estimate, systems};
use crate::closure::calibration::mean_target;
use crate::closure::functional::{Functional, Integral};
use crate::closure::model::ClosureModel;
use crate::closure::problem::{ClosureProblem, Window, assess};
use crate::closure::solver::Solver;
use crate::config::closure::ClosureConfig;
use crate::config::closure_file::ClosureFile;
use crate::config::optimizer::OptimizerConfig;
use crate::engine::Engine;
use crate::numeric::largest_magnitude;
use crate::numeric::mean_of;
use crate::optimize::minibatch::Sampled;
use crate::optimize::{Bounding, Problem, Settings, StopReason, Values};
use crate::report::figure::Figure;
use crate::study::case::{Case, usual_direction};
use crate::study::context::Context;
use crate::study::results::{Control, Results};
use crate::study::scorecard::Scorecard;
use crate::team::{from_leader, own};
use crate::{Error, Precision, Result};

/// When the control is near zero, trial steps are sized by this share of a typical closure.
const WEAK_CLOSURE: f64 = 0.1;
/// With more points, projecting onto the bounds would take longer than a solve.
const MOST_PROJECTED_POINTS: usize = 300;

pub struct ClosureCase<'a> {
    config: &'a ClosureConfig,
    setup: &'a Setup,
    context: &'a Context<'a>,
    model: ClosureModel,
    problem: ClosureProblem<'a>,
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
        let mut problem = ClosureProblem {
            solver: Solver::new(
                engine,
                systems::les_system(config, model.clone(), context.monitor)?,
                context.monitor,
            ),
            windows: setup.target.training().into(),
            functionals: config.functionals.clone(),
            adjoint: optimizer.adjoint,
            team: context.team,
            recorded: None,
            differentiated: None,
        };
        let solved = [setup.target.training(), setup.target.validation()]
            .into_iter()
            .flat_map(|windows| own(context.team, windows));
        problem.solver.keep_targets(solved.map(|window| window.reference.as_slice()));
        Ok(Self { config, setup, context, model, problem })
    }

    /// The scorecard and its figures, if the configuration asks for them.
    pub fn score(&mut self, control: &[f64], label: &str) -> Result<Option<(Scorecard, Vec<Figure>)>> {
        // The free runs can then use the memory of the stored states.
        self.problem.solver.release();
        let scorecard = |score| {
            scoring::scorecard(
                self.config,
                score,
                self.setup,
                &mut self.problem.solver,
                control,
                label,
                self.context,
            )
        };
        self.config.score.as_ref().map(scorecard).transpose()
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
        let ClosureProblem { solver, team, .. } = &mut self.problem;
        Ok(assess(solver, *team, &[self.model.coefficients(control)], windows, functionals)?
            .remove(0)
            .unwrap_or_else(|_| vec![f64::INFINITY; functionals.len()]))
    }
}

impl Case for ClosureCase<'_> {
    fn problem(&mut self) -> &mut dyn Problem {
        &mut self.problem
    }

    fn sampled(&mut self) -> Option<&mut dyn Sampled> {
        Some(&mut self.problem)
    }

    fn steps(&self) -> usize {
        self.config.steps
    }

    /// If any term's part is given, the others' are zero.
    fn check_direction(&self, _: &Settings, initial: &[f64]) -> Result<Vec<f64>> {
        let (terms, monitor) = (&self.config.terms.list, self.problem.solver.monitor);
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
        Ok(self.targets_on(&self.problem.windows))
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
        if self.problem.windows.len() == 1 {
            self.context.monitor.warn(
                "a closure that is trained on one window is likely to overfit it; raise windows.training",
            );
        }
        estimate::announce_iteration(&self.problem, settings, control, self.setup.target.validation().len())
    }

    fn level_changes(&mut self, control: &[f64]) -> Result<Option<Vec<f64>>> {
        let targets = self.targets()?;
        // Ranks on unlike hardware would follow different runs.
        from_leader(self.context.team, || {
            correction::level_changes(&mut self.problem, control, &targets, self.config.correction.steps)
        })
    }

    fn validate(&mut self, control: &[f64]) -> Result<Option<(Values, Vec<f64>)>> {
        let (windows, functionals) = (self.setup.target.validation(), &self.config.functionals);
        (!windows.is_empty())
            .then(|| {
                Ok((Values::from_list(self.assess(control, windows, functionals)?), self.targets_on(windows)))
            })
            .transpose()
    }

    fn usual_constraint(&mut self, control: &[f64]) -> Result<f64> {
        let windows = self.setup.target.training();
        let enstrophy = match &self.problem.differentiated {
            Some((known, enstrophy)) if known == control => *enstrophy,
            _ => self.assess(control, windows, &[Functional::Mean(Integral::Enstrophy)])?[0],
        };
        Ok(enstrophy / mean_target(windows, Integral::Enstrophy))
    }

    fn control(&self, control: &[f64]) -> Control {
        stored(self.config, &self.model, control)
    }

    fn results(&mut self, initial: &[f64], control: &[f64], _: StopReason) -> Result<Results> {
        let mut results =
            comparison::results(self.config, self.setup, &mut self.problem.solver, initial, control)?;
        match self.score(control, "learned") {
            Ok(Some((scorecard, figures))) => {
                results.scorecard = Some(scorecard);
                results.figures.splice(..0, figures);
            }
            Ok(None) => {}
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => results.scoring_error = Some(error),
        }
        Ok(results)
    }
}

/// A closure as it is written out.
pub fn stored(config: &ClosureConfig, model: &ClosureModel, values: &[f64]) -> Control {
    let bounds = config.terms.list.iter().map(|term| term.options.bounds);
    Control {
        table: control::table(model, values),
        closure: Some(ClosureFile::new(model, values, config.resolution(), bounds)),
    }
}
