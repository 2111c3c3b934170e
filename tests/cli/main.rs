//! The command, as its users run it.

mod bad_input;
mod closure;
mod heat;
mod long_runs;
mod published_data;
#[cfg(feature = "mpi")]
mod ranks;
mod support;
