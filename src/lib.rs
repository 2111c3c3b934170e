//! PDE-constrained optimisation with constraints on the state, by the method of Matharu and
//! Protas (2024): one adjoint gives the gradient, and one more for each constraint gives the normal
//! to the constraint manifold.
//!
//! - [`optimize`] is the optimiser, for your own PDE.
//! - [`study`] runs the two built-in problems, an LES closure and inverse heat conduction, from a
//!   [`Config`], as the `tangentflow` command does. Its [`Model`](study::Model) is the LES with its
//!   adjoint, for your own loss.
//!
//! ```
//! use tangentflow::{Config, study};
//!
//! let text = r#"
//!     problem = "heat"
//!     rod = { duration = 1.0, dx = 0.05, dt = 0.01 }
//!     target = { flux = "sin(pi*t)" }
//! "#;
//! let config = Config::parse(text, ".".as_ref(), &[])?;
//! let check = study::check(&config, None, Default::default(), &study::Context::default())?;
//! assert!(check.objective.smallest_error() < 1e-6);
//! # Ok::<(), tangentflow::Error>(())
//! ```

#![warn(missing_docs)]

#[doc(hidden)]
pub mod cli;
mod config;
pub mod optimize;
pub mod study;
mod time;

pub use config::Config;
pub use config::shipped::ShippedClosure;
pub use tangentflow_core::{Alone, Error, Monitor, Precision, Result, Silent, Team};
use tangentflow_core::{error, limits, monitor, numeric, team, uncertainty};
use tangentflow_files::{io, report};
use tangentflow_solver::checkpoint::Adjoint;
pub use tangentflow_solver::engine::{Backend, Fft, Hardware};
pub use tangentflow_solver::gpu::{Adapter, adapters};
#[doc(hidden)]
pub use tangentflow_solver::spectral::line_fft::round_trip_benchmark;
use tangentflow_solver::{checkpoint, closure, engine, gpu, heat, spectral};
