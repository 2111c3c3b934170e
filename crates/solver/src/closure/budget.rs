//! Spends the memory budget: on the target's fields, on stored states, and on the size of a batch.

use std::sync::Arc;

use super::backend;
use super::gpu::Targets;
use super::scheme::STAGES;
use super::stepper::{Capacity, Footprint, Stepper};
use super::system::System;
use crate::Result;
use crate::checkpoint::Schedule;
use crate::engine::Engine;
use crate::spectral::Spectrum;

/// How the stored states are arranged.
pub struct Storage {
    /// The members in one stepper, and how many such steppers there are.
    pub batch: usize,
    pub batches: usize,
    pub schedule: Schedule,
}

/// Steppers of one capacity.
#[derive(Default)]
struct Steppers(Capacity, Vec<Box<dyn Stepper>>);

pub struct Budget<'a> {
    /// Its `memory` falls whenever the device turns out to have less.
    engine: Engine,
    has_been_short: bool,
    /// Without adjoints, once it is known. Every leg of a long run asks for it.
    forward: Option<Footprint>,
    /// The windows whose fields belong on the device, and those fields once they are there.
    windows: Vec<&'a [Spectrum]>,
    targets: Option<Arc<Targets>>,
    /// Kept between calls, so that iterations allocate nothing: forward only, and with adjoints.
    steppers: [Steppers; 2],
}

/// How many `fields` of each of the `windows` a device keeps, and their bytes: at most half of what the
/// shortest tape leaves of the budget.
fn kept_fields(engine: &Engine, system: &System, [windows, fields]: [usize; 2]) -> (usize, u64) {
    engine.gpu.as_ref().map_or((0, 0), |device| {
        let shortest = device.bytes((STAGES + 2) * 2 * system.entries());
        Targets::fitting(
            device,
            system.entries(),
            windows,
            fields,
            engine.memory.saturating_sub(shortest) / 2,
        )
    })
}

/// Every member's whole solve, if the `memory` holds that. Otherwise the largest batch that it can reverse.
fn storage(
    engine: &Engine,
    system: &System,
    memory: u64,
    [members, steps, adjoints]: [usize; 3],
) -> Result<Storage> {
    let (footprint, whole) = (backend::footprint(engine, system, adjoints)?, STAGES * steps + 1);
    // With fewer states than this for each member, recomputation outweighs the gain of a batch.
    let comfortable = whole.min(64);
    let batch =
        members.min(footprint.members).min((memory / footprint.state_bytes) as usize / comfortable).max(1);
    let (batches, each) =
        (members.div_ceil(batch), footprint.working_bytes + whole as u64 * footprint.state_bytes);
    Ok(Storage {
        batch,
        batches: if (batch * batches) as u64 <= memory / each { batches } else { 1 },
        schedule: Schedule::fitting(steps, STAGES, memory / batch as u64, footprint.state_bytes, usize::MAX)?,
    })
}

/// The bytes that `members` forward solves and, with `adjoints`, their sweeps need. `targets` counts the
/// windows whose fields are compared, and the fields of each.
pub fn bytes_needed(
    engine: &Engine,
    system: &System,
    [members, steps, adjoints]: [usize; 3],
    targets: [usize; 2],
) -> Result<u64> {
    let forward = backend::footprint(engine, system, 0)?;
    if adjoints == 0 {
        return Ok(forward.working_bytes * members.min(forward.members) as u64);
    }
    let kept = kept_fields(engine, system, targets).1;
    let Storage { batch, batches, schedule } =
        storage(engine, system, engine.memory - kept, [members, steps, adjoints])?;
    let backward = backend::footprint(engine, system, adjoints)?;
    let stored = backward.state_bytes * schedule.stored_states(STAGES) as u64;
    Ok(kept
        + forward.working_bytes * forward.members as u64
        + (batch * batches) as u64 * (backward.working_bytes + stored))
}

impl<'a> Budget<'a> {
    pub fn new(engine: &Engine) -> Self {
        Self {
            engine: engine.clone(),
            has_been_short: false,
            forward: None,
            windows: Vec::new(),
            targets: None,
            steppers: Default::default(),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.engine.memory
    }

    /// Frees the stored states.
    pub fn release(&mut self) {
        self.steppers[1] = Steppers::default();
    }

    pub fn keep_targets(&mut self, windows: Vec<&'a [Spectrum]>) {
        (self.windows, self.targets, self.steppers) = (windows, None, Default::default());
    }

    /// Frees everything and cuts the budget by a third. False if there is nothing left to cut.
    pub fn economise(&mut self) -> bool {
        (self.targets, self.steppers, self.has_been_short) = (None, Default::default(), true);
        self.engine.memory = self.engine.memory / 3 * 2;
        self.engine.memory >= 1 << 16
    }

    fn kept_fields(&self, system: &System) -> (usize, u64) {
        kept_fields(
            &self.engine,
            system,
            [self.windows.len(), self.windows.first().map_or(0, |fields| fields.len())],
        )
    }

    pub fn forward_batch(&mut self, system: &System) -> Result<usize> {
        let footprint = self.forward.map_or_else(|| backend::footprint(&self.engine, system, 0), Ok)?;
        self.forward = Some(footprint);
        let affordable =
            if self.has_been_short { self.engine.memory / footprint.working_bytes } else { u64::MAX };
        Ok(affordable.clamp(1, footprint.members as u64) as usize)
    }

    pub fn storage(&self, system: &System, members: usize, steps: usize, adjoints: usize) -> Result<Storage> {
        storage(
            &self.engine,
            system,
            self.engine.memory - self.kept_fields(system).1,
            [members, steps, adjoints],
        )
    }

    /// Number `index` of the steppers that have the `wanted` capacity, or room for more members.
    pub fn stepper(&mut self, system: &System, wanted: Capacity, index: usize) -> Result<&mut dyn Stepper> {
        let fields = self.kept_fields(system).0;
        if let Some(device) =
            self.engine.gpu.as_ref().filter(|_| wanted.has_references && fields > 0 && self.targets.is_none())
        {
            self.targets = Some(Arc::new(Targets::upload(device, &self.windows, fields)?));
        }
        let steppers = &mut self.steppers[usize::from(wanted.adjoints > 0)];
        if steppers.0.members < wanted.members
            || (Capacity { members: wanted.members, ..steppers.0 }) != wanted
        {
            *steppers = Steppers(wanted, Vec::new());
        }
        while steppers.1.len() <= index {
            steppers.1.push(backend::open(&self.engine, system, steppers.0, self.targets.as_ref())?);
        }
        Ok(steppers.1[index].as_mut())
    }

    /// A stepper with adjoints that [`Self::stepper`] has opened.
    pub fn taped(&mut self, index: usize) -> &mut dyn Stepper {
        self.steppers[1].1[index].as_mut()
    }
}
