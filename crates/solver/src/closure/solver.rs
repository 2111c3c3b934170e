//! Forward solves and checkpointed adjoint sweeps for batches of flows, on either backend.

use super::budget::{Budget, Storage};
use super::coefficients::Sensitivity;
use super::functional::{Observations, Sample, on_box, shells_on_box};
use super::model::ClosureModel;
use super::stepper::{Capacity, Stepper};
use super::system::System;
use crate::checkpoint::{Action, Pass, Schedule, blocks};
use crate::engine::Engine;
use crate::limits::size_text;
use crate::monitor::stop_if_asked;
use crate::spectral::{Shells, Spectrum};
use crate::{Adjoint, Error, Monitor, Result};

pub use super::stepper::{Member, TargetFields};

/// An integral beyond this is a blow-up, in any units: its square would overflow.
const BLOWN_UP: f64 = 1e100;
/// About the grid points that keep every unit of a GPU busy.
const FILLING_POINTS: usize = 1 << 18;

/// A stretch of one trajectory.
pub struct Stretch {
    /// After each observed step, up to any blow-up.
    pub samples: Vec<Sample>,
    pub has_blown_up: bool,
    /// The last state and the shells summed over the samples, if they were asked for.
    pub end: Option<(Spectrum, Shells)>,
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
    pub(super) budget: Budget<'a>,
    /// The observations of the solves that are on the tapes, if all of them are.
    recorded: Option<Vec<Observations>>,
}

/// The adjoint sweeps that are wanted.
#[derive(Clone, Copy)]
pub struct AdjointRequest {
    /// For each member.
    pub adjoints: usize,
    pub adjoint: Adjoint,
}

/// The time mean from the sum over steps 1 to n, by the trapezoid rule.
pub fn mean_shells(summed: &Shells, ends: [&Spectrum; 2], steps: usize, radius: f64) -> Shells {
    let [first, last] = ends.map(|state| shells_on_box(&state.shells(), radius));
    [0, 1].map(|kind| {
        let ends = first[kind].iter().zip(&last[kind]);
        summed[kind]
            .iter()
            .zip(ends)
            .map(|(sum, (first, last))| (sum + 0.5 * (first - last)) / steps as f64)
            .collect()
    })
}

impl<'a> Solver<'a> {
    pub fn new(engine: &Engine, system: System, monitor: &'a dyn Monitor) -> Self {
        Self { engine: engine.clone(), system, monitor, budget: Budget::new(engine), recorded: None }
    }

    /// Another solver for the same flow.
    pub fn with_model(&self, model: ClosureModel) -> Self {
        Self::new(&self.engine, self.system.with_model(model), self.monitor)
    }

    /// Frees the stored states.
    pub fn release(&mut self) {
        self.budget.release();
        self.recorded = None;
    }

    /// Keeps the fields of these `windows` on the device from their first use, as far as they fit.
    pub fn keep_targets(&mut self, windows: impl Iterator<Item = &'a [Spectrum]>) {
        self.budget.keep_targets(windows.filter(|fields| !fields.is_empty()).collect());
        self.recorded = None;
    }

    /// Repeats a `job` with less memory for as long as the device has no room for it.
    pub(super) fn within_memory<T>(
        &mut self,
        monitor: &dyn Monitor,
        mut job: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut shortage: Option<Error> = None;
        loop {
            match (job(self), self.engine.gpu.as_ref().filter(|device| device.was_short())) {
                (Err(error), Some(device)) => {
                    self.recorded = None;
                    if !self.budget.economise() {
                        return Err(error);
                    }
                    device.settle()?;
                    shortage = Some(error);
                }
                // The budget has fallen below the least that a sweep must store.
                (Err(error @ Error::Input(_)), _) => return Err(shortage.unwrap_or(error)),
                (outcome, _) => {
                    if shortage.is_some() && outcome.is_ok() {
                        monitor.warn(&format!(
                            "{} ran out of memory, so this goes on with --memory {}, in smaller batches or with more recomputation",
                            self.engine.device_name(),
                            size_text(self.budget.bytes())
                        ));
                    }
                    return outcome;
                }
            }
        }
    }

    /// Advances every member, in as few batches as the backend allows.
    pub fn advance(&mut self, members: &[Member], steps: usize, with_end: bool) -> Result<Vec<Stretch>> {
        self.within_memory(self.monitor, |solver| solver.try_to_advance(members, steps, with_end))
    }

    fn try_to_advance(&mut self, members: &[Member], steps: usize, with_end: bool) -> Result<Vec<Stretch>> {
        let batch = self.budget.forward_batch(&self.system)?;
        let (mut stretches, monitor, radius) = (Vec::new(), self.monitor, self.system.physics.radius());
        for members in members.chunks(batch) {
            let has_references = !members[0].reference.states.is_empty();
            let capacity = Capacity { members: members.len(), has_references, ..Capacity::default() };
            let stepper = self.budget.stepper(&self.system, capacity, 0)?;
            stepper.load(members)?;
            let mut recorder = Recorder::new(members.len(), radius);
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

    /// As [`Self::observe`], but stores the solves for [`Self::differentiate`] if all of them fit.
    pub fn record(
        &mut self,
        members: &[Member],
        request: Request,
        sweep: AdjointRequest,
    ) -> Result<Vec<Result<Observations>>> {
        self.within_memory(self.monitor, |solver| solver.try_to_record(members, request, sweep))
    }

    fn try_to_record(
        &mut self,
        members: &[Member],
        request: Request,
        sweep: AdjointRequest,
    ) -> Result<Vec<Result<Observations>>> {
        let storage = self.budget.storage(&self.system, members.len(), request.steps, sweep.adjoints)?;
        self.recorded = None;
        if storage.batch * storage.batches < members.len() {
            return self.observe(members, request);
        }
        let mut outcomes = Vec::new();
        for (index, members) in members.chunks(storage.batch).enumerate() {
            outcomes.extend(self.record_batch(index, members, request, sweep, &storage)?);
        }
        self.recorded = outcomes.iter().cloned().collect::<Result<_>>().ok();
        Ok(outcomes)
    }

    /// For each member and each of its adjoints, the derivative with respect to the
    /// coefficients. `sources` gives the functionals' derivatives with respect to the observations.
    /// `is_recorded` says that the last [`Self::record`] was of these members.
    pub fn differentiate(
        &mut self,
        members: &[Member],
        request: Request,
        sweep: AdjointRequest,
        is_recorded: bool,
        mut sources: impl FnMut(usize, &Observations) -> Vec<Observations>,
    ) -> Result<Vec<Vec<Sensitivity>>> {
        self.within_memory(self.monitor, |solver| {
            solver.try_to_differentiate(members, request, sweep, is_recorded, &mut sources)
        })
    }

    fn try_to_differentiate(
        &mut self,
        members: &[Member],
        request: Request,
        sweep: AdjointRequest,
        is_recorded: bool,
        mut sources: impl FnMut(usize, &Observations) -> Vec<Observations>,
    ) -> Result<Vec<Vec<Sensitivity>>> {
        let storage = self.budget.storage(&self.system, members.len(), request.steps, sweep.adjoints)?;
        let mut recorded = self.recorded.take().filter(|_| is_recorded).map(Vec::into_iter);
        let mut derivatives = Vec::new();
        for (index, members) in members.chunks(storage.batch).enumerate() {
            let (index, models): (usize, Vec<Observations>) = match &mut recorded {
                Some(recorded) => (index, recorded.take(members.len()).collect()),
                None => (
                    0,
                    self.record_batch(0, members, request, sweep, &storage)?
                        .into_iter()
                        .collect::<Result<_>>()?,
                ),
            };
            let seeds: Vec<Observations> = (derivatives.len()..)
                .zip(&models)
                .flat_map(|(member, model)| sources(member, model))
                .map(|source| source.on_box(self.system.physics.radius()))
                .collect();
            let stepper = self.budget.taped(index);
            play(stepper, storage.schedule, Pass::Backward, members, &seeds, self.monitor)?;
            derivatives.extend(stepper.derivatives()?.chunks(sweep.adjoints).map(<[Sensitivity]>::to_vec));
        }
        Ok(derivatives)
    }

    fn record_batch(
        &mut self,
        index: usize,
        members: &[Member],
        request: Request,
        sweep: AdjointRequest,
        storage: &Storage,
    ) -> Result<Vec<Result<Observations>>> {
        let capacity = Capacity {
            members: storage.batch,
            adjoints: sweep.adjoints,
            adjoint: sweep.adjoint,
            schedule: storage.schedule,
            has_references: !members[0].reference.states.is_empty(),
            is_driven: false,
        };
        let radius = self.system.physics.radius();
        let stepper = self.budget.stepper(&self.system, capacity, index)?;
        stepper.load(members)?;
        play(stepper, storage.schedule, Pass::Forward, members, &[], self.monitor)?;
        let stretches = Recorder::new(members.len(), radius).finish(stepper, request.with_spectrum)?;
        Ok(members
            .iter()
            .zip(stretches)
            .map(|(member, stretch)| observations(&self.system, member, stretch))
            .collect())
    }

    /// How many controls on this many `windows` cost little more than one.
    pub fn free_batch(&self, windows: usize) -> usize {
        if self.engine.is_hardware_gpu() {
            (FILLING_POINTS / (windows * self.system.grid.pow(2))).max(1)
        } else {
            1
        }
    }
}

/// Plays one `pass` of a schedule. `sources` are needed for the backward one.
fn play(
    stepper: &mut dyn Stepper,
    schedule: Schedule,
    pass: Pass,
    members: &[Member],
    sources: &[Observations],
    monitor: &dyn Monitor,
) -> Result<()> {
    schedule.run(pass, stepper.steps_per_call(), |action| {
        stop_if_asked(monitor)?;
        match action {
            Action::Advance { steps, first, record } => stepper.advance(members, steps, first, record),
            Action::Save(slot) => stepper.save(slot),
            Action::Restore(slot) => stepper.restore(slot),
            Action::Reverse(steps) => stepper.reverse(members, steps, sources),
        }
    })
}

fn observations(system: &System, member: &Member, stretch: Stretch) -> Result<Observations> {
    let steps = stretch.samples.len();
    if stretch.has_blown_up {
        return system.blow_up((steps + 1) as f64 * system.dt);
    }
    let radius = system.physics.radius();
    let shells =
        stretch.end.map(|(last, summed)| mean_shells(&summed, [member.initial, &last], steps, radius));
    Ok(Observations::new(
        [vec![system.sample(member.initial)], stretch.samples].concat(),
        shells.unwrap_or_default(),
    ))
}

/// Sorts a batch's samples into one stretch for each member, on the box of this radius.
struct Recorder(Vec<Stretch>, f64);

impl Recorder {
    fn new(members: usize, radius: f64) -> Self {
        Self(
            (0..members).map(|_| Stretch { samples: Vec::new(), has_blown_up: false, end: None }).collect(),
            radius,
        )
    }

    fn take(&mut self, samples: Vec<Sample>) {
        for step in samples.chunks(self.0.len()) {
            for (stretch, sample) in self.0.iter_mut().zip(step) {
                stretch.has_blown_up |= !sample.iter().all(|value| value.abs() < BLOWN_UP);
                if !stretch.has_blown_up {
                    stretch.samples.push(on_box(*sample, self.1));
                }
            }
        }
    }

    fn finish(mut self, stepper: &mut dyn Stepper, with_end: bool) -> Result<Vec<Stretch>> {
        self.take(stepper.samples(true)?);
        if with_end {
            let ends = stepper
                .states()?
                .into_iter()
                .zip(stepper.summed_spectra()?.into_iter().map(|shells| shells_on_box(&shells, self.1)));
            self.0.iter_mut().zip(ends).for_each(|(stretch, end)| stretch.end = Some(end));
        }
        Ok(self.0)
    }
}
