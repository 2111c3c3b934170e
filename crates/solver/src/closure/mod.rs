//! Two-dimensional turbulence, with the coefficients of a closure as the control.

pub mod backend;
pub mod baselines;
pub mod basis;
pub mod budget;
pub mod calibration;
pub mod climate;
pub mod coefficients;
pub mod cpu;
pub mod ensemble;
pub mod functional;
mod gpu;
pub mod long_run;
mod minibatch;
pub mod model;
pub mod physics;
pub mod problem;
mod scheme;
mod slots;
pub mod solver;
pub mod statistics;
pub mod stepper;
pub mod strengths;
pub mod sweep;
pub mod system;
pub mod table;
pub mod terms;
pub mod trajectory;
