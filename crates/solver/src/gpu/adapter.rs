//! Finds the adapters, and chooses among them.

use serde::Serialize;
use wgpu::{Backends, DeviceType, Features, Instance, InstanceDescriptor, InstanceFlags};

use crate::Result;
use crate::error::refuse;

/// Batch systems name a job's cards in these variables, which Vulkan ignores. By PCI vendor.
const VISIBILITY: [(u32, &[&str]); 2] =
    [(0x10de, &["CUDA_VISIBLE_DEVICES"]), (0x1002, &["ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"])];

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
    /// The bytes of a card that has memory of its own, if its driver tells.
    pub memory: Option<u64>,
    /// How many adapters the ranks on this machine take in turn.
    #[serde(skip)]
    pub(crate) equals: usize,
    #[serde(skip)]
    #[doc(hidden)]
    pub handle: wgpu::Adapter,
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
    for (vendor, variables) in VISIBILITY {
        if let Some(list) = variables.iter().find_map(|name| std::env::var(name).ok()) {
            hide_unlisted(&mut handles, vendor, &list);
        }
    }
    handles.sort_by_key(rank);
    let describe = |(index, handle): (usize, wgpu::Adapter)| {
        let (info, f64) = (handle.get_info(), handle.features().contains(Features::SHADER_F64));
        Adapter {
            index,
            name: info.name,
            api: format!("{:?}", info.backend),
            is_software: info.device_type == DeviceType::Cpu,
            f64,
            memory: own_memory(&handle).filter(|_| info.device_type == DeviceType::DiscreteGpu),
            equals: 1,
            handle,
        }
    };
    handles.into_iter().enumerate().map(describe).collect()
}

/// The cards that a `list` of numbers names, out of those on these `buses`. They are numbered in the
/// order of the bus. A list of UUIDs hides none, since adapters do not tell theirs.
fn listed(mut buses: Vec<String>, list: &str) -> Vec<String> {
    buses.sort();
    buses.dedup();
    if list.starts_with(|first: char| first.is_ascii_uppercase()) && list.contains('-') {
        return buses;
    }
    list.split(',').map_while(|entry| buses.get(entry.trim().parse::<usize>().ok()?).cloned()).collect()
}

fn hide_unlisted(handles: &mut Vec<wgpu::Adapter>, vendor: u32, list: &str) {
    let bus = |handle: &wgpu::Adapter| {
        Some(handle.get_info()).filter(|info| info.vendor == vendor).map(|info| info.device_pci_bus_id)
    };
    let visible = listed(handles.iter().filter_map(bus).collect(), list);
    handles.retain(|handle| bus(handle).is_none_or(|bus| visible.contains(&bus)));
}

/// The largest heap that is local to the device.
#[cfg(not(target_vendor = "apple"))]
fn own_memory(handle: &wgpu::Adapter) -> Option<u64> {
    const DEVICE_LOCAL: u32 = 1;
    // SAFETY: this only reads the properties of a physical device that `handle` keeps alive.
    let properties = unsafe {
        let adapter = handle.as_hal::<wgpu::hal::api::Vulkan>()?;
        adapter
            .shared_instance()
            .raw_instance()
            .get_physical_device_memory_properties(adapter.raw_physical_device())
    };
    properties
        .memory_heaps_as_slice()
        .iter()
        .filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0)
        .map(|heap| heap.size)
        .max()
}

#[cfg(target_vendor = "apple")]
fn own_memory(_: &wgpu::Adapter) -> Option<u64> {
    None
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
    Ok(Adapter { equals: equals.len(), ..equals[local_rank % equals.len()].clone() })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_job_sees_the_cards_that_it_was_given() {
        let visible = |list| {
            super::listed(["0000:81", "0000:03", "0000:41", "0000:03"].map(String::from).to_vec(), list)
        };
        assert_eq!(visible("2, 0"), ["0000:81", "0000:03"]);
        assert_eq!(visible("1,7,0"), ["0000:41"]);
        assert!(["", "-1", "NoDevFiles"].into_iter().all(|list| visible(list).is_empty()));
        assert_eq!(visible("GPU-8932f937").len(), 3);
    }
}
