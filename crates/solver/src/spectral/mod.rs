//! Fourier modes, and the SIMD transforms that the CPU's solver is built from.

#[cfg(target_arch = "x86_64")]
mod avx512;
mod butterfly;
pub mod complex;
pub mod instructions;
pub mod lanes;
pub mod line_fft;

pub use instructions::instruction_set;
pub use tangentflow_core::spectral::*;
