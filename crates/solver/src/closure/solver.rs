//! Forward solves and checkpointed adjoint sweeps for batches of flows, on either backend.

use super::budget::{Budget, Storage};
use super::coefficients::Sensitivity;
use super::functional::Observations;
use super::model::ClosureModel;
use super::stepper::Capacity;
use super::sweep::{Batch, Seed, Stretch};
use super::system::System;
use crate::engine::Engine;
use crate::limits::size_text;
use crate::spectral::{Shells, Spectrum};
use crate::{Adjoint, Error, Monitor, Result};

pub use super::stepper::{Member, TargetFields};

/// About the grid points that keep every unit of a GPU busy.
const FILLING_POINTS: usize = 1 << 18;

/// A caller's own loss has one discrete adjoint.
const OWN_LOSS: AdjointRequest = AdjointRequest { adjoints: 1, adjoint: Adjoint::Discrete };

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
    budget: Budget<'a>,
    /// The solves that are on the tapes, if all of them are.
    recorded: Option<Vec<Stretch>>,
}

/// The adjoint sweeps that are wanted.
#[derive(Clone, Copy)]
pub struct AdjointRequest {
    /// For each member.
    pub adjoints: usize,
    pub adjoint: Adjoint,
}

/// The time mean from the sum over steps 1 to n, by the trapezoid rule.
pub fn mean_shells(summed: &Shells, ends: [&Spectrum; 2], steps: usize, system: &System) -> Shells {
    let [first, last] = ends.map(|state| system.shells(state));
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
    fn within_memory<T>(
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
        self.forward(Batch { members, steps, stops: &[], with_end, monitor: self.monitor }, None)
    }

    /// Each member's observations, or the error that says when it blew up.
    pub fn observe(&mut self, members: &[Member], request: Request) -> Result<Vec<Result<Observations>>> {
        self.observe_for(members, request, None)
    }

    /// As [`Self::observe`], but stores the solves for [`Self::differentiate`] if all of them fit.
    pub fn record(
        &mut self,
        members: &[Member],
        request: Request,
        sweep: AdjointRequest,
    ) -> Result<Vec<Result<Observations>>> {
        self.observe_for(members, request, Some(sweep))
    }

    fn observe_for(
        &mut self,
        members: &[Member],
        request: Request,
        sweep: Option<AdjointRequest>,
    ) -> Result<Vec<Result<Observations>>> {
        let stretches = self.forward(request.batch(members, self.monitor), sweep)?;
        Ok(members
            .iter()
            .zip(stretches)
            .map(|(member, stretch)| observations(&self.system, member, stretch))
            .collect())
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
        let found = self.backward(
            request.batch(members, self.monitor),
            sweep,
            is_recorded,
            |system, member, stretch| {
                let seed = |source: Observations| Seed {
                    source: source.on_box(system.physics.radius()),
                    cotangents: &[],
                };
                Ok(sources(member, &observations(system, &members[member], stretch)?)
                    .into_iter()
                    .map(seed)
                    .collect())
            },
        )?;
        let mut found = found.into_iter();
        Ok(members.iter().map(|_| found.by_ref().take(sweep.adjoints).collect()).collect())
    }

    /// Each member's states at the stops. With `record`, it stores the solves for [`Self::pull_back`] if all of them fit.
    pub fn roll(&mut self, batch: Batch, record: bool) -> Result<Vec<Vec<Spectrum>>> {
        Ok(self
            .forward(batch, record.then_some(OWN_LOSS))?
            .into_iter()
            .map(|stretch| stretch.states)
            .collect())
    }

    /// The derivatives of Σ mean(cotangent · state), summed over the stops, for each member.
    pub fn pull_back(
        &mut self,
        batch: Batch,
        cotangents: &[Vec<Spectrum>],
        is_recorded: bool,
    ) -> Result<Vec<Sensitivity>> {
        let views = self.system.physics.views();
        let silent = Observations::new(vec![[0.0; 4]; views * (batch.steps + 1)], Default::default(), views);
        self.backward(batch, OWN_LOSS, is_recorded, |_, member, _| {
            Ok(vec![Seed { source: silent.clone(), cotangents: &cotangents[member] }])
        })
    }

    fn forward(&mut self, batch: Batch, sweep: Option<AdjointRequest>) -> Result<Vec<Stretch>> {
        self.within_memory(batch.monitor, |solver| {
            let (count, mut stretches) = (batch.members.len(), Vec::new());
            if let Some(sweep) = sweep {
                let storage = solver.budget.storage(&solver.system, count, batch.steps, sweep.adjoints)?;
                solver.recorded = None;
                if storage.batch * storage.batches >= count {
                    for (index, batch) in batch.chunks(storage.batch).enumerate() {
                        stretches.extend(solver.store(index, batch, sweep, &storage)?);
                    }
                    let without_states = |stretch: &Stretch| Stretch {
                        samples: stretch.samples.clone(),
                        end: stretch.end.clone(),
                        states: Vec::new(),
                        ..*stretch
                    };
                    solver.recorded = Some(stretches.iter().map(without_states).collect());
                    return Ok(stretches);
                }
            }
            for batch in batch.chunks(solver.budget.forward_batch(&solver.system)?) {
                let stepper = solver.budget.stepper(&solver.system, batch.capacity(), 0)?;
                stretches.extend(batch.forward(stepper, &solver.system, None)?);
            }
            Ok(stretches)
        })
    }

    /// Takes a `batch` forward on the stepper with this `index`, which stores it.
    fn store(
        &mut self,
        index: usize,
        batch: Batch,
        sweep: AdjointRequest,
        storage: &Storage,
    ) -> Result<Vec<Stretch>> {
        let AdjointRequest { adjoints, adjoint } = sweep;
        let capacity = Capacity {
            members: storage.batch,
            adjoints,
            adjoint,
            schedule: storage.schedule,
            ..batch.capacity()
        };
        batch.forward(
            self.budget.stepper(&self.system, capacity, index)?,
            &self.system,
            Some(storage.schedule),
        )
    }

    /// The derivatives by member, and then by adjoint. `seeds` takes a member's number and its forward solve.
    fn backward<'s>(
        &mut self,
        batch: Batch,
        sweep: AdjointRequest,
        is_recorded: bool,
        mut seeds: impl FnMut(&System, usize, Stretch) -> Result<Vec<Seed<'s>>>,
    ) -> Result<Vec<Sensitivity>> {
        self.within_memory(batch.monitor, |solver| {
            let storage =
                solver.budget.storage(&solver.system, batch.members.len(), batch.steps, sweep.adjoints)?;
            let mut recorded = solver.recorded.take().filter(|_| is_recorded).map(Vec::into_iter);
            let mut derivatives = Vec::new();
            for (number, batch) in batch.chunks(storage.batch).enumerate() {
                let (index, stretches) = match &mut recorded {
                    Some(recorded) => (number, recorded.take(batch.members.len()).collect()),
                    None => (0, solver.store(0, batch, sweep, &storage)?),
                };
                let mut all = Vec::new();
                for (member, stretch) in (number * storage.batch..).zip(stretches) {
                    all.extend(seeds(&solver.system, member, stretch)?);
                }
                let stepper = solver.budget.taped(index);
                batch.backward(stepper, storage.schedule, all)?;
                derivatives.extend(stepper.derivatives()?);
            }
            Ok(derivatives)
        })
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

impl Request {
    fn batch<'a>(self, members: &'a [Member<'a>], monitor: &'a dyn Monitor) -> Batch<'a> {
        Batch { members, steps: self.steps, stops: &[], with_end: self.with_spectrum, monitor }
    }
}

fn observations(system: &System, member: &Member, stretch: Stretch) -> Result<Observations> {
    let views = system.physics.views();
    let steps = stretch.samples.len() / views;
    if stretch.has_blown_up {
        return system.blow_up((steps + 1) as f64 * system.dt);
    }
    let shells =
        stretch.end.map(|(last, summed)| mean_shells(&summed, [member.initial, &last], steps, system));
    Ok(Observations::new(
        [system.samples(member.initial), stretch.samples].concat(),
        shells.unwrap_or_default(),
        views,
    ))
}
