//! vkfft-rs's two-dimensional complex transform, run on our own buffers.

use std::sync::Arc;

use vkfft_rs::backend::vulkan::VulkanGlslBackend;
use vkfft_rs::{
    Backend, BufferAccess, DeviceProfile, Direction, FftConfig, GpuVendor, ProgramAllocationKind, ProgramIr,
    ProgramResourceInitialization, TransformIr,
};
use wgpu::{BindGroup, Buffer, BufferBinding};

use super::device::Pipeline;
use super::kernel::shader_module;
use super::{Device, Pass};
use crate::error::refuse;
use crate::{Error, Precision, Result};

/// Σ x_j e^{−2πi j·k/n} for planes of one buffer, each into the same place in another.
pub struct PlaneFft {
    /// Each pass, with its dispatch size and a bind group for every plane.
    passes: Vec<(Arc<Pipeline>, [u32; 3], Vec<BindGroup>)>,
}

impl PlaneFft {
    /// The `planes` are `stride` reals apart.
    pub fn new(
        device: &Device,
        grid: usize,
        input: &Buffer,
        output: &Buffer,
        planes: usize,
        stride: usize,
    ) -> Result<Self> {
        let failure = |error: vkfft_rs::VkFftError| {
            Error::Failed(format!(
                "vkfft cannot transform a {grid}² grid ({error}); use a grid of 2^a·3^b points"
            ))
        };
        let precision = match device.precision {
            Precision::F64 => vkfft_rs::Precision::F64,
            Precision::F32 => vkfft_rs::Precision::F32,
        };
        // Named vendors get kernels that need subgroup sizes which wgpu cannot request.
        let profile = DeviceProfile {
            supports_f64: true,
            ..DeviceProfile::generic(Backend::Vulkan, GpuVendor::Other(0))
        };
        let transform = TransformIr::build(
            FftConfig::new([grid, grid]).with_precision(precision),
            Direction::Forward,
            profile,
        )
        .map_err(failure)?;
        let program = transform.program_ir().map_err(failure)?;
        let memory = program.memory_plan().map_err(failure)?;
        let own_buffers = memory
            .allocations
            .iter()
            .map(|allocation| allocate(device, &program, allocation))
            .collect::<Result<Vec<_>>>()?;

        let mut passes = Vec::new();
        for (pass, shader) in
            program.passes.iter().zip(VulkanGlslBackend.lower_transform(&transform).map_err(failure)?)
        {
            let groups = [pass.dispatch.x, pass.dispatch.y, pass.dispatch.z];
            if groups.iter().any(|&count| count > device.limits.max_compute_workgroups_per_dimension) {
                refuse!(
                    "a {grid}² grid takes vkfft more workgroups than {} allows; use a grid of 2^a·3^b points with --fft wgsl",
                    device.name
                );
            }
            let pipeline = Pipeline::cached(device, &shader.glsl, || {
                let words = shader.compile_spirv().map_err(failure)?.words;
                let module = shader_module(device, &pass.name, wgpu::ShaderSource::SpirV(words.into()));
                let access: Vec<(u32, bool)> = pass
                    .bindings
                    .iter()
                    .map(|binding| (binding.binding, binding.access == BufferAccess::ReadOnly))
                    .collect();
                Ok(Pipeline::new(device, &pass.name, &module, &access, 0))
            })?;
            let bind = |plane: usize| {
                let part = |buffer| BufferBinding {
                    buffer,
                    offset: device.bytes(plane * stride),
                    size: wgpu::BufferSize::new(device.bytes(2 * grid * grid)),
                };
                let buffers = pass.bindings.iter().map(|binding| {
                    let index = memory.resource_allocations[binding.resource.0].0;
                    let buffer = match memory.allocations[index].kind {
                        ProgramAllocationKind::ExternalInput => part(input),
                        ProgramAllocationKind::ExternalOutput => part(output),
                        _ => own_buffers[index].as_entire_buffer_binding(),
                    };
                    (binding.binding, buffer)
                });
                pipeline.bind(device, buffers)
            };
            let bound = (0..planes).map(bind).collect();
            passes.push((pipeline, groups, bound));
        }
        device.check().map(|()| Self { passes })
    }

    pub fn transform(&self, pass: &mut Pass, plane: usize) {
        for (pipeline, [x, y, z], groups) in &self.passes {
            let pass = pass.for_dispatch("vkfft", None);
            pass.set_pipeline(&pipeline.handle);
            pass.set_bind_group(0, &groups[plane], &[]);
            pass.dispatch_workgroups(*x, *y, *z);
        }
    }
}

/// A scratch buffer or a filled lookup table. The input and the output get placeholders.
fn allocate(
    device: &Device,
    program: &ProgramIr,
    allocation: &vkfft_rs::ProgramAllocation,
) -> Result<Buffer> {
    let table = match (&allocation.kind, &program.resources[allocation.resources[0].0].initialization) {
        (ProgramAllocationKind::ExternalInput | ProgramAllocationKind::ExternalOutput, _) => Vec::new(),
        (_, ProgramResourceInitialization::Complex64(values)) => values.clone(),
        (_, ProgramResourceInitialization::StockhamUnitRoots { len }) => {
            vkfft_rs::lut::stockham_root_table(*len).map_err(|error| device.failure(error))?
        }
        _ => return device.buffer("vkfft scratch", 2 * allocation.elements),
    };
    device
        .buffer_of("vkfft table", &table.iter().flat_map(|value| [value.re, value.im]).collect::<Vec<f64>>())
}
