//! Search directions on the manifold. Earlier steps are transported by projection.

use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::settings::Method;
use super::tangent::Tangent;
use crate::numeric::{add_scaled, displaced, dot, scaled};

/// Steps that L-BFGS remembers. A pair costs far less than a solve, so the memory is long.
const LBFGS_PAIRS: usize = 50;
/// The entries in all of those steps, which leaves a very long control fewer of them.
const LBFGS_ENTRIES: usize = 1 << 25;
/// γ is this multiple of the largest s·y / y·Ry among the recent pairs. That ratio follows the stiffest
/// directions, which the pairs already describe; in an inverse problem the unexplored ones are flatter.
const BOLDNESS: f64 = 10.0;
const RECENT_PAIRS: usize = 5;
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
    /// How far each constraint bent away from its tangent in the last step, for a unit of the
    /// objective's own curvature.
    #[serde(default)]
    pub bending: Vec<f64>,
}

/// The inverse of the metric in which a method's direction is that of steepest descent.
pub struct InverseHessian<'a> {
    tangent: &'a Tangent,
    /// Each with its s·y.
    pairs: Vec<(Pair, f64)>,
    gamma: f64,
}

pub fn lbfgs_pairs(length: usize) -> usize {
    (LBFGS_ENTRIES / length.max(1)).clamp(5, LBFGS_PAIRS)
}

impl Memory {
    /// The method's direction, if it has one that improves on the projected `gradient`.
    pub fn direction(
        &self,
        method: Method,
        problem: &dyn Problem,
        tangent: &Tangent,
        derivative: &[f64],
        gradient: &[f64],
    ) -> Option<Vec<f64>> {
        let direction = match method {
            Method::Lbfgs => {
                scaled(-1.0, &self.inverse_hessian(problem, tangent)?.apply(problem, derivative))
            }
            Method::ConjugateGradients => self.conjugate(tangent, gradient)?,
            Method::Steepest => return None,
        };
        (dot(derivative, &direction) < 0.0 && direction.iter().all(|entry| entry.is_finite()))
            .then_some(direction)
    }

    /// L-BFGS's model on the `tangent` space, from H₀ = γ P R Pᵀ, where R is the Riesz map.
    pub fn inverse_hessian<'a>(
        &self,
        problem: &dyn Problem,
        tangent: &'a Tangent,
    ) -> Option<InverseHessian<'a>> {
        let transport = |pair: &Pair| {
            let (step, change) =
                (tangent.project_vector(&pair.step), tangent.project_derivative(&pair.change));
            let curvature = dot(&step, &change);
            (curvature > 0.0).then_some((Pair { step, change }, curvature))
        };
        let pairs: Vec<(Pair, f64)> = self.pairs.iter().filter_map(transport).collect();
        let scale = |(pair, curvature): &(Pair, f64)| {
            curvature / dot(&pair.change, &tangent.gradient(problem, &pair.change))
        };
        let gamma = BOLDNESS * pairs.iter().rev().take(RECENT_PAIRS).map(scale).reduce(f64::max)?;
        gamma.is_finite().then_some(InverseHessian { tangent, pairs, gamma })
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
}

impl<'a> InverseHessian<'a> {
    /// The metric of steepest descent, with steps `gamma` times the gradient.
    pub fn steepest(tangent: &'a Tangent, gamma: f64) -> Self {
        Self { tangent, pairs: Vec::new(), gamma }
    }

    /// The two-loop recursion.
    pub fn apply(&self, problem: &dyn Problem, derivative: &[f64]) -> Vec<f64> {
        let (mut remainder, mut weights) = (self.tangent.project_derivative(derivative), Vec::new());
        for (pair, curvature) in self.pairs.iter().rev() {
            let weight = dot(&remainder, &pair.step) / curvature;
            add_scaled(&mut remainder, -weight, &pair.change);
            weights.push(weight);
        }
        let mut image = scaled(self.gamma, &self.tangent.gradient(problem, &remainder));
        for ((pair, curvature), weight) in self.pairs.iter().zip(weights.iter().rev()) {
            let correction = weight - dot(&pair.change, &image) / curvature;
            add_scaled(&mut image, correction, &pair.step);
        }
        image
    }
}
