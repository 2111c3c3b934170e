//! Two-dimensional turbulence with an eddy viscosity ν(|∇w|²) as the control.

pub mod baselines;
pub mod basis;
pub mod calibration;
mod cpu;
pub mod functional;
mod gpu;
pub mod problem;
mod scheme;
pub mod solver;
pub mod statistics;
mod stepper;
pub mod system;
pub mod table;
#[cfg(test)]
mod tests;
pub mod trajectory;
