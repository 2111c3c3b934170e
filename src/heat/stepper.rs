//! The seam between the heat backends and the sweeps.
//!
//! The matrices are symmetric, so p = (M + ½Δt K)⁻¹ λ takes the same step as the temperature,
//! with another drive. One kernel on each backend therefore serves both directions.

use std::ops::Range;

use super::rod::{Reading, Rod};
use super::{cpu, gpu};
use crate::Result;
use crate::checkpoint::Schedule;
use crate::engine::Engine;

/// What is added to −Δt K x in one step of one rod.
#[derive(Clone, Copy, Default)]
pub struct Drive {
    pub near_end: f64,
    pub far_end: f64,
    pub sensor: f64,
    /// Per length.
    pub uniform: f64,
    /// Per length and per unit of the taped temperature, before and after the step.
    pub taped: [f64; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    /// The temperatures step forward; with `record` the first goes on the tape.
    Forward { record: bool },
    /// The adjoints step back.
    Backward,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Capacity {
    pub rods: usize,
    pub adjoints: usize,
    pub schedule: Schedule,
}

pub trait Stepper: Send {
    fn steps_per_call(&self) -> usize;
    /// Starts `rods` rods at the initial temperature, and the adjoints at zero.
    fn load(&mut self, rods: usize) -> Result<()>;
    /// `drive` takes the rod and the step. With `read`, the readings are kept.
    fn sweep(
        &mut self,
        direction: Direction,
        steps: Range<usize>,
        read: bool,
        drive: &(dyn Fn(usize, usize) -> Drive + Sync),
    ) -> Result<()>;
    /// Takes the readings: in the order of the sweep, then by rod.
    fn readings(&mut self) -> Result<Vec<Reading>>;
    /// The first rod's temperature.
    fn temperature(&mut self) -> Result<Vec<f64>>;
    fn save(&mut self, slot: usize) -> Result<()>;
    fn restore(&mut self, slot: usize) -> Result<()>;
}

/// The steps of a sweep, in its order.
pub fn in_order(direction: Direction, steps: Range<usize>) -> impl Iterator<Item = usize> {
    let mirror = steps.start + steps.end - 1;
    steps.map(move |step| if direction == Direction::Backward { mirror - step } else { step })
}

/// The reals in one stored state, and the most steps on one tape.
pub fn storage(engine: &Engine, rod: &Rod) -> (usize, usize) {
    match &engine.gpu {
        Some(device) => (gpu::stored_points(rod), device.longest_buffer() / gpu::stored_points(rod) - 1),
        None => (rod.initial.len(), usize::MAX),
    }
}

pub fn open(engine: &Engine, rod: &Rod, capacity: Capacity) -> Result<Box<dyn Stepper>> {
    match &engine.gpu {
        Some(device) => gpu::open(device, rod, capacity),
        None => Ok(cpu::open(engine, rod, capacity)),
    }
}
