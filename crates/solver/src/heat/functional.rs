//! Objectives and constraints, as sums over the times of a function of the reading.
//!
//! A new functional is one arm of `term`, and one of `add_source` for its derivative.

use super::rod::{ENERGY, INTEGRAL, Rod};
use super::stepper::{FIRST_SOURCE, TAPED, UNIFORM};
use crate::numeric::trapezoid_weight;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Functional {
    /// Σ over the sensors of w ½∫(u − ū)² dt
    Misfit,
    /// The time mean of ½∫u² dx.
    MeanEnergy,
    /// The mean of u over the rod and over time.
    MeanTemperature,
    /// The mean of u over the rod at t = T.
    FinalTemperature,
}

/// What one sensor should read.
#[derive(Clone, Debug)]
pub struct Target {
    /// ū at each time.
    pub values: Vec<f64>,
    /// w
    pub weight: f64,
}

impl Functional {
    /// What multiplies the integrand at time number `time`.
    fn weight(self, rod: &Rod, time: usize) -> f64 {
        let share = trapezoid_weight(time, rod.steps);
        match self {
            Self::Misfit => share * rod.dt * rod.steps as f64,
            Self::MeanEnergy => share,
            Self::MeanTemperature => share / rod.length(),
            Self::FinalTemperature => f64::from(time == rod.steps) / rod.length(),
        }
    }

    pub fn term(self, rod: &Rod, targets: &[Target], time: usize, reading: &[f64]) -> f64 {
        let square = |(sensor, target): (usize, &Target)| {
            0.5 * target.weight * (rod.at_sensor(sensor, reading) - target.values[time]).powi(2)
        };
        self.weight(rod, time)
            * match self {
                Self::Misfit => targets.iter().enumerate().map(square).sum(),
                Self::MeanEnergy => reading[ENERGY],
                Self::MeanTemperature | Self::FinalTemperature => reading[INTEGRAL],
            }
    }

    /// Adds `share` of the derivative of the term at `time` to an adjoint's `drive`. `side` is 0 for
    /// the state before the substep and 1 for that after it, and `misfits` are w (u − ū) at `time`.
    pub fn add_source(
        self,
        rod: &Rod,
        (time, side): (usize, usize),
        share: f64,
        misfits: &[f64],
        drive: &mut [f64],
    ) {
        let weight = share * self.weight(rod, time);
        match self {
            Self::Misfit => {
                for (sensor, misfit) in misfits.iter().enumerate() {
                    for (probe, fraction) in rod.probes_of(sensor) {
                        drive[FIRST_SOURCE + probe] += weight * fraction * misfit;
                    }
                }
            }
            Self::MeanEnergy => drive[TAPED + side] += weight,
            Self::MeanTemperature | Self::FinalTemperature => drive[UNIFORM] += weight,
        }
    }

    /// The p in c(βφ) = βᵖ c(φ), when the temperature is proportional to the control.
    pub fn degree(self) -> f64 {
        if self == Self::MeanEnergy { 2.0 } else { 1.0 }
    }
}
