//! Two-dimensional fields from the files that people hold. `formats` describes a file's variables, and
//! the rest interprets that description in one way for every format.

mod axes;
mod catalogue;
mod choice;
mod coordinates;
mod formats;
mod grid;
mod periodic;
mod plausibility;
mod snapshots;
mod source;
mod times;
mod variable;
mod vocabulary;

pub use catalogue::{Catalogue, read};
pub use source::{FieldSource, Purpose, Quantity};
