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
    /// Forward solves, without those that are repeated for want of memory.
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
    /// Whether a lone solve is likely to be differentiated next, and the control of the last such.
    pub stores: bool,
    stored: Option<Vec<f64>>,
}

impl<'a> Session<'a> {
    pub fn new(problem: &'a mut dyn Problem, settings: &'a Settings, solves: Solves) -> Self {
        Self { problem, settings, solves, obstacle: None, stores: false, stored: None }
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

    /// From now on, only clips trial controls.
    pub fn stop_projecting(&mut self) {
        self.obstacle = None;
    }

    fn solve(&mut self, controls: &[Vec<f64>]) -> Result<Vec<Result<Values>>> {
        (self.solves.forward, self.stored) = (self.solves.forward + controls.len(), None);
        if let ([control], true) = (controls, self.stores)
            && let Some(outcome) = self.problem.evaluate_and_store(control)
        {
            self.stored = Some(control.clone());
            return Ok(vec![outcome]);
        }
        self.problem.evaluate_batch(controls)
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
        let controls: Vec<Vec<f64>> = controls.into_iter().map(|control| self.bounded(control)).collect();
        let outcomes = self.solve(&controls)?;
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
        let stored = self.problem.evaluate_and_store(&control);
        self.stored = stored.is_some().then(|| control.clone());
        let values = finite_at_start(stored.unwrap_or_else(|| self.problem.evaluate(&control))?)?;
        self.expect_constraints(values.constraints.len())?;
        Ok(Point { control, values })
    }

    pub fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        let derivatives = checked_derivatives(self.problem, control)?;
        self.expect_constraints(derivatives.constraints.len())?;
        self.solves.forward += usize::from(self.stored.take().is_none_or(|stored| stored != control));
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

pub fn finite_at_start(values: Values) -> Result<Values> {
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
