//! What every layer shares: errors, limits, progress, ranks, and small numerics.
//!
//! This crate is a part of `tangentflow`, whose interface is the stable one.

pub mod error;
pub mod limits;
pub mod memory;
pub mod monitor;
pub mod numeric;
mod precision;
pub mod spectral;
pub mod team;
pub mod uncertainty;

pub use error::{Error, Result};
pub use monitor::{Monitor, Silent};
pub use precision::Precision;
pub use team::{Alone, Team};
