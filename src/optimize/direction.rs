//! Search directions on the manifold. Earlier steps are transported by projection.

use serde::{Deserialize, Serialize};

use super::tangent::Tangent;
use super::{Method, Problem};
use crate::numeric::{add_scaled, displaced, dot, scaled};

/// Steps that L-BFGS remembers. A pair costs far less than a solve, so the memory is long.
const LBFGS_PAIRS: usize = 50;
/// The entries in all of those steps, which leaves a very long control fewer of them.
const LBFGS_ENTRIES: usize = 1 << 25;
const CONJUGATE_RESET: usize = 10;

/// A step s, and the change y that it made in the projected derivative.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Pair {
    step: Vec<f64>,
    change: Vec<f64>,
}

/// What a method remembers of earlier iterations.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Memory {
    pairs: Vec<Pair>,
    direction: Vec<f64>,
    squared_gradient: f64,
    steps: usize,
}

pub fn lbfgs_pairs(length: usize) -> usize {
    (LBFGS_ENTRIES / length.max(1)).clamp(5, LBFGS_PAIRS)
}

impl Memory {
    /// A descent direction that improves on the projected `gradient`, if the method has one.
    pub fn direction(
        &self,
        method: Method,
        problem: &dyn Problem,
        tangent: &Tangent,
        derivative: &[f64],
        gradient: &[f64],
    ) -> Option<Vec<f64>> {
        let direction = match method {
            Method::Lbfgs => self.quasi_newton(problem, tangent, derivative)?,
            Method::ConjugateGradients => self.conjugate(tangent, gradient)?,
            Method::Steepest => return None,
        };
        (dot(derivative, &direction) < 0.0).then_some(direction)
    }

    /// Applies the inverse of the metric in which the method's direction is that of steepest descent.
    pub fn inverse_metric(
        &self,
        method: Method,
        problem: &dyn Problem,
        tangent: &Tangent,
        derivative: &[f64],
    ) -> Vec<f64> {
        let downhill = (method == Method::Lbfgs)
            .then(|| self.quasi_newton(problem, tangent, &tangent.project_derivative(derivative)));
        downhill
            .flatten()
            .map_or_else(|| tangent.gradient(problem, derivative), |downhill| scaled(-1.0, &downhill))
    }

    pub fn remember(
        &mut self,
        method: Method,
        direction: Vec<f64>,
        squared_gradient: f64,
        step: Vec<f64>,
        change: Vec<f64>,
    ) {
        let capacity = if method == Method::Lbfgs { lbfgs_pairs(step.len()) } else { 1 };
        self.pairs.push(Pair { step, change });
        self.pairs.drain(..self.pairs.len().saturating_sub(capacity));
        (self.direction, self.squared_gradient) = (direction, squared_gradient);
        self.steps += 1;
    }

    /// d = −g + β d₋₁, with Polak and Ribière's β = ⟨g, g − g₋₁⟩ / ⟨g₋₁, g₋₁⟩.
    fn conjugate(&self, tangent: &Tangent, gradient: &[f64]) -> Option<Vec<f64>> {
        let last = self.pairs.last().filter(|_| !self.steps.is_multiple_of(CONJUGATE_RESET))?;
        let beta = dot(&last.change, gradient) / self.squared_gradient;
        (beta > 0.0)
            .then(|| displaced(&scaled(-1.0, gradient), beta, &tangent.project_vector(&self.direction)))
    }

    /// The two-loop recursion from H₀ = γ P R Pᵀ, where R is the Riesz map and γ = y·s / y·Ry.
    fn quasi_newton(&self, problem: &dyn Problem, tangent: &Tangent, derivative: &[f64]) -> Option<Vec<f64>> {
        let transport = |pair: &Pair| {
            let (step, change) =
                (tangent.project_vector(&pair.step), tangent.project_derivative(&pair.change));
            let curvature = dot(&step, &change);
            (curvature > 0.0).then_some((Pair { step, change }, curvature))
        };
        let pairs: Vec<(Pair, f64)> = self.pairs.iter().filter_map(transport).collect();
        let (newest, curvature) = pairs.last()?;
        let gamma = curvature / dot(&newest.change, &tangent.gradient(problem, &newest.change));

        let mut remainder = scaled(-1.0, derivative);
        let mut weights = Vec::new();
        for (pair, curvature) in pairs.iter().rev() {
            let weight = dot(&remainder, &pair.step) / curvature;
            add_scaled(&mut remainder, -weight, &pair.change);
            weights.push(weight);
        }
        let mut direction = scaled(gamma, &tangent.gradient(problem, &remainder));
        for ((pair, curvature), weight) in pairs.iter().zip(weights.iter().rev()) {
            let correction = weight - dot(&pair.change, &direction) / curvature;
            add_scaled(&mut direction, correction, &pair.step);
        }
        direction.iter().all(|entry| entry.is_finite()).then_some(direction)
    }
}
