//! Inverse heat conduction in a rod, with the flux at one end as the control.

mod cpu;
pub mod functional;
mod gpu;
pub mod noise;
pub mod problem;
pub mod rod;
mod stepper;
pub mod sweeps;
#[cfg(test)]
mod tests;
mod timeline;

pub use gpu::shader;
