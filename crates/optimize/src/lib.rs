//! Minimisation under state constraints, for any PDE.
//!
//! This crate is a part of `tangentflow`, whose `optimize` module is the stable interface.

mod brent;
mod broyden;
mod direction;
mod driver;
mod enforcement;
mod kappa;
mod line_search;
mod linearisation;
#[doc(hidden)]
pub mod minibatch;
mod obstacle;
mod problem;
mod quasi_newton;
mod restoration;
mod retraction;
#[doc(hidden)]
pub mod root;
mod session;
mod settings;
#[cfg(test)]
mod standard_problems;
mod survey;
mod tangent;
#[cfg(test)]
mod tests;

use tangentflow_core::{Error, Result, error, numeric};

#[doc(hidden)]
pub use direction::lbfgs_pairs;
pub use driver::{Iterate, State, StopReason, minimize};
pub use kappa::{Kappa, KappaTest, kappa_test};
pub use problem::{Derivative, Derivatives, Gradient, Problem, Values};
pub use session::Solves;
pub use settings::{Bounding, Constraint, Enforcement, LineSearch, Method, Settings};
