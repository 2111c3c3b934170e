//! Sets a closure beside the classical ones, on flow that training never saw.

mod baselines;
mod climates;
mod columns;
pub mod comparison;
pub mod correction;
mod outcome;
pub mod scoring;
mod tuning;
