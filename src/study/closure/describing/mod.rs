//! The series, fields and figures of a closure.

mod coefficients;
pub mod flows;
pub mod scene;
pub mod scores;
