//! Takes one stepper's batch forward, and its adjoints back. A functional drives them through the observations of
//! each step, and a caller's own loss through the states at chosen steps.

use std::ops::Range;

use super::functional::{Observations, Sample, on_box, shells_on_box};
use super::stepper::{Capacity, Member, Stepper};
use super::system::System;
use crate::checkpoint::{Action, Pass, Schedule, blocks};
use crate::monitor::stop_if_asked;
use crate::spectral::{Shells, Spectrum};
use crate::{Monitor, Result};

/// An integral beyond this is a blow-up, in any units: its square would overflow.
const BLOWN_UP: f64 = 1e100;

/// Members that are solved for the same `steps`.
#[derive(Clone, Copy)]
pub struct Batch<'a> {
    pub members: &'a [Member<'a>],
    pub steps: usize,
    /// The increasing steps at which states are wanted. If there are any, each member has an extra tendency, and
    /// nothing is observed.
    pub stops: &'a [usize],
    pub with_end: bool,
    pub monitor: &'a dyn Monitor,
}

/// A stretch of one trajectory.
#[derive(Clone, Default)]
pub struct Stretch {
    /// Each view after each observed step, up to any blow-up.
    pub samples: Vec<Sample>,
    pub has_blown_up: bool,
    /// The last state and the shells summed over the samples, if they were asked for.
    pub end: Option<(Spectrum, Shells)>,
    /// At the stops.
    pub states: Vec<Spectrum>,
}

/// What drives one adjoint: a derivative with respect to the observations, and one for the state at each stop.
pub struct Seed<'a> {
    pub source: Observations,
    pub cotangents: &'a [Spectrum],
}

impl<'a> Batch<'a> {
    /// For the states at some `stops`, of which the last is not zero.
    pub fn rollout(members: &'a [Member<'a>], stops: &'a [usize], monitor: &'a dyn Monitor) -> Self {
        Self { members, steps: stops[stops.len() - 1], stops, with_end: false, monitor }
    }

    pub(super) fn chunks(self, size: usize) -> impl Iterator<Item = Self> {
        self.members.chunks(size).map(move |members| Self { members, ..self })
    }

    /// What a stepper needs to take it forward.
    pub(super) fn capacity(&self) -> Capacity {
        let has_references = !self.members[0].reference.states.is_empty();
        Capacity {
            members: self.members.len(),
            has_references,
            is_driven: !self.stops.is_empty(),
            ..Capacity::default()
        }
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

    /// With a `schedule`, it stores what the way back needs. A blow-up before a stop is an error.
    pub(super) fn forward(
        &self,
        stepper: &mut dyn Stepper,
        system: &System,
        schedule: Option<Schedule>,
    ) -> Result<Vec<Stretch>> {
        stepper.load(self.members)?;
        let start = |member: &Member| Stretch {
            states: Vec::from_iter((self.stops.first() == Some(&0)).then(|| member.initial.clone())),
            ..Stretch::default()
        };
        let mut recorder = Recorder { stretches: self.members.iter().map(start).collect(), system };
        match schedule {
            Some(schedule) => {
                self.play(stepper, schedule, Pass::Forward, |stepper, action| match action {
                    Action::Advance { steps, first: true, record } => {
                        self.advance(stepper, steps, record, &mut recorder)
                    }
                    Action::Advance { steps, record, .. } => {
                        stepper.advance(self.members, steps, false, record)
                    }
                    _ => Ok(()),
                })?
            }
            None => {
                for steps in blocks(0..self.steps, stepper.steps_per_call()) {
                    self.advance(stepper, steps, false, &mut recorder)?;
                    if recorder.stretches.iter().all(|stretch| stretch.has_blown_up) {
                        break;
                    }
                }
            }
        }
        recorder.finish(stepper, self.with_end)
    }

    /// Follows [`Self::forward`] under the same `schedule`. The `seeds` are by member, and then by adjoint.
    pub(super) fn backward(
        &self,
        stepper: &mut dyn Stepper,
        schedule: Schedule,
        seeds: Vec<Seed>,
    ) -> Result<()> {
        let (sources, cotangents): (Vec<Observations>, Vec<&[Spectrum]>) =
            seeds.into_iter().map(|seed| (seed.source, seed.cotangents)).unzip();
        let inject = |stepper: &mut dyn Stepper, stop: usize| {
            stepper.inject(&cotangents.iter().map(|own| &own[stop]).collect::<Vec<&Spectrum>>())
        };
        self.play(stepper, schedule, Pass::Backward, |stepper, action| match action {
            Action::Advance { steps, record, .. } => stepper.advance(self.members, steps, false, record),
            Action::Reverse(steps) => self.legs(steps).into_iter().rev().try_for_each(|(leg, stop)| {
                stop.map_or(Ok(()), |stop| inject(stepper, stop))?;
                stepper.reverse(self.members, leg, &sources)
            }),
            _ => Ok(()),
        })?;
        if self.stops.first() == Some(&0) { inject(stepper, 0) } else { Ok(()) }
    }

    /// Keeps the checkpoints of one `pass` of a `schedule`, and leaves its steps to the `solve`.
    fn play(
        &self,
        stepper: &mut dyn Stepper,
        schedule: Schedule,
        pass: Pass,
        mut solve: impl FnMut(&mut dyn Stepper, Action) -> Result<()>,
    ) -> Result<()> {
        schedule.run(pass, stepper.steps_per_call(), |action| {
            stop_if_asked(self.monitor)?;
            match action {
                Action::Save(slot) => stepper.save(slot),
                Action::Restore(slot) => stepper.restore(slot),
                action => solve(stepper, action),
            }
        })
    }

    /// Visits some `steps` for the first time.
    fn advance(
        &self,
        stepper: &mut dyn Stepper,
        steps: Range<usize>,
        record: bool,
        recorder: &mut Recorder,
    ) -> Result<()> {
        for (leg, stop) in self.legs(steps) {
            stop_if_asked(self.monitor)?;
            stepper.advance(self.members, leg.clone(), self.stops.is_empty(), record)?;
            recorder.take(stepper.samples(false)?);
            if stop.is_some() {
                recorder.keep(stepper.states()?, leg.end)?;
            }
        }
        Ok(())
    }
}

/// Sorts what a batch gives into one stretch for each member.
struct Recorder<'a> {
    stretches: Vec<Stretch>,
    system: &'a System,
}

impl Recorder<'_> {
    fn take(&mut self, samples: Vec<Sample>) {
        let views = self.system.physics.views();
        for step in samples.chunks(self.stretches.len() * views) {
            for (stretch, samples) in self.stretches.iter_mut().zip(step.chunks(views)) {
                stretch.has_blown_up |= !samples.as_flattened().iter().all(|value| value.abs() < BLOWN_UP);
                if !stretch.has_blown_up {
                    stretch
                        .samples
                        .extend(samples.iter().map(|&sample| on_box(sample, self.system.physics.radius())));
                }
            }
        }
    }

    fn keep(&mut self, states: Vec<Spectrum>, step: usize) -> Result<()> {
        if !states.iter().all(|state| state.enstrophy().is_finite()) {
            return self.system.blow_up(step as f64 * self.system.dt);
        }
        self.stretches.iter_mut().zip(states).for_each(|(stretch, state)| stretch.states.push(state));
        Ok(())
    }

    fn finish(mut self, stepper: &mut dyn Stepper, with_end: bool) -> Result<Vec<Stretch>> {
        self.take(stepper.samples(true)?);
        if with_end {
            let ends = stepper.states()?.into_iter().zip(stepper.summed_spectra()?);
            for (stretch, (state, shells)) in self.stretches.iter_mut().zip(ends) {
                stretch.end = Some((state, shells_on_box(&shells, self.system.physics.radius())));
            }
        }
        Ok(self.stretches)
    }
}
