//! The language in which closures are written, and its compiler. docs/architecture.md follows a formula
//! from its text to the passes that a backend runs.
//!
//! This crate is a part of `tangentflow`, whose interface is the stable one.

mod algebra;
mod background;
mod equation;
mod expression;
mod flow;
mod formula;
mod fourier;
mod functions;
mod graph;
mod lowering;
mod schedule;
mod symbol;
mod syntax;
mod transpose;
mod value;

pub use background::{Background, MOST_LAYERS, Stratification};
pub use equation::{Equation, Program};
pub use expression::Expression;
pub use flow::Domain;
pub use formula::{Declaration, Formula, Kind, nearest};
pub use functions::{Binary, Unary};
pub use graph::{Graph, Id, Lookup, Multiplier, Node, Space, Term};
pub use lowering::{Binding, Normalisation};
pub use schedule::{Pass, Round, Schedule};
pub use symbol::{Exact, Monomial, Symbol};
pub use transpose::{Derivative, Target};
