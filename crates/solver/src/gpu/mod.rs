//! The device, its buffers, and the composition of shaders. Knows nothing of any PDE.

mod adapter;
mod device;
mod exchange;
mod kernel;
mod line_fft;
mod paged_buffer;
mod pass;
pub mod peaks;
mod profile;
mod readback;
pub mod self_test;
mod shaders;
mod spirv;
mod tally;
mod visibility;
#[cfg(feature = "vkfft")]
pub mod vkfft;

pub use adapter::{Adapter, adapters, choose, unseen_gpu};
pub use device::Device;
pub use kernel::{Bindings, Kernel, Translation, parse};
pub use line_fft::LinePlan;
pub use paged_buffer::PagedBuffer;
pub use pass::Pass;
pub use peaks::Peaks;
pub use profile::KernelTime;
pub use readback::Readbacks;
pub use shaders::{Shader, Work};
