//! Objectives and constraints, as functions of the readings after each step.
//!
//! A functional returns its value and its partial derivatives with respect to the readings. The
//! sweep turns those into adjoint sources, so a new functional is one arm of `evaluate`.

use super::rod::{Reading, Rod};
use crate::numeric::trapezoid_weight;

pub const SENSOR: usize = 0;
pub const ENERGY: usize = 1;
pub const INTEGRAL: usize = 2;
pub const NEAR_END: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Functional {
    /// ½∫(u(sensor) − ū)² dt
    Misfit,
    /// The time mean of ½∫u² dx.
    MeanEnergy,
    /// The mean of u over the rod and over time.
    MeanTemperature,
    /// The mean of u over the rod at t = T.
    FinalTemperature,
}

impl Functional {
    /// The value, and its derivative with respect to each reading. `target` is ū at each time.
    pub fn evaluate(self, rod: &Rod, readings: &[Reading], target: &[f64]) -> (f64, Vec<Reading>) {
        let term = |(step, reading): (usize, &Reading)| {
            let weight = trapezoid_weight(step, rod.steps);
            let linear = |index: usize, slope: f64| (index, slope * reading[index], slope);
            let (index, value, slope) = match self {
                Self::Misfit => {
                    let (misfit, weight) =
                        (reading[SENSOR] - target[step], weight * rod.dt * rod.steps as f64);
                    (SENSOR, 0.5 * weight * misfit * misfit, weight * misfit)
                }
                Self::MeanEnergy => linear(ENERGY, weight),
                Self::MeanTemperature => linear(INTEGRAL, weight / rod.length()),
                Self::FinalTemperature => linear(INTEGRAL, f64::from(step == rod.steps) / rod.length()),
            };
            let mut derivative = [0.0; 4];
            derivative[index] = slope;
            (value, derivative)
        };
        let (terms, derivative): (Vec<f64>, Vec<Reading>) = readings.iter().enumerate().map(term).unzip();
        (terms.iter().sum(), derivative)
    }

    /// The p in c(βφ) = βᵖ c(φ), when the temperature is proportional to the control.
    pub fn degree(self) -> f64 {
        if self == Self::MeanEnergy { 2.0 } else { 1.0 }
    }
}
