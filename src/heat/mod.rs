//! Inverse heat conduction in a rod, with the flux at one end as the control.

mod cpu;
pub mod functional;
mod gpu;
pub mod problem;
pub mod rod;
mod stepper;
#[cfg(test)]
mod tests;
