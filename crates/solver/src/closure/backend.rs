//! The choice between the backends' steppers.

use std::sync::Arc;

use super::gpu::Targets;
use super::stepper::{Capacity, Footprint, Stepper};
use super::system::System;
use super::{cpu, gpu};
use crate::Result;
use crate::engine::Engine;
use crate::gpu::Shader;
use crate::spectral::instruction_set;

pub fn footprint(engine: &Engine, system: &System, adjoints: usize) -> Result<Footprint> {
    match &engine.gpu {
        Some(device) => gpu::footprint(device, engine.fft_for(system.grid), system, adjoints),
        None => cpu::footprint(engine, system, adjoints),
    }
}

pub fn open(
    engine: &Engine,
    system: &System,
    capacity: Capacity,
    targets: Option<&Arc<Targets>>,
) -> Result<Box<dyn Stepper>> {
    match &engine.gpu {
        Some(device) => gpu::open(device, engine.fft_for(system.grid), system, capacity, targets),
        None => cpu::open(engine, instruction_set(), system, capacity),
    }
}

/// The shaders for this `capacity`, or for as much of its batch as fits. The CPU has none.
pub fn shaders(engine: &Engine, system: &System, capacity: Capacity) -> Result<Vec<Shader>> {
    let members = capacity.members.min(footprint(engine, system, capacity.adjoints)?.members);
    let shaders = |device: &Arc<_>| {
        gpu::shaders(device, engine.fft_for(system.grid), system, Capacity { members, ..capacity })
    };
    engine.gpu.as_ref().map_or(Ok(Vec::new()), shaders)
}
