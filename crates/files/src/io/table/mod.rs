//! Columns of numbers from text files and workbooks, as people and loggers save them.

mod cells;
mod clock;
mod curve;
mod glitch;
mod names;
mod order;
mod request;
mod sheet;
#[cfg(test)]
mod tests;
mod workbook;

pub use curve::Curve;
pub use request::{Column, Request, Start};
pub use sheet::Table;
