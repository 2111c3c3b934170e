//! The optimiser's access to a problem: counts the solves and checks what they return.

use serde::{Deserialize, Serialize};

use super::obstacle::{Obstacle, Wall};
use super::{Bounding, Derivatives, Problem, Settings, Values};
use crate::error::refuse;
use crate::{Error, Result};

/// How many solves were made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Solves {
    /// Forward solves, without those that checkpointing repeats.
    pub forward: usize,
    /// Adjoint solves: m + 1 for each sweep.
    pub adjoint: usize,
}

/// A control with its values.
#[derive(Clone, Debug)]
pub struct Point {
    pub control: Vec<f64>,
    pub values: Values,
}

pub struct Session<'a> {
    pub problem: &'a mut dyn Problem,
    pub settings: &'a Settings,
    pub solves: Solves,
    /// Under [`Bounding::Project`], the metric of the current search.
    obstacle: Option<Obstacle>,
}

impl<'a> Session<'a> {
    pub fn new(problem: &'a mut dyn Problem, settings: &'a Settings, solves: Solves) -> Self {
        Self { problem, settings, solves, obstacle: None }
    }

    /// From now on, projects trial controls onto the bounds in the metric whose inverse is `operator`.
    pub fn project_with(&mut self, length: usize, operator: impl Fn(&dyn Problem, &[f64]) -> Vec<f64>) {
        let obstacle = || {
            Obstacle::new(Wall::bounds(self.settings, length), length, |derivative| {
                operator(self.problem, derivative)
            })
        };
        self.obstacle = self.settings.is_bounded_by(Bounding::Project).then(obstacle);
    }

    fn bounded(&self, control: Vec<f64>) -> Vec<f64> {
        self.settings.clipped(match &self.obstacle {
            Some(obstacle) => obstacle.lifted(&control).0,
            None => control,
        })
    }

    /// The point at each control, brought within its bounds, or `None` where the solution blew up.
    pub fn try_controls(&mut self, controls: Vec<Vec<f64>>) -> Result<Vec<Option<Point>>> {
        if controls.is_empty() {
            return Ok(Vec::new());
        }
        self.solves.forward += controls.len();
        let controls: Vec<Vec<f64>> = controls.into_iter().map(|control| self.bounded(control)).collect();
        let outcomes = self.problem.evaluate_batch(&controls)?;
        if outcomes.len() != controls.len() {
            refuse!("evaluate_batch must return one result for each control");
        }
        let point = |(control, outcome)| {
            let values = Values::of_trial(outcome)?;
            values.as_ref().map_or(Ok(()), |values| self.expect_constraints(values.constraints.len()))?;
            Ok(values.map(|values| Point { control, values }))
        };
        controls.into_iter().zip(outcomes).map(point).collect()
    }

    /// The point at the initial guess, where a blow-up is an error.
    pub fn first_point(&mut self, control: Vec<f64>) -> Result<Point> {
        self.solves.forward += 1;
        let values = initial_values(self.problem, &control)?;
        self.expect_constraints(values.constraints.len())?;
        Ok(Point { control, values })
    }

    pub fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        let derivatives = checked_derivatives(self.problem, control)?;
        self.expect_constraints(derivatives.constraints.len())?;
        self.solves.forward += 1;
        self.solves.adjoint += 1 + derivatives.constraints.len();
        Ok(derivatives)
    }

    pub fn is_feasible(&self, values: &Values) -> bool {
        self.settings.violation(&values.constraints) <= self.settings.constraint_tolerance
    }

    fn expect_constraints(&self, found: usize) -> Result<()> {
        let expected = self.settings.constraints.len();
        if found != expected {
            refuse!(
                "the problem returns {found} constrained quantities but the settings hold {expected} constraints; give one constraint for each"
            );
        }
        Ok(())
    }
}

pub fn initial_values(problem: &mut dyn Problem, control: &[f64]) -> Result<Values> {
    let values = problem.evaluate(control)?;
    if !values.iter().all(f64::is_finite) {
        return Err(Error::Diverged(
            "the functionals are not finite at the initial guess; start from another".into(),
        ));
    }
    Ok(values)
}

pub fn checked_derivatives(problem: &mut dyn Problem, control: &[f64]) -> Result<Derivatives> {
    let derivatives = problem.differentiate(control)?;
    for derivative in derivatives.iter() {
        if derivative.0.len() != control.len() {
            refuse!(
                "a derivative has {} entries but the control has {}; return one for each",
                derivative.0.len(),
                control.len()
            );
        }
        if !derivative.0.iter().all(|entry| entry.is_finite()) {
            return Err(Error::Diverged(
                "the adjoint blew up; shorten the duration, or compute in f64".into(),
            ));
        }
    }
    Ok(derivatives)
}
