//! Fourier modes on [0, 2π)², and the transforms that the solvers are built from.

mod butterfly;
pub mod complex;
pub mod lanes;
pub mod line_fft;
mod planes;
mod sizes;
mod spectrum;
mod transform;

pub use lanes::instruction_set;
pub use planes::Columns;
pub use sizes::{is_supported, nearest_supported, powers, unit_root};
pub use spectrum::{Shells, Spectrum, Wavenumber, shell_count};
pub use transform::Line;
