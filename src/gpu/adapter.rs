//! Finds the adapters, and chooses among them.

use serde::Serialize;
use wgpu::{Backends, DeviceType, Features, Instance, InstanceDescriptor, InstanceFlags};

use crate::Result;
use crate::error::refuse;

/// A GPU, or a software implementation of one.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// What `--device` takes.
    pub index: usize,
    /// The driver's name for it.
    pub name: String,
    /// Vulkan, Metal or DX12.
    pub api: String,
    /// Whether it runs on the CPU, as lavapipe does.
    #[serde(rename = "software")]
    pub is_software: bool,
    /// Whether its shaders have f64.
    pub f64: bool,
    #[serde(skip)]
    pub(crate) handle: wgpu::Adapter,
}

/// Every adapter that can run the kernels, best first.
pub fn adapters() -> Vec<Adapter> {
    let descriptor = InstanceDescriptor {
        flags: InstanceFlags::empty(),
        ..InstanceDescriptor::new_without_display_handle()
    };
    let mut handles =
        pollster::block_on(Instance::new(descriptor.with_env()).enumerate_adapters(Backends::all()));
    handles.retain(|handle| handle.features().contains(Features::IMMEDIATES));
    handles.sort_by_key(rank);
    let describe = |(index, handle): (usize, wgpu::Adapter)| {
        let (info, f64) = (handle.get_info(), handle.features().contains(Features::SHADER_F64));
        Adapter {
            index,
            name: info.name,
            api: format!("{:?}", info.backend),
            is_software: info.device_type == DeviceType::Cpu,
            f64,
            handle,
        }
    };
    handles.into_iter().enumerate().map(describe).collect()
}

/// Lower is better. One GPU may appear under two APIs, which must not count as two equals.
fn rank(handle: &wgpu::Adapter) -> (u8, bool, u8) {
    let info = handle.get_info();
    let kind = match info.device_type {
        DeviceType::DiscreteGpu => 0,
        DeviceType::Cpu => 2,
        _ => 1,
    };
    (kind, !handle.features().contains(Features::SHADER_F64), info.backend as u8)
}

/// The best adapter that matches `wanted`. The processes on one machine take equal ones in turn.
pub fn choose(wanted: Option<&str>, local_rank: usize) -> Result<Adapter> {
    let all = adapters();
    if all.is_empty() {
        refuse!(
            "no GPU adapter was found; install your GPU's Vulkan driver, or lavapipe to run the kernels in software (`apt-get install mesa-vulkan-drivers libvulkan1`), or use --backend cpu"
        );
    }
    let index = wanted.and_then(|wanted| wanted.parse::<usize>().ok()).filter(|&index| index < 100);
    let is_wanted = |adapter: &&Adapter| match (index, wanted) {
        (Some(index), _) => adapter.index == index,
        (None, Some(name)) => adapter.name.to_lowercase().contains(&name.to_lowercase()),
        (None, None) => true,
    };
    let Some(best) = all.iter().find(is_wanted) else {
        let names: Vec<String> =
            all.iter().map(|adapter| format!("{} ({})", adapter.index, adapter.name)).collect();
        refuse!(
            "--device {} matches no adapter; choose from {}",
            wanted.unwrap_or_default(),
            names.join(", ")
        );
    };
    let equals: Vec<&Adapter> =
        all.iter().filter(is_wanted).filter(|adapter| rank(&adapter.handle) == rank(&best.handle)).collect();
    Ok(equals[local_rank % equals.len()].clone())
}
