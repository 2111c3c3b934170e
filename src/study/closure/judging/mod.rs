//! Sets a closure beside the classical ones, on flow that training never saw.

mod baselines;
pub mod comparison;
