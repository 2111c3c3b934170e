//! States at chosen steps, and the adjoint of that map: a caller's own loss drives the sweep.

use std::ops::Range;

use super::budget::Storage;
use super::coefficients::Sensitivity;
use super::functional::Observations;
use super::solver::Solver;
use super::stepper::{Capacity, Member, Stepper};
use super::system::System;
use crate::checkpoint::{Action, Pass, blocks};
use crate::monitor::stop_if_asked;
use crate::spectral::Spectrum;
use crate::{Monitor, Result};

/// A batch, each with an extra tendency, and the increasing steps at which it is wanted. The last is not zero.
#[derive(Clone, Copy)]
pub struct RolloutBatch<'a> {
    pub members: &'a [Member<'a>],
    pub stops: &'a [usize],
    pub monitor: &'a dyn Monitor,
}

impl RolloutBatch<'_> {
    fn steps(&self) -> usize {
        self.stops[self.stops.len() - 1]
    }

    /// `steps` in pieces that end at every stop inside them, each with the number of the stop at its end.
    fn legs(&self, steps: Range<usize>) -> Vec<(Range<usize>, Option<usize>)> {
        let [first, end] =
            [steps.start + 1, steps.end].map(|step| self.stops.partition_point(|&stop| stop < step));
        let mut start = steps.start;
        let ends = self.stops[first..end].iter().chain([&steps.end]);
        ends.map(|&end| (std::mem::replace(&mut start, end)..end, self.stops.binary_search(&end).ok()))
            .collect()
    }

    /// Adds each member's states at the stops to its list.
    fn advance(
        &self,
        stepper: &mut dyn Stepper,
        system: &System,
        steps: Range<usize>,
        record: bool,
        states: &mut [Vec<Spectrum>],
    ) -> Result<()> {
        for (leg, stop) in self.legs(steps) {
            stop_if_asked(self.monitor)?;
            stepper.advance(self.members, leg.clone(), false, record)?;
            if stop.is_some() {
                for (list, state) in states.iter_mut().zip(stepper.states()?) {
                    if !state.enstrophy().is_finite() {
                        return system.blow_up(leg.end as f64 * system.dt);
                    }
                    list.push(state);
                }
            }
        }
        Ok(())
    }

    fn unvisited(&self) -> Vec<Vec<Spectrum>> {
        self.members
            .iter()
            .map(|member| Vec::from_iter((self.stops[0] == 0).then(|| member.initial.clone())))
            .collect()
    }

    /// Plays the forward pass of the schedule, or with `cotangents` the backward one.
    fn play(
        &self,
        stepper: &mut dyn Stepper,
        system: &System,
        storage: &Storage,
        cotangents: Option<&[Vec<Spectrum>]>,
    ) -> Result<Vec<Vec<Spectrum>>> {
        let (mut states, pass) =
            (self.unvisited(), if cotangents.is_some() { Pass::Backward } else { Pass::Forward });
        let silent = Observations::new(vec![[0.0; 4]; self.steps() + 1], Default::default());
        let sources = vec![silent; cotangents.map_or(0, <[_]>::len)];
        let inject = |stepper: &mut dyn Stepper, stop: usize| {
            stepper
                .inject(&cotangents.into_iter().flatten().map(|own| &own[stop]).collect::<Vec<&Spectrum>>())
        };
        storage.schedule.run(pass, stepper.steps_per_call(), |action| match action {
            Action::Advance { steps, first: true, record } => {
                self.advance(stepper, system, steps, record, &mut states)
            }
            Action::Advance { steps, record, .. } => {
                stop_if_asked(self.monitor).and_then(|()| stepper.advance(self.members, steps, false, record))
            }
            Action::Save(slot) => stepper.save(slot),
            Action::Restore(slot) => stepper.restore(slot),
            Action::Reverse(steps) => self.legs(steps).into_iter().rev().try_for_each(|(leg, stop)| {
                stop_if_asked(self.monitor)?;
                stop.map_or(Ok(()), |stop| inject(stepper, stop))?;
                stepper.reverse(self.members, leg, &sources)
            }),
        })?;
        if pass == Pass::Backward && self.stops[0] == 0 {
            inject(stepper, 0)?;
        }
        Ok(states)
    }
}

impl Solver<'_> {
    fn record_rollouts(
        &mut self,
        batch: RolloutBatch,
        storage: &Storage,
        index: usize,
    ) -> Result<Vec<Vec<Spectrum>>> {
        let capacity = Capacity {
            members: storage.batch,
            adjoints: 1,
            schedule: storage.schedule,
            is_driven: true,
            ..Capacity::default()
        };
        let stepper = self.budget.stepper(&self.system, capacity, index)?;
        stepper.load(batch.members)?;
        batch.play(stepper, &self.system, storage, None)
    }

    /// Each member's states at the stops, and whether the solves are now stored for [`Self::pull_back`].
    /// They are if it is asked to `record` and all of them fit.
    pub fn roll(&mut self, batch: RolloutBatch, record: bool) -> Result<(Vec<Vec<Spectrum>>, bool)> {
        self.within_memory(batch.monitor, |solver| {
            let (count, mut states) = (batch.members.len(), Vec::new());
            let storage =
                record.then(|| solver.budget.storage(&solver.system, count, batch.steps(), 1)).transpose()?;
            if let Some(storage) = storage.filter(|storage| storage.batch * storage.batches >= count) {
                for (index, members) in batch.members.chunks(storage.batch).enumerate() {
                    states.extend(solver.record_rollouts(
                        RolloutBatch { members, ..batch },
                        &storage,
                        index,
                    )?);
                }
                return Ok((states, true));
            }
            for members in batch.members.chunks(solver.budget.forward_batch(&solver.system)?) {
                let capacity = Capacity { members: members.len(), is_driven: true, ..Capacity::default() };
                let (stepper, batch) =
                    (solver.budget.stepper(&solver.system, capacity, 0)?, RolloutBatch { members, ..batch });
                stepper.load(members)?;
                let mut own = batch.unvisited();
                for steps in blocks(0..batch.steps(), stepper.steps_per_call()) {
                    batch.advance(stepper, &solver.system, steps, false, &mut own)?;
                }
                states.extend(own);
            }
            Ok((states, false))
        })
    }

    /// The derivatives of Σ mean(cotangent · state), summed over the stops, for each member.
    pub fn pull_back(
        &mut self,
        batch: RolloutBatch,
        cotangents: &[Vec<Spectrum>],
        mut is_recorded: bool,
    ) -> Result<Vec<Sensitivity>> {
        self.within_memory(batch.monitor, |solver| {
            let storage = solver.budget.storage(&solver.system, batch.members.len(), batch.steps(), 1)?;
            // A second try has lost the stored states.
            let (is_recorded, mut sensitivities) = (std::mem::take(&mut is_recorded), Vec::new());
            for (index, (members, cotangents)) in
                batch.members.chunks(storage.batch).zip(cotangents.chunks(storage.batch)).enumerate()
            {
                let batch = RolloutBatch { members, ..batch };
                if !is_recorded {
                    solver.record_rollouts(batch, &storage, 0)?;
                }
                let stepper = solver.budget.taped(if is_recorded { index } else { 0 });
                batch.play(stepper, &solver.system, &storage, Some(cotangents))?;
                sensitivities.extend(stepper.derivatives()?);
            }
            Ok(sensitivities)
        })
    }
}
