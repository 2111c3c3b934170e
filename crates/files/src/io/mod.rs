//! Files in and files out. Knows nothing of the solvers.

pub mod atomic;
pub mod calendar;
pub mod checksums;
pub mod csv_out;
pub mod field;
mod input;
pub mod netcdf_out;
mod number;
pub mod store;
pub mod table;
pub mod text;

pub use input::{open, unreadable};
