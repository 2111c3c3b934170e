//! The seam between the heat backends and the sweeps.
//!
//! The matrices are symmetric, so p = (M + ½Δt K)⁻¹ λ takes the same step as the temperature,
//! with another drive. One kernel on each backend therefore serves both directions:
//!
//! ```text
//! x += (M + ½Δt K)⁻¹ (−g Δt K x + sources)
//! ```

use std::ops::Range;

use crate::Result;
use crate::checkpoint::Schedule;

/// A drive holds g; the source per length; that per length and per unit of the taped temperature,
/// before and after the step; and then the source at each of the rod's probes.
pub const CONDUCTION: usize = 0;
pub const UNIFORM: usize = 1;
pub const TAPED: usize = 2;
pub const FIRST_SOURCE: usize = 4;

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

/// Drives and readings are listed in the order of the sweep, and then by rod.
pub trait Stepper: Send {
    fn steps_per_call(&self) -> usize;
    /// Starts `rods` rods at the initial temperature, and the adjoints at zero.
    fn load(&mut self, rods: usize) -> Result<()>;
    /// With `read`, the readings are kept.
    fn sweep(&mut self, direction: Direction, steps: Range<usize>, read: bool, drives: &[f64]) -> Result<()>;
    /// Takes the readings that have arrived, or with `wait` all of them.
    fn readings(&mut self, wait: bool) -> Result<Vec<f64>>;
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
