//! Forward solves and checkpointed adjoint sweeps for batches of flows, on either backend.

use super::functional::{Observations, Sample, sample_of};
use super::scheme::STAGES;
use super::stepper::{self, Capacity, Stepper};
use super::system::System;
use crate::checkpoint::{Action, Pass, Schedule, blocks};
use crate::engine::Engine;
use crate::monitor::stop_if_asked;
use crate::spectral::Spectrum;
use crate::{Adjoint, Monitor, Result};

pub use super::stepper::Member;

/// An integral beyond this is a blow-up, in any units: its square would overflow.
const BLOWN_UP: f64 = 1e100;

/// A stretch of one trajectory.
pub struct Stretch {
    /// After each observed step, up to any blow-up.
    pub samples: Vec<Sample>,
    pub has_blown_up: bool,
    /// The last state and the shell energies summed over the samples, if they were asked for.
    pub end: Option<(Spectrum, Vec<f64>)>,
}

/// What to solve for.
#[derive(Clone, Copy)]
pub struct Request {
    pub steps: usize,
    pub with_spectrum: bool,
}

pub struct Solver<'a> {
    pub engine: Engine,
    pub system: System,
    pub monitor: &'a dyn Monitor,
    /// Kept between calls, so that iterations allocate nothing: forward only, and with adjoints.
    steppers: [Option<(Capacity, Box<dyn Stepper>)>; 2],
}

/// The time mean from the sum over steps 1 to n, by the trapezoid rule.
pub fn mean_spectrum(summed: &[f64], first: &Spectrum, last: &Spectrum, steps: usize) -> Vec<f64> {
    let ends = first.shell_energies().into_iter().zip(last.shell_energies());
    summed.iter().zip(ends).map(|(sum, (first, last))| (sum + 0.5 * (first - last)) / steps as f64).collect()
}

impl<'a> Solver<'a> {
    pub fn new(engine: &Engine, system: System, monitor: &'a dyn Monitor) -> Self {
        Self { engine: engine.clone(), system, monitor, steppers: [None, None] }
    }

    /// Advances every member, in as few batches as the backend allows.
    pub fn advance(&mut self, members: &[Member], steps: usize, with_end: bool) -> Result<Vec<Stretch>> {
        let batch = stepper::footprint(&self.engine, &self.system, 0)?.members;
        let (mut stretches, monitor) = (Vec::new(), self.monitor);
        for members in members.chunks(batch) {
            let has_references = !members[0].reference.is_empty();
            let stepper =
                self.stepper(Capacity { members: members.len(), has_references, ..Capacity::default() })?;
            stepper.load(members)?;
            let mut recorder = Recorder::new(members.len());
            for block in blocks(0..steps, stepper.steps_per_call()) {
                stop_if_asked(monitor)?;
                stepper.advance(members, block, true, false)?;
                recorder.take(stepper.samples(false)?);
                if recorder.0.iter().all(|stretch| stretch.has_blown_up) {
                    break;
                }
            }
            stretches.extend(recorder.finish(stepper, with_end)?);
        }
        Ok(stretches)
    }

    /// Each member's observations, or the error that says when it blew up.
    pub fn observe(&mut self, members: &[Member], request: Request) -> Result<Vec<Result<Observations>>> {
        let stretches = self.advance(members, request.steps, request.with_spectrum)?;
        Ok(members
            .iter()
            .zip(stretches)
            .map(|(member, stretch)| observations(&self.system, member, stretch))
            .collect())
    }

    /// For each member and each of its `adjoints` functionals, the derivative with respect to the
    /// spline's coefficients. `sources` gives their derivatives with respect to the observations.
    pub fn differentiate(
        &mut self,
        members: &[Member],
        request: Request,
        adjoints: usize,
        adjoint: Adjoint,
        sources: impl Fn(usize, &Observations) -> Vec<Observations>,
    ) -> Result<Vec<Vec<Vec<f64>>>> {
        let Some(first) = members.first() else { return Ok(Vec::new()) };
        let (batch, schedule) = self.schedule(members.len(), request.steps, adjoints)?;
        let capacity = Capacity {
            members: batch,
            adjoints,
            adjoint,
            schedule,
            has_references: !first.reference.is_empty(),
        };
        let (system, monitor) = (self.system.clone(), self.monitor);
        let stepper = self.stepper(capacity)?;
        let mut derivatives = Vec::new();
        for members in members.chunks(batch) {
            stepper.load(members)?;
            let mut seeds = Vec::new();
            let block = stepper.steps_per_call();
            let mut perform = |action| {
                stop_if_asked(monitor)?;
                match action {
                    Action::Advance { steps, first, record } => {
                        stepper.advance(members, steps, first, record)
                    }
                    Action::Save(slot) => stepper.save(slot),
                    Action::Restore(slot) => stepper.restore(slot),
                    Action::Reverse(steps) => {
                        if steps.end == request.steps {
                            let stretches =
                                Recorder::new(members.len()).finish(stepper, request.with_spectrum)?;
                            for (index, (member, stretch)) in members.iter().zip(stretches).enumerate() {
                                seeds.extend(sources(
                                    derivatives.len() + index,
                                    &observations(&system, member, stretch)?,
                                ));
                            }
                        }
                        stepper.reverse(members, steps, &seeds)
                    }
                }
            };
            [Pass::Forward, Pass::Backward]
                .into_iter()
                .try_for_each(|pass| schedule.run(pass, block, &mut perform))?;
            derivatives.extend(stepper.derivatives()?.chunks(adjoints).map(<[Vec<f64>]>::to_vec));
        }
        Ok(derivatives)
    }

    /// The bytes that `members` forward solves and, with `adjoints`, their sweeps need.
    pub fn bytes_needed(&self, members: usize, steps: usize, adjoints: usize) -> Result<u64> {
        let forward = stepper::footprint(&self.engine, &self.system, 0)?;
        if adjoints == 0 {
            return Ok(forward.working_bytes * members.min(forward.members) as u64);
        }
        let (batch, schedule) = self.schedule(members, steps, adjoints)?;
        let backward = stepper::footprint(&self.engine, &self.system, adjoints)?;
        let stored = backward.state_bytes * schedule.stored_states(STAGES) as u64;
        Ok(forward.working_bytes * forward.members as u64 + batch as u64 * (backward.working_bytes + stored))
    }

    /// The largest batch that the memory budget can reverse, and its schedule.
    fn schedule(&self, members: usize, steps: usize, adjoints: usize) -> Result<(usize, Schedule)> {
        let footprint = stepper::footprint(&self.engine, &self.system, adjoints)?;
        let states = (self.engine.memory / footprint.state_bytes) as usize;
        // With fewer states than this for each member, recomputation outweighs the gain of a batch.
        let comfortable = (STAGES * steps + 1).min(64);
        let batch = members.min(footprint.members).min(states / comfortable).max(1);
        Ok((
            batch,
            Schedule::fitting(
                steps,
                STAGES,
                self.engine.memory / batch as u64,
                footprint.state_bytes,
                usize::MAX,
            )?,
        ))
    }

    fn stepper(&mut self, wanted: Capacity) -> Result<&mut dyn Stepper> {
        let slot = &mut self.steppers[usize::from(wanted.adjoints > 0)];
        slot.take_if(|(held, _)| {
            held.members < wanted.members || Capacity { members: wanted.members, ..*held } != wanted
        });
        let stepper = match slot.take() {
            Some(held) => held,
            None => (wanted, stepper::open(&self.engine, &self.system, wanted)?),
        };
        Ok(slot.insert(stepper).1.as_mut())
    }
}

fn observations(system: &System, member: &Member, stretch: Stretch) -> Result<Observations> {
    let steps = stretch.samples.len();
    if stretch.has_blown_up {
        return system.blow_up((steps + 1) as f64 * system.dt);
    }
    let spectrum = stretch.end.map(|(last, summed)| mean_spectrum(&summed, member.initial, &last, steps));
    Ok(Observations {
        samples: [vec![sample_of(member.initial)], stretch.samples].concat(),
        spectrum: spectrum.unwrap_or_default(),
    })
}

/// Sorts a batch's samples into one stretch for each member.
struct Recorder(Vec<Stretch>);

impl Recorder {
    fn new(members: usize) -> Self {
        Self((0..members).map(|_| Stretch { samples: Vec::new(), has_blown_up: false, end: None }).collect())
    }

    fn take(&mut self, samples: Vec<Sample>) {
        for step in samples.chunks(self.0.len()) {
            for (stretch, sample) in self.0.iter_mut().zip(step) {
                stretch.has_blown_up |= !sample.iter().all(|value| value.abs() < BLOWN_UP);
                if !stretch.has_blown_up {
                    stretch.samples.push(*sample);
                }
            }
        }
    }

    fn finish(mut self, stepper: &mut dyn Stepper, with_end: bool) -> Result<Vec<Stretch>> {
        self.take(stepper.samples(true)?);
        if with_end {
            let ends = stepper.states()?.into_iter().zip(stepper.summed_spectra()?);
            self.0.iter_mut().zip(ends).for_each(|(stretch, end)| stretch.end = Some(end));
        }
        Ok(self.0)
    }
}
