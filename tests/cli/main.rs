//! The command, as its users run it.

mod bad_input;
mod closure;
mod closure_file;
mod decay;
mod folders;
mod formula_input;
mod formulas;
mod hardware;
mod heat;
mod jets;
mod long_runs;
mod measured;
#[cfg(target_os = "linux")]
mod memory;
mod minibatches;
mod networks;
mod ocean;
mod published_data;
mod random_forcing;
#[cfg(feature = "mpi")]
mod ranks;
mod sampling;
mod scores;
mod stored;
mod support;
mod targets;
mod terms;
mod units;
