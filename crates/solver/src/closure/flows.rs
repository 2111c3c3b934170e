//! One closure on one or more flows, as one problem.
//!
//! J is the mean of the flows' own. A constrained quantity is the mean of the flows' own too, after each has been
//! scaled so that its target is the first flow's. So a weak flow counts as much as a strong one.

use super::model::Part;
use super::problem::{ClosureProblem, in_target};
use crate::Result;
use crate::numeric::displaced;
use crate::optimize::minibatch::{Block, Sampled};
use crate::optimize::{Derivative, Derivatives, Gradient, Problem, Values};

/// Normals from so many windows are good enough to lead to the manifold.
pub const ENOUGH_WINDOWS: usize = 24;

pub struct Flows<'a> {
    /// They have the same model, the same functionals and as many windows.
    pub problems: Vec<ClosureProblem<'a>>,
    /// For each flow, each functional's value in its target, and its weight.
    pub targets: Vec<Vec<f64>>,
    weights: Vec<Vec<f64>>,
    /// Between the windows that are differentiated.
    stride: usize,
}

impl<'a> Flows<'a> {
    pub fn new(problems: Vec<ClosureProblem<'a>>) -> Self {
        let targets: Vec<Vec<f64>> =
            problems.iter().map(|problem| in_target(&problem.windows, &problem.functionals)).collect();
        let weight = |(first, own): (&f64, &f64)| {
            Some(first / own).filter(|ratio| ratio.is_normal()).unwrap_or(1.0) / problems.len() as f64
        };
        let weights = targets.iter().map(|own| targets[0].iter().zip(own).map(weight).collect()).collect();
        Self { problems, targets, weights, stride: 1 }
    }

    /// The stride that leaves at least so many `windows`.
    pub fn stride_for(&self, windows: usize) -> usize {
        (self.samples() / windows).max(1)
    }

    /// The functionals' values, from those of each flow.
    pub fn pooled(&self, values: &[Vec<f64>]) -> Vec<f64> {
        let sum = |index: usize| {
            values.iter().zip(&self.weights).map(|(values, weights)| weights[index] * values[index]).sum()
        };
        (0..values[0].len()).map(sum).collect()
    }

    fn pooled_outcome(&self, outcomes: Vec<Result<Values>>) -> Result<Values> {
        let values = outcomes.into_iter().map(|outcome| Ok(outcome?.iter().collect()));
        Ok(Values::from_list(self.pooled(&values.collect::<Result<Vec<Vec<f64>>>>()?)))
    }
}

/// The sum of some lists, each times its weight.
fn weighted_sum<'a>(lists: impl Iterator<Item = (f64, &'a Vec<f64>)>) -> Vec<f64> {
    lists.fold(Vec::new(), |mut sum, (weight, list)| {
        sum.resize(list.len(), 0.0);
        displaced(&sum, weight, list)
    })
}

impl Problem for Flows<'_> {
    fn evaluate(&mut self, control: &[f64]) -> Result<Values> {
        self.evaluate_batch(&[control.to_vec()])?.remove(0)
    }

    fn evaluate_batch(&mut self, controls: &[Vec<f64>]) -> Result<Vec<Result<Values>>> {
        let by_flow =
            self.problems.iter_mut().map(|problem| Ok(problem.evaluate_batch(controls)?.into_iter()));
        let mut by_flow = by_flow.collect::<Result<Vec<_>>>()?;
        Ok(controls
            .iter()
            .map(|_| self.pooled_outcome(by_flow.iter_mut().filter_map(Iterator::next).collect()))
            .collect())
    }

    fn evaluate_and_store(&mut self, control: &[f64]) -> Option<Result<Values>> {
        let outcomes = self
            .problems
            .iter_mut()
            .map(|problem| problem.evaluate_and_store(control))
            .collect::<Option<_>>()?;
        Some(self.pooled_outcome(outcomes))
    }

    fn free_batch(&self) -> usize {
        self.problems[0].free_batch()
    }

    fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        let by_flow = self
            .problems
            .iter_mut()
            .map(|problem| problem.differentiate_on(control, self.stride))
            .collect::<Result<Vec<Derivatives>>>()?;
        let pooled = |index: usize| {
            let own = by_flow.iter().filter_map(|derivatives| Some(&derivatives.iter().nth(index)?.0));
            weighted_sum(self.weights.iter().map(|weights| weights[index]).zip(own))
        };
        Ok(Derivatives::from_list((0..self.weights[0].len()).map(pooled)))
    }

    fn riesz(&self, derivative: &Derivative) -> Gradient {
        self.problems[0].riesz(derivative)
    }
}

/// A sample is one window of each flow.
impl Sampled for Flows<'_> {
    fn samples(&self) -> usize {
        self.problems[0].windows.len()
    }

    fn blocks(&self) -> Vec<Block> {
        let block = |part: &Part| Block { range: part.range.clone(), is_diagonal: part.network().is_some() };
        self.problems[0].solver.system.model.parts().iter().map(block).collect()
    }

    fn thin(&mut self, samples: Option<usize>) {
        self.stride = samples.map_or(1, |samples| self.stride_for(samples));
    }

    fn typical(&self) -> f64 {
        self.problems[0].solver.system.model.typical()
    }

    /// A quantity varies far more from window to window than its error does. So the estimate is the target's mean
    /// over all the windows, plus the mean error in the chosen ones.
    fn estimate(&mut self, control: &[f64], chosen: &[usize]) -> Result<Values> {
        let estimate = |(problem, targets): (&mut ClosureProblem, &Vec<f64>)| {
            Ok(displaced(targets, 1.0, &problem.mean_errors(control, chosen)?))
        };
        let estimates =
            self.problems.iter_mut().zip(&self.targets).map(estimate).collect::<Result<Vec<Vec<f64>>>>()?;
        Ok(Values::from_list(self.pooled(&estimates)))
    }

    fn weighted_derivative(
        &mut self,
        control: &[f64],
        chosen: &[usize],
        weights: &Values,
    ) -> Result<Derivative> {
        let mut by_flow = Vec::new();
        for (problem, own) in self.problems.iter_mut().zip(&self.weights) {
            let weights: Vec<f64> = weights.iter().zip(own).map(|(weight, own)| weight * own).collect();
            by_flow.push(problem.weighted_derivative(control, chosen, &weights)?);
        }
        Ok(Derivative(weighted_sum(by_flow.iter().map(|own| (1.0, own)))))
    }
}
