//! Finds the adapters, and chooses among them.

use serde::Serialize;
use wgpu::{Backends, DeviceType, Features, Instance, InstanceDescriptor, InstanceFlags};

use super::visibility::{self, Sighting};
use crate::Result;
use crate::error::refuse;

/// An allocation fails beyond this percentage of the driver's budget. It would otherwise spill to the host, or lose the device.
const MEMORY_BUDGET: u8 = 95;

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
    /// What tells it from the other cards of its machine.
    #[serde(skip)]
    pub(crate) card: String,
    #[serde(skip)]
    #[doc(hidden)]
    pub handle: wgpu::Adapter,
}

/// Every adapter that can run the kernels, best first.
pub fn adapters() -> Vec<Adapter> {
    let descriptor = InstanceDescriptor {
        flags: InstanceFlags::empty(),
        memory_budget_thresholds: wgpu::MemoryBudgetThresholds {
            for_resource_creation: Some(MEMORY_BUDGET),
            for_device_loss: None,
        },
        ..InstanceDescriptor::new_without_display_handle()
    };
    let handles =
        pollster::block_on(Instance::new(descriptor.with_env()).enumerate_adapters(Backends::all()));
    let sightings: Vec<Sighting> = handles.iter().map(sighting).collect();
    let usable = |((handle, sighting), number): ((wgpu::Adapter, &Sighting), usize)| {
        let is_usable = handle.features().contains(Features::IMMEDIATES)
            && visibility::is_visible(sighting, number, &variable);
        is_usable.then(|| (handle, sighting.uuid.clone().unwrap_or(format!("{} {number}", sighting.bus))))
    };
    let mut cards: Vec<_> =
        handles.into_iter().zip(&sightings).zip(visibility::numbers(&sightings)).filter_map(usable).collect();
    cards.sort_by_key(|(handle, _)| rank(handle));
    let describe = |(index, (handle, card)): (usize, (wgpu::Adapter, String))| {
        let (info, f64) = (handle.get_info(), handle.features().contains(Features::SHADER_F64));
        Adapter {
            index,
            name: info.name,
            api: format!("{:?}", info.backend),
            is_software: info.device_type == DeviceType::Cpu,
            f64,
            memory: own_memory(&handle).filter(|_| info.device_type == DeviceType::DiscreteGpu),
            card,
            handle,
        }
    };
    cards.into_iter().enumerate().map(describe).collect()
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok()
}

/// A warning, if a batch system has given this job a GPU and no adapter is one.
pub fn unseen_gpu() -> Option<String> {
    visibility::unseen(&variable).filter(|_| adapters().iter().all(|adapter| adapter.is_software))
}

fn sighting(handle: &wgpu::Adapter) -> Sighting {
    let (info, (uuid, bus)) = (handle.get_info(), vulkan_identity(handle).unzip());
    let driver = format!("{:?} {}", info.backend, info.driver);
    Sighting { vendor: info.vendor, driver, bus: bus.flatten().unwrap_or(info.device_pci_bus_id), uuid }
}

/// The card's UUID, and its place on the bus. wgpu drops that at bus 0 and device 0, where some clouds put every card.
#[cfg(not(target_vendor = "apple"))]
fn vulkan_identity(handle: &wgpu::Adapter) -> Option<(String, Option<String>)> {
    use ash::vk;
    let (mut identity, mut place) =
        (vk::PhysicalDeviceIDProperties::default(), vk::PhysicalDevicePCIBusInfoPropertiesEXT::default());
    // SAFETY: this only reads the properties of a physical device that `handle` keeps alive, and only those that it has.
    let has_place = unsafe {
        let adapter = handle.as_hal::<wgpu::hal::api::Vulkan>()?;
        let (instance, capabilities) = (adapter.shared_instance(), adapter.physical_device_capabilities());
        if instance.instance_api_version().min(capabilities.properties().api_version) < vk::API_VERSION_1_1 {
            return None;
        }
        let has_place = capabilities.supports_extension(ash::ext::pci_bus_info::NAME);
        let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut identity);
        if has_place {
            properties = properties.push_next(&mut place);
        }
        instance
            .raw_instance()
            .get_physical_device_properties2(adapter.raw_physical_device(), &mut properties);
        has_place
    };
    let bus = format!(
        "{:04x}:{:02x}:{:02x}.{}",
        place.pci_domain, place.pci_bus, place.pci_device, place.pci_function
    );
    Some((identity.device_uuid.map(|byte| format!("{byte:02x}")).concat(), has_place.then_some(bus)))
}

#[cfg(target_vendor = "apple")]
fn vulkan_identity(_: &wgpu::Adapter) -> Option<(String, Option<String>)> {
    None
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
    Ok(equals[local_rank % equals.len()].clone())
}
