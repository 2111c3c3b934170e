//! The choice between the backends' steppers.

use super::stepper::{Capacity, Footprint, Stepper};
use super::system::System;
use super::{cpu, gpu};
use crate::Result;
use crate::engine::Engine;
use crate::spectral::instruction_set;

pub fn footprint(engine: &Engine, system: &System, adjoints: usize) -> Result<Footprint> {
    match &engine.gpu {
        Some(device) => gpu::footprint(device, engine.fft_for(system.grid), system, adjoints),
        None => Ok(cpu::footprint(engine, system, adjoints)),
    }
}

pub fn open(engine: &Engine, system: &System, capacity: Capacity) -> Result<Box<dyn Stepper>> {
    match &engine.gpu {
        Some(device) => gpu::open(device, engine.fft_for(system.grid), system, capacity),
        None => Ok(cpu::open(engine, instruction_set(), system, capacity)),
    }
}
