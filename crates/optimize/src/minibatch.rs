//! Adam (Kingma and Ba 2015) on an augmented Lagrangian, for functionals that are means over many samples:
//!
//! ```text
//! L = J/J₀ + Σ λᵢeᵢ + ½ρ Σ eᵢ²,   eᵢ = (cᵢ − levelᵢ)/|levelᵢ|
//! ```
//!
//! Each step sees a few of the samples, and needs one adjoint however many constraints there are.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::{Derivative, Problem, Settings, Values};
use crate::numeric::displaced;
use crate::{Error, Result};

/// The shares of the gradient's running mean and of its running square that each step keeps.
const MOMENTUM: f64 = 0.9;
const MEMORY: f64 = 0.99;
/// ρ, and the share of ρe by which a multiplier moves in each step.
const PENALTY: f64 = 2.0;
const MULTIPLIER_RATE: f64 = 0.1;
/// A multiplier moves as if |e| were at most this, so that a poor start does not wind it up.
const LARGEST_RESIDUAL: f64 = 0.1;
/// The steps over which the rate first rises, while the running means are poor.
const WARM_UP: f64 = 10.0;
/// Each blow-up halves the rate. After so many, no rate will do.
const MOST_SETBACKS: i32 = 8;

pub struct Block {
    pub range: Range<usize>,
    /// Whether the Riesz map only scales its entries. It may then be long.
    pub is_diagonal: bool,
}

/// A problem that can be solved on some of its samples.
pub trait Sampled: Problem {
    fn samples(&self) -> usize;
    /// The parts of the control, which the Riesz map does not mix.
    fn blocks(&self) -> Vec<Block>;
    /// The size of a typical entry of the control.
    fn typical(&self) -> f64;
    /// From now on, `differentiate` estimates the derivatives from about so many `samples`, or with `None` uses all.
    fn thin(&mut self, samples: Option<usize>);

    /// Estimates the values on all the samples from the `chosen` ones.
    fn estimate(&mut self, control: &[f64], chosen: &[usize]) -> Result<Values>;
    /// The derivative of the sum of that estimate's values, each times its weight. It follows `estimate`.
    fn weighted_derivative(
        &mut self,
        control: &[f64],
        chosen: &[usize],
        weights: &Values,
    ) -> Result<Derivative>;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schedule {
    pub steps: usize,
    /// The samples in a step.
    pub batch: usize,
    /// The longest step, as a share of a typical entry. It then falls to zero along a cosine.
    pub rate: f64,
    pub seed: u64,
}

/// A serialised copy continues exactly as the original would.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Adam {
    pub control: Vec<f64>,
    pub steps: usize,
    /// Running means of the estimates of J/J₀, and of each e.
    pub objective: f64,
    residuals: Vec<f64>,
    first_objective: f64,
    multipliers: Vec<f64>,
    mean: Vec<f64>,
    square: Vec<f64>,
    /// A control from some steps back, to return to after a blow-up, and the one that will follow it.
    retreats: [Vec<f64>; 2],
    setbacks: i32,
}

/// The square root of the Riesz map. Adam scales each entry by itself, so it works on the variables that this
/// leads from, and its steps are then as smooth as the metric asks.
pub struct Smoothing(Vec<(Range<usize>, Root)>);

enum Root {
    Diagonal(Vec<f64>),
    Dense(DMatrix<f64>),
}

impl Smoothing {
    pub fn of(problem: &dyn Sampled, length: usize) -> Self {
        let root = |Block { range, is_diagonal }| {
            // The metric is a mean over the block, so a typical step has the norm 1 only after this division.
            let root = |value: f64| (value.max(0.0) / range.len() as f64).sqrt();
            if is_diagonal {
                let diagonal = problem.riesz(&Derivative(vec![1.0; length])).0;
                return (
                    range.clone(),
                    Root::Diagonal(diagonal[range.clone()].iter().copied().map(root).collect()),
                );
            }
            let column = |entry: usize| {
                let unit = Derivative((0..length).map(|other| f64::from(other == entry)).collect());
                DVector::from_column_slice(&problem.riesz(&unit).0[range.clone()])
            };
            let mut eigen =
                DMatrix::from_columns(&range.clone().map(column).collect::<Vec<_>>()).symmetric_eigen();
            eigen.eigenvalues.apply(|value| *value = root(*value));
            (range, Root::Dense(eigen.recompose()))
        };
        Self(problem.blocks().into_iter().map(root).collect())
    }

    fn apply(&self, values: &[f64]) -> Vec<f64> {
        let part = |(range, root): &(Range<usize>, Root)| -> Vec<f64> {
            let values = &values[range.clone()];
            match root {
                Root::Diagonal(factors) => {
                    factors.iter().zip(values).map(|(factor, value)| factor * value).collect()
                }
                Root::Dense(matrix) => (matrix * DVector::from_column_slice(values)).data.into(),
            }
        };
        self.0.iter().flat_map(part).collect()
    }
}

impl Schedule {
    /// The samples of a `step`. Each pass over them has an order of its own, which follows from the seed.
    fn chosen(&self, step: usize, samples: usize) -> Vec<usize> {
        let batch = self.batch.min(samples);
        let (pass, turn) = (step / (samples / batch), step % (samples / batch));
        let mut order: Vec<usize> = (0..samples).collect();
        fastrand::Rng::with_seed(self.seed.rotate_left(32) ^ pass as u64).shuffle(&mut order);
        order[turn * batch..][..batch].to_vec()
    }

    fn rate_at(&self, step: usize) -> f64 {
        let decay = 0.5 + 0.5 * (std::f64::consts::PI * step as f64 / self.steps as f64).cos();
        self.rate * decay * ((step + 1) as f64 / WARM_UP).min(1.0)
    }
}

impl Adam {
    /// `values` are those of the `control` on all the samples.
    pub fn new(control: Vec<f64>, values: &Values) -> Self {
        Self {
            steps: 0,
            objective: 1.0,
            residuals: vec![0.0; values.constraints.len()],
            first_objective: values.objective.max(f64::MIN_POSITIVE),
            multipliers: vec![0.0; values.constraints.len()],
            mean: vec![0.0; control.len()],
            square: vec![0.0; control.len()],
            retreats: [control.clone(), control.clone()],
            setbacks: 0,
            control,
        }
    }

    /// The running estimate of the largest violation.
    pub fn violation(&self) -> f64 {
        self.residuals.iter().fold(0.0, |largest, residual| residual.abs().max(largest))
    }

    /// After an error it is as it was.
    pub fn step(
        &mut self,
        problem: &mut dyn Sampled,
        settings: &Settings,
        schedule: &Schedule,
        smoothing: &Smoothing,
    ) -> Result<()> {
        let chosen = schedule.chosen(self.steps, problem.samples());
        match self.descend(problem, settings, &chosen) {
            Ok(derivative) => {
                self.follow(&smoothing.apply(&derivative.0), schedule, smoothing, problem.typical(), settings)
            }
            Err(Error::Diverged(cause)) if self.setbacks == MOST_SETBACKS => {
                return Err(Error::Diverged(format!(
                    "training on minibatches blew up {MOST_SETBACKS} times, each at half the rate: {cause}"
                )));
            }
            Err(Error::Diverged(_)) => {
                self.setbacks += 1;
                self.retreats[1] = self.retreats[0].clone();
                self.control = self.retreats[0].clone();
                self.mean.fill(0.0);
            }
            Err(error) => return Err(error),
        }
        self.steps += 1;
        Ok(())
    }

    /// The derivative of L on the `chosen` samples. It also moves the multipliers.
    fn descend(
        &mut self,
        problem: &mut dyn Sampled,
        settings: &Settings,
        chosen: &[usize],
    ) -> Result<Derivative> {
        let values = problem.estimate(&self.control, chosen)?;
        // ∂L/∂e. An inequality only ever pushes one way.
        let force = |index: usize| {
            let force =
                self.multipliers[index] + PENALTY * settings.residual(index, values.constraints[index]);
            settings.constraints[index].forbidden_side().map_or(force, |side| side * (side * force).max(0.0))
        };
        let forces: Vec<f64> = (0..self.multipliers.len()).map(force).collect();
        let constraints =
            forces.iter().enumerate().map(|(index, force)| force / settings.scale(index)).collect();
        let weights = Values { objective: 1.0 / self.first_objective, constraints };
        let derivative = problem.weighted_derivative(&self.control, chosen, &weights)?;
        if !derivative.0.iter().all(|entry| entry.is_finite()) {
            return Err(Error::Diverged("the adjoint overflowed; shorten flow.duration".into()));
        }
        self.objective += (1.0 - MOMENTUM) * (values.objective / self.first_objective - self.objective);
        for ((multiplier, residual), force) in
            self.multipliers.iter_mut().zip(&mut self.residuals).zip(forces)
        {
            *residual += (1.0 - MOMENTUM) * ((force - *multiplier) / PENALTY - *residual);
            let reach = PENALTY * LARGEST_RESIDUAL;
            *multiplier += MULTIPLIER_RATE * (force - *multiplier).clamp(-reach, reach);
        }
        Ok(derivative)
    }

    fn follow(
        &mut self,
        gradient: &[f64],
        schedule: &Schedule,
        smoothing: &Smoothing,
        typical: f64,
        settings: &Settings,
    ) {
        if self.steps.is_multiple_of(WARM_UP as usize) {
            self.retreats.swap(0, 1);
            self.retreats[1] = self.control.clone();
        }
        let [mean_share, square_share] =
            [MOMENTUM, MEMORY].map(|kept| 1.0 - kept.powf(self.steps as f64 + 1.0));
        let mut direction = Vec::new();
        for ((mean, square), entry) in self.mean.iter_mut().zip(&mut self.square).zip(gradient) {
            *mean += (1.0 - MOMENTUM) * (entry - *mean);
            *square += (1.0 - MEMORY) * (entry * entry - *square);
            direction.push(if *square > 0.0 {
                *mean / mean_share / (*square / square_share).sqrt()
            } else {
                0.0
            });
        }

        let length = schedule.rate_at(self.steps) * typical / 2_f64.powi(self.setbacks);
        self.control = settings.clipped(displaced(&self.control, -length, &smoothing.apply(&direction)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Constraint, Derivatives, Gradient};

    /// J is the mean squared distance from some points, and the one quantity is x + y. It blows up beyond x = 3.
    struct Cloud(Vec<[f64; 2]>);

    impl Problem for Cloud {
        fn evaluate(&mut self, control: &[f64]) -> Result<Values> {
            self.estimate(control, &Vec::from_iter(0..self.0.len()))
        }

        fn differentiate(&mut self, _: &[f64]) -> Result<Derivatives> {
            unreachable!("minibatches never need every derivative")
        }

        fn riesz(&self, derivative: &Derivative) -> Gradient {
            Gradient(derivative.0.clone())
        }
    }

    impl Sampled for Cloud {
        fn samples(&self) -> usize {
            self.0.len()
        }

        fn blocks(&self) -> Vec<Block> {
            vec![Block { range: 0..1, is_diagonal: false }, Block { range: 1..2, is_diagonal: false }]
        }

        fn thin(&mut self, _: Option<usize>) {}

        fn typical(&self) -> f64 {
            1.0
        }

        fn estimate(&mut self, control: &[f64], chosen: &[usize]) -> Result<Values> {
            if control[0] > 3.0 {
                return Err(Error::Diverged("too far".into()));
            }
            let distance = |&index: &usize| {
                (control[0] - self.0[index][0]).powi(2) + (control[1] - self.0[index][1]).powi(2)
            };
            Ok(Values {
                objective: chosen.iter().map(distance).sum::<f64>() / chosen.len() as f64,
                constraints: vec![control[0] + control[1]],
            })
        }

        fn weighted_derivative(
            &mut self,
            control: &[f64],
            chosen: &[usize],
            weights: &Values,
        ) -> Result<Derivative> {
            let centre = |axis: usize| {
                chosen.iter().map(|&index| self.0[index][axis]).sum::<f64>() / chosen.len() as f64
            };
            Ok(Derivative(
                (0..2)
                    .map(|axis| {
                        2.0 * weights.objective * (control[axis] - centre(axis)) + weights.constraints[0]
                    })
                    .collect(),
            ))
        }
    }

    #[test]
    fn it_finds_the_constrained_minimum_of_a_mean() {
        let ring = (0..40).map(|index| f64::from(index) * std::f64::consts::TAU / 40.0);
        let mut cloud = Cloud(ring.map(|angle| [2.0 + angle.cos(), 1.0 + angle.sin()]).collect());
        for (constraint, rate, expected) in [
            (Constraint::Equals(2.0), 0.05, [1.5, 0.5]),
            (Constraint::AtMost(2.0), 0.05, [1.5, 0.5]),
            (Constraint::AtLeast(2.0), 0.05, [2.0, 1.0]),
            (Constraint::Equals(4.0), 1.0, [2.5, 1.5]),
        ] {
            let (settings, schedule) =
                (Settings::new(vec![constraint]), Schedule { steps: 1000, batch: 4, rate, seed: 1 });
            let (smoothing, mut adam) =
                (Smoothing::of(&cloud, 2), Adam::new(vec![0.0; 2], &cloud.evaluate(&[0.0; 2]).unwrap()));
            (0..schedule.steps)
                .for_each(|_| adam.step(&mut cloud, &settings, &schedule, &smoothing).unwrap());
            assert!(
                adam.control.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 0.02),
                "{constraint:?}: {adam:?}"
            );
            assert_eq!(adam.setbacks > 0, rate == 1.0);
        }
    }

    #[test]
    fn each_pass_takes_every_sample_once() {
        let schedule = Schedule { steps: 10, batch: 3, rate: 0.1, seed: 7 };
        let mut passes = [0, 4].map(|first| {
            (first..first + 4).flat_map(|step| schedule.chosen(step, 12)).collect::<Vec<usize>>()
        });
        assert_ne!(passes[0], passes[1]);
        passes.iter_mut().for_each(|pass| pass.sort_unstable());
        assert!(passes.iter().all(|pass| pass.iter().copied().eq(0..12)));
    }
}
