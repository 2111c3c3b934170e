//! Trial controls that satisfy the bounds and the linearised constraints.

use super::direction::InverseHessian;
use super::obstacle::{Obstacle, Wall};
use super::problem::{Derivatives, Problem, Values};
use super::retraction::Origin;
use super::settings::{Bounding, Settings};
use super::tangent::Tangent;
use crate::numeric::{add_scaled, displaced, dot, scaled};

/// Rounds of clipping entries and correcting the constraints with the others.
const CLIPPING_ROUNDS: usize = 8;

/// The constraints and the bounds about one point, in a metric.
pub struct Linearisation<'a> {
    settings: &'a Settings,
    /// Its tangent space is that of the equalities.
    pub origin: Origin<'a>,
    obstacle: Obstacle,
}

/// A trial control, with the tangent space of everything that it is held against.
pub struct Proposal {
    pub control: Vec<f64>,
    pub tangent: Tangent,
}

impl<'a> Linearisation<'a> {
    pub fn new(
        problem: &dyn Problem,
        settings: &'a Settings,
        origin: Origin<'a>,
        metric: &InverseHessian,
    ) -> Self {
        let length = origin.control.len();
        let mut walls =
            if settings.bounding == Bounding::Project { Wall::bounds(settings, length) } else { Vec::new() };
        for (constraint, derivative) in origin.derivatives.constraints.iter().enumerate() {
            let Some(side) = settings.constraints[constraint].forbidden_side() else { continue };
            // Scaled like a bound, so that one tolerance serves both kinds of wall.
            let factor = -side / derivative.0.iter().map(|entry| entry.abs()).sum::<f64>();
            let room = settings.constraints[constraint].level() - origin.values.constraints[constraint];
            let level = factor * (derivative.along(origin.control) + room);
            walls.extend(level.is_finite().then(|| Wall::Plane {
                constraint,
                normal: scaled(factor, &derivative.0),
                level,
            }));
        }
        let obstacle = Obstacle::new(walls, length, |derivative| metric.apply(problem, derivative));
        Self { settings, origin, obstacle }
    }

    /// A constrained quantity less its level, as the derivatives predict it at `control`.
    pub fn excess(&self, index: usize, control: &[f64]) -> f64 {
        let (Origin { values, derivatives, .. }, level) =
            (&self.origin, self.settings.constraints[index].level());
        values.constraints[index] - level
            + derivatives.constraints[index].along(&displaced(control, -1.0, self.origin.control))
    }

    /// The admissible control nearest to the origin plus `change`, which solves a quadratic programme.
    pub fn nearest(&self, problem: &dyn Problem, change: &[f64]) -> Proposal {
        let Origin { derivatives, tangent, .. } = self.origin;
        let mut control = displaced(self.origin.control, 1.0, change);
        let correction = tangent.correction(control.len(), |index| -self.excess(index, &control));
        add_scaled(&mut control, 1.0, &correction);
        let (mut control, pressed) = self.obstacle.lifted(&control);
        let (mut held, mut pinned, mut contacts) =
            (tangent.active.clone(), tangent.pinned.clone(), Vec::new());
        for wall in pressed {
            match *wall {
                Wall::Bound { entry, .. } => contacts.push(entry),
                Wall::Plane { constraint, .. } => held.push(constraint),
            }
        }
        for round in 1.. {
            let clipped = self.settings.clipped(control.clone());
            let known = pinned.len();
            if self.settings.bounding == Bounding::Clip {
                pinned.extend((0..control.len()).filter(|&entry| clipped[entry] != control[entry]));
            }
            let tangent =
                Tangent::touching(problem, derivatives, held.clone(), pinned.clone(), contacts.clone());
            if pinned.len() == known || round == CLIPPING_ROUNDS {
                return Proposal { control: clipped, tangent };
            }
            control = displaced(
                &clipped,
                1.0,
                &tangent.correction(control.len(), |index| -self.excess(index, &clipped)),
            );
        }
        unreachable!("the last round returns")
    }

    /// The origin, for a retraction along the normals of a `proposal`.
    pub fn origin_of<'b>(&'b self, proposal: &'b Proposal) -> Origin<'b> {
        Origin { tangent: &proposal.tangent, ..self.origin }
    }
}

/// L = J + Σ μᵢ (cᵢ − levelᵢ), which is J after a retraction but for the square of its length.
pub fn lagrangian(settings: &Settings, multipliers: &[f64], values: &Values) -> f64 {
    let excesses = values
        .constraints
        .iter()
        .zip(&settings.constraints)
        .map(|(value, constraint)| value - constraint.level());
    values.objective + dot(multipliers, &excesses.collect::<Vec<f64>>())
}

/// ∂L = ∂J + Σ μᵢ ∂cᵢ
pub fn lagrangian_derivative(multipliers: &[f64], derivatives: &Derivatives) -> Vec<f64> {
    let mut total = derivatives.objective.0.clone();
    multipliers
        .iter()
        .zip(&derivatives.constraints)
        .for_each(|(&multiplier, derivative)| add_scaled(&mut total, multiplier, &derivative.0));
    total
}
