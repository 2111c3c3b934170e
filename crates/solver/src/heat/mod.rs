//! Inverse heat conduction in a rod, with the flux at one end as the control.

pub mod cpu;
pub mod functional;
pub mod gpu;
pub mod noise;
pub mod problem;
pub mod rod;
pub mod stepper;
pub mod sweeps;
pub mod timeline;

pub use gpu::shader;
