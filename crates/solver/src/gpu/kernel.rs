//! Compiles shaders, and binds buffers to them by the names that the shaders declare.

use std::collections::HashMap;
use std::sync::Arc;

use naga::valid::ModuleInfo;
use naga::{AddressSpace, StorageAccess};
use wgpu::{BindGroup, Buffer, Features, ShaderModule};

use super::device::{Pipeline, lock};
use super::{Device, Pass, Shader, Work, spirv};
use crate::{Error, Result};

/// Buffers by name. A name with several buffers is paged: each dispatch chooses one.
#[derive(Clone, Default)]
pub struct Bindings(HashMap<String, Vec<Buffer>>);

/// A compiled shader with its buffers.
pub struct Kernel {
    pipeline: Arc<Pipeline>,
    pages: Vec<BindGroup>,
    label: String,
    groups: [usize; 3],
    work: Option<Work>,
}

impl Bindings {
    pub fn insert(&mut self, name: &str, pages: &[Buffer]) {
        self.0.insert(name.into(), pages.to_vec());
    }

    /// Allocates a buffer of `reals` zeros under `name`.
    pub fn allocate(&mut self, device: &Device, name: &str, reals: usize) -> Result<()> {
        self.insert(name, &[device.buffer(name, reals)?]);
        Ok(())
    }

    pub fn upload(&mut self, device: &Device, name: &str, values: &[f64]) -> Result<()> {
        self.insert(name, &[device.buffer_of(name, values)?]);
        Ok(())
    }
}

impl std::ops::Index<&str> for Bindings {
    type Output = Buffer;
    fn index(&self, name: &str) -> &Buffer {
        &self.0[name][0]
    }
}

impl Kernel {
    pub fn new(device: &Device, shader: &Shader, bindings: &Bindings) -> Result<Self> {
        let source = shader.source(device.precision)?;
        let pipeline = Pipeline::cached(device, &source, || compile(device, &shader.label(), &source))?;
        let used: Vec<(u32, &[Buffer])> =
            pipeline.names.iter().map(|(binding, name)| (*binding, bindings.0[name].as_slice())).collect();
        let page = |page: usize| {
            let entry =
                |&(binding, pages): &(u32, &'_ [Buffer])| (binding, pages[page % pages.len()].clone());
            let buffers: Vec<(u32, Buffer)> = used.iter().map(entry).collect();
            pipeline.bind(
                device,
                buffers.iter().map(|(binding, buffer)| (*binding, buffer.as_entire_buffer_binding())),
            )
        };
        let pages = (0..used.iter().map(|(_, pages)| pages.len()).max().unwrap_or(1)).map(page).collect();
        let (label, groups, work) = (shader.label(), shader.groups, shader.work);
        device.check().map(|()| Self { pipeline, pages, label, groups, work })
    }

    pub fn dispatch(&self, pass: &mut Pass, page: usize, immediates: &impl bytemuck::Pod, members: usize) {
        let ([x, y, z], count) = (self.groups, members as f64);
        let work =
            self.work.map(|work| Work { reals: count * work.reals, operations: count * work.operations });
        let pass = pass.for_dispatch(&self.label, work);
        pass.set_pipeline(&self.pipeline.handle);
        pass.set_bind_group(0, &self.pages[page % self.pages.len()], &[]);
        pass.set_immediates(0, bytemuck::bytes_of(immediates));
        pass.dispatch_workgroups(x as u32, (y * members) as u32, z as u32);
    }
}

impl Pipeline {
    /// Compiles each `source` once for each device.
    pub fn cached(
        device: &Device,
        source: &str,
        compile: impl FnOnce() -> Result<Self>,
    ) -> Result<Arc<Self>> {
        let known = lock(&device.pipelines).get(source).cloned();
        let pipeline = known.map_or_else(|| compile().map(Arc::new), Ok)?;
        lock(&device.pipelines).insert(source.into(), pipeline.clone());
        Ok(pipeline)
    }

    /// `buffers` holds each storage binding, and whether it is read-only.
    pub fn new(
        device: &Device,
        label: &str,
        module: &ShaderModule,
        buffers: &[(u32, bool)],
        immediate_size: u32,
    ) -> Self {
        let entry = |&(binding, read_only): &(u32, bool)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: wgpu::BufferBindingType::Storage { read_only },
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let (label, entries) = (Some(label), buffers.iter().map(entry).collect::<Vec<_>>());
        let layout = device
            .handle
            .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
        let pipeline_layout = device.handle.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            label,
            bind_group_layouts: &[Some(&layout)],
            immediate_size,
        });
        let handle = device.handle.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&pipeline_layout),
            module,
            entry_point: Some("main"),
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        });
        Self { handle, layout, names: Vec::new() }
    }

    pub fn bind<'a>(
        &self,
        device: &Device,
        buffers: impl Iterator<Item = (u32, wgpu::BufferBinding<'a>)>,
    ) -> BindGroup {
        let entries: Vec<_> = buffers
            .map(|(binding, buffer)| wgpu::BindGroupEntry {
                binding,
                resource: wgpu::BindingResource::Buffer(buffer),
            })
            .collect();
        device.handle.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.layout,
            entries: &entries,
        })
    }
}

pub(super) fn shader_module(device: &Device, label: &str, source: wgpu::ShaderSource) -> ShaderModule {
    // SAFETY: the shaders are ours or vkfft's, their loops are bounded by constants, and their
    // indices come from the sizes that the buffers were made with. The one index that comes from
    // data, the table's cell, is clamped.
    unsafe {
        device.handle.create_shader_module_trusted(
            wgpu::ShaderModuleDescriptor { label: Some(label), source },
            wgpu::ShaderRuntimeChecks::unchecked(),
        )
    }
}

fn broken(name: &str, details: impl std::fmt::Display) -> Error {
    Error::Failed(format!("the shader {name} does not compile: {details}"))
}

pub fn parse(name: &str, source: &str) -> Result<(naga::Module, ModuleInfo)> {
    let module =
        naga::front::wgsl::parse_str(source).map_err(|error| broken(name, error.emit_to_string(source)))?;
    let mut validator =
        naga::valid::Validator::new(naga::valid::ValidationFlags::all(), naga::valid::Capabilities::all());
    let info = validator.validate(&module).map_err(|error| broken(name, error.emit_to_string(source)))?;
    Ok((module, info))
}

/// A shader as a driver gets it.
pub struct Translation {
    pub wgsl: String,
    pub spirv: Vec<u32>,
    pub threads: u32,
    pub workgroup_bytes: u32,
}

impl Translation {
    pub fn of(shader: &Shader, precision: crate::Precision) -> Result<Self> {
        let (name, wgsl) = (shader.label(), shader.source(precision)?);
        let (module, usage) = parse(&name, &wgsl)?;
        let shared = module.global_variables.iter().filter(|(handle, variable)| {
            variable.space == AddressSpace::WorkGroup && !usage.get_entry_point(0)[*handle].is_empty()
        });
        Ok(Self {
            spirv: spirv::translate(&module, &usage).map_err(|error| broken(&name, error))?,
            threads: module.entry_points[0].workgroup_size.iter().product(),
            workgroup_bytes: shared
                .map(|(_, variable)| module.types[variable.ty].inner.size(module.to_ctx()))
                .sum(),
            wgsl,
        })
    }
}

fn compile(device: &Device, name: &str, source: &str) -> Result<Pipeline> {
    let (module, usage) = parse(name, source)?;
    let (mut buffers, mut names, mut immediate_size) = (Vec::new(), Vec::new(), 0);
    for (handle, variable) in module.global_variables.iter() {
        match (variable.space, &variable.binding) {
            (AddressSpace::Immediate, _) => {
                immediate_size = module.types[variable.ty].inner.size(module.to_ctx())
            }
            (AddressSpace::Storage { access }, Some(place))
                if !usage.get_entry_point(0)[handle].is_empty() =>
            {
                buffers.push((place.binding, !access.contains(StorageAccess::STORE)));
                names.push((place.binding, variable.name.clone().unwrap_or_default()));
            }
            _ => {}
        }
    }
    buffers.sort_unstable();
    let most_buffers = device.limits.max_storage_buffers_per_shader_stage as usize;
    if buffers.len() > most_buffers {
        crate::error::refuse!(
            "a kernel of this problem needs {} buffers and {} allows {most_buffers}; use --precision f32, a smaller grid, or --backend cpu",
            buffers.len(),
            device.name
        );
    }
    let module = if device.handle.features().contains(Features::PASSTHROUGH_SHADERS) {
        let words = spirv::translate(&module, &usage).map_err(|error| broken(name, error))?;
        let [x, y, z] = module.entry_points[0].workgroup_size;
        let descriptor = wgpu::ShaderModuleDescriptorPassthrough {
            label: Some(name),
            entry_points: vec![wgpu::PassthroughShaderEntryPoint {
                name: "main".into(),
                workgroup_size: (x, y, z),
            }]
            .into(),
            spirv: Some(words.into()),
            ..Default::default()
        };
        // SAFETY: as for `shader_module`; naga has validated the module, and the layout is made from it.
        unsafe { device.handle.create_shader_module_passthrough(descriptor) }
    } else {
        shader_module(device, name, wgpu::ShaderSource::Wgsl(source.into()))
    };
    let pipeline = Pipeline { names, ..Pipeline::new(device, name, &module, &buffers, immediate_size) };
    device.check().map(|()| pipeline)
}
