//! The series, fields and figures of a closure.

mod coefficients;
pub mod flows;
pub mod outputs;
pub mod parameters;
pub mod scores;
