//! The two PDEs and their adjoints, on the CPU and on GPUs.
//!
//! This crate is a part of `tangentflow`, whose interface is the stable one.

pub mod checkpoint;
pub mod closure;
pub mod engine;
pub mod gpu;
pub mod heat;
pub mod spectral;

use checkpoint::Adjoint;
use engine::Fft;
use tangentflow_core::{
    Error, Monitor, Precision, Result, error, limits, memory, monitor, numeric, team, uncertainty,
};
use tangentflow_optimize as optimize;
