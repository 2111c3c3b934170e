//! The device, its buffers, and the composition of shaders. Knows nothing of any PDE.

mod adapter;
mod device;
mod kernel;
mod line_fft;
mod readback;
mod shaders;
mod shelf;
#[cfg(feature = "vkfft")]
pub mod vkfft;

pub use adapter::{Adapter, adapters, choose};
pub use device::Device;
pub use kernel::{Bindings, Kernel};
pub use line_fft::LinePlan;
pub use readback::Readbacks;
pub use shaders::Shader;
pub use shelf::Shelf;
