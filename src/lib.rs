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

mod checkpoint;
#[doc(hidden)]
pub mod cli;
mod closure;
mod config;
mod engine;
mod error;
mod gpu;
mod heat;
mod io;
mod limits;
mod memory;
mod monitor;
mod numeric;
pub mod optimize;
mod precision;
mod report;
mod spectral;
pub mod study;
mod team;
#[cfg(test)]
mod testing;
mod uncertainty;

use checkpoint::Adjoint;
pub use config::Config;
pub use engine::{Backend, Fft, Hardware};
pub use error::{Error, Result};
pub use gpu::{Adapter, adapters};
pub use monitor::{Monitor, Silent};
pub use precision::Precision;
#[doc(hidden)]
pub use spectral::line_fft::round_trip_benchmark;
pub use team::{Alone, Team};
