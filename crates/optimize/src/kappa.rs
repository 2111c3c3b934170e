//! The κ-test: adjoint derivatives against finite differences.

use serde::Serialize;

use super::session::{checked_derivatives, finite_at_start};
use super::{Problem, Values};
use crate::Result;
use crate::error::refuse;
use crate::numeric::displaced;

/// |1 − κ(ε)|, where κ(ε) = (f(φ + εφ′) − f(φ)) / (ε f′(φ; φ′)).
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Kappa {
    /// ε.
    pub epsilon: f64,
    /// |1 − κ|.
    pub error: f64,
}

/// The κ-test of one functional.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct KappaTest {
    /// The functional's value.
    pub value: f64,
    /// Its adjoint derivative along the direction.
    pub derivative: f64,
    /// From the largest ε to the smallest, without those at which the solution blew up.
    pub kappa: Vec<Kappa>,
}

impl KappaTest {
    /// The smallest |1 − κ|. An exact derivative reaches about the square root of the round-off.
    pub fn smallest_error(&self) -> f64 {
        self.kappa.iter().map(|kappa| kappa.error).fold(f64::INFINITY, f64::min)
    }
}

/// Tests the objective, then each constrained quantity, for ε = 1, 0.1, …, 1e-13.
pub fn kappa_test(problem: &mut dyn Problem, control: &[f64], direction: &[f64]) -> Result<Vec<KappaTest>> {
    if direction.len() != control.len() || direction.iter().all(|&entry| entry == 0.0) {
        refuse!("the direction of the κ-test must have the control's length and must not be zero");
    }
    let values =
        finite_at_start(problem.evaluate_and_store(control).unwrap_or_else(|| problem.evaluate(control))?)?;
    let derivatives = checked_derivatives(problem, control)?;
    let mut tests: Vec<KappaTest> = values
        .iter()
        .zip(derivatives.iter())
        .map(|(value, derivative)| KappaTest {
            value,
            derivative: derivative.along(direction),
            kappa: Vec::new(),
        })
        .collect();
    let epsilons: Vec<f64> = (0..14).map(|decade| 1.0 / 10_f64.powi(decade)).collect();
    let controls: Vec<Vec<f64>> =
        epsilons.iter().map(|&epsilon| displaced(control, epsilon, direction)).collect();
    for (epsilon, outcome) in epsilons.into_iter().zip(problem.evaluate_batch(&controls)?) {
        let Some(moved) = Values::of_trial(outcome)? else { continue };
        for (test, moved) in tests.iter_mut().zip(moved.iter()) {
            let error = (1.0 - (moved - test.value) / (epsilon * test.derivative)).abs();
            if error.is_finite() {
                test.kappa.push(Kappa { epsilon, error });
            }
        }
    }
    Ok(tests)
}
