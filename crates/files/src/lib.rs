//! Files in; files, figures and pages out.
//!
//! This crate is a part of `tangentflow`, whose interface is the stable one.

pub mod io;
pub mod report;

use tangentflow_core::{Error, Monitor, Result, Silent, error, limits, monitor, numeric, spectral};
