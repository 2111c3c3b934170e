//! Fourier modes on [0, 2π)², and their transforms on the host.

mod planes;
mod sizes;
mod spectrum;
mod transform;

pub use planes::Columns;
pub use sizes::{is_supported, nearest_supported, powers, unit_root};
pub use spectrum::{Shells, Spectrum, Wavenumber, shell_count};
pub use transform::Line;
