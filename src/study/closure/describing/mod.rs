//! The series, fields and figures of a closure.

pub mod a_priori;
mod coefficients;
pub mod flows;
pub mod jets;
pub mod outputs;
pub mod parameters;
pub mod scores;
