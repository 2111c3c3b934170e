//! The closure problem, from its configuration to its results.

mod case;
mod control;
mod describing;
mod estimate;
mod judging;
mod setup;
mod simulate;
mod systems;
mod target;
mod unsteady;
mod workload;

pub use case::ClosureCase;
pub use control::{bounded, configured};
pub use describing::parameters::figures as parameter_figures;
pub use estimate::dns_step_seconds;
pub use setup::{Setup, given_system};
pub use simulate::simulate;
pub use target::reference::require_scorable;
pub use workload::{probes, shaders, workload};
