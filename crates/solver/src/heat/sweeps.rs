//! Forward solves and checkpointed adjoint sweeps of a rod, on either backend. Readings are handed
//! on as they arrive, so that memory does not grow with the batch times the steps.

use std::ops::Range;

use super::rod::{FAR_END, FIRST_PROBE, NEAR_END, Rod};
use super::stepper::{CONDUCTION, Capacity, Direction, FIRST_SOURCE, Stepper, in_order};
use super::timeline::Timeline;
use super::{cpu, gpu};
use crate::checkpoint::{Action, Pass, Schedule, blocks};
use crate::engine::Engine;
use crate::monitor::stop_if_asked;
use crate::{Monitor, Result};

/// The most rods in one batch.
pub const BATCH: usize = 16;

/// Receives a rod's number in its batch, a time's number, and the reading.
pub type Observer<'a> = &'a mut dyn FnMut(usize, usize, &[f64]);

pub struct Solver<'a> {
    pub rod: Rod,
    pub timeline: Timeline,
    /// The heat flux into the rod for a unit control: 1, or −κ when the control is u_x(a).
    pub flux_factor: f64,
    adjoints: usize,
    engine: Engine,
    monitor: &'a dyn Monitor,
    /// Forward only, and with adjoints.
    steppers: [Option<Box<dyn Stepper>>; 2],
}

/// Sorts the readings of one sweep by rod and by their place in the sweep.
struct Stream {
    rods: usize,
    width: usize,
    taken: usize,
}

impl Stream {
    fn new(rod: &Rod, rods: usize) -> Self {
        Self { rods, width: FIRST_PROBE + rod.probes().len(), taken: 0 }
    }

    fn drain(&mut self, stepper: &mut dyn Stepper, wait: bool, receive: Observer) -> Result<()> {
        for reading in stepper.readings(wait)?.chunks(self.width) {
            receive(self.taken % self.rods, self.taken / self.rods, reading);
            self.taken += 1;
        }
        Ok(())
    }
}

impl<'a> Solver<'a> {
    pub fn new(
        engine: &Engine,
        rod: Rod,
        damped_steps: usize,
        flux_factor: f64,
        adjoints: usize,
        monitor: &'a dyn Monitor,
    ) -> Self {
        let timeline = Timeline::new(&rod, damped_steps);
        Self { rod, timeline, flux_factor, adjoints, engine: engine.clone(), monitor, steppers: [None, None] }
    }

    /// The bytes of one stored state, and the most steps on one tape.
    fn storage(&self) -> (u64, usize) {
        let (points, longest_tape) = match &self.engine.gpu {
            Some(device) => {
                (gpu::stored_points(&self.rod), device.longest_buffer() / gpu::stored_points(&self.rod) - 1)
            }
            None => (self.rod.initial.len(), usize::MAX),
        };
        ((points * self.engine.precision.bytes()) as u64, longest_tape)
    }

    fn schedule(&self) -> Result<Schedule> {
        let (state, longest_tape) = self.storage();
        Schedule::fitting(self.timeline.substeps(), 1, self.engine.memory, state, longest_tape)
    }

    /// The bytes of the states of a lone forward solve, or of batches and adjoint sweeps.
    pub fn bytes_needed(&self, with_adjoints: bool) -> Result<u64> {
        let swept = with_adjoints.then(|| self.schedule()).transpose()?;
        let states = swept.map_or(0, |schedule| schedule.stored_states(1) + 2 * (BATCH + self.adjoints));
        Ok((states as u64 + 10) * self.storage().0)
    }

    /// Each rod takes one of a GPU's many workgroups.
    pub fn free_batch(&self) -> usize {
        if self.engine.is_hardware_gpu() { BATCH } else { 1 }
    }

    /// After an error the stepper is not given back, so that none is used in an unknown state.
    fn take_stepper(&mut self, with_adjoints: bool) -> Result<Box<dyn Stepper>> {
        if let Some(stepper) = self.steppers[usize::from(with_adjoints)].take() {
            return Ok(stepper);
        }
        let capacity = match with_adjoints {
            true => Capacity { rods: 1, adjoints: self.adjoints, schedule: self.schedule()? },
            false => Capacity { rods: BATCH, adjoints: 0, schedule: Schedule::default() },
        };
        match &self.engine.gpu {
            Some(device) => gpu::open(device, &self.rod, capacity),
            None => Ok(cpu::open(&self.engine, &self.rod, capacity)),
        }
    }

    /// `fill` takes the rod, the substep and its drive.
    fn drives(
        &self,
        direction: Direction,
        substeps: Range<usize>,
        rods: usize,
        fill: impl Fn(usize, usize, &mut [f64]),
    ) -> Vec<f64> {
        let width = FIRST_SOURCE + self.rod.probes().len();
        let mut drives = vec![0.0; substeps.len() * rods * width];
        for (substep, drives) in in_order(direction, substeps).zip(drives.chunks_mut(rods * width)) {
            drives.chunks_mut(width).enumerate().for_each(|(index, drive)| fill(index, substep, drive));
        }
        drives
    }

    fn advance(
        &self,
        stepper: &mut dyn Stepper,
        controls: &[&[f64]],
        substeps: Range<usize>,
        read: bool,
        record: bool,
    ) -> Result<()> {
        let (rod, direction) = (&self.rod, Direction::Forward { record });
        let drives = self.drives(direction, substeps.clone(), controls.len(), |index, substep, drive| {
            let (step, part) = self.timeline.locate(substep);
            let [before, after] = part.weights();
            let integral = |series: &[f64]| {
                series.get(step..step + 2).map_or(0.0, |pair| rod.dt * (before * pair[0] + after * pair[1]))
            };
            drive[CONDUCTION] = part.share();
            drive[FIRST_SOURCE + NEAR_END] = self.flux_factor * integral(controls[index]);
            drive[FIRST_SOURCE + FAR_END] = rod.transfer * integral(&rod.ambient);
        });
        stop_if_asked(self.monitor).and_then(|()| stepper.sweep(direction, substeps, read, &drives))
    }

    /// Passes on the readings at whole steps, from t = 0 on.
    fn by_time(&self, rods: usize, observe: Observer) -> impl FnMut(usize, usize, &[f64]) {
        let initial = self.rod.initial_reading();
        (0..rods).for_each(|index| observe(index, 0, &initial));
        move |index, substep, reading| {
            let (step, part) = self.timeline.locate(substep);
            if part.ends_step() {
                observe(index, step + 1, reading);
            }
        }
    }

    /// Solves for a batch of controls. With a `period`, returns the first rod's temperature after
    /// every so many steps and at t = T.
    pub fn solve(
        &mut self,
        controls: &[&[f64]],
        period: Option<usize>,
        observe: Observer,
    ) -> Result<Vec<Vec<f64>>> {
        let (mut stepper, mut profiles) = (self.take_stepper(false)?, Vec::new());
        stepper.load(controls.len())?;
        let (mut stream, mut observe) =
            (Stream::new(&self.rod, controls.len()), self.by_time(controls.len(), observe));
        for stretch in blocks(0..self.rod.steps, period.unwrap_or(self.rod.steps)) {
            let [start, end] = [stretch.start, stretch.end].map(|step| self.timeline.substeps_before(step));
            for substeps in blocks(start..end, stepper.steps_per_call()) {
                self.advance(stepper.as_mut(), controls, substeps, true, false)?;
                stream.drain(stepper.as_mut(), false, &mut observe)?;
            }
            profiles.extend(period.map(|_| stepper.temperature()).transpose()?);
        }
        stream.drain(stepper.as_mut(), true, &mut observe)?;
        drop(observe);
        self.steppers[0] = Some(stepper);
        Ok(profiles)
    }

    /// Plays one `pass` of the schedule. `source` fills an adjoint's drive for a substep.
    fn play(
        &self,
        stepper: &mut dyn Stepper,
        pass: Pass,
        control: &[f64],
        source: &dyn Fn(usize, usize, &mut [f64]),
        receive: Observer,
    ) -> Result<()> {
        let mut stream = Stream::new(&self.rod, if pass == Pass::Forward { 1 } else { self.adjoints });
        self.schedule()?.run(pass, stepper.steps_per_call(), |action| {
            match action {
                Action::Advance { steps, first, record } => {
                    self.advance(stepper, &[control], steps, first, record)?
                }
                Action::Save(slot) => stepper.save(slot)?,
                Action::Restore(slot) => stepper.restore(slot)?,
                Action::Reverse(substeps) => {
                    stop_if_asked(self.monitor)?;
                    let drives = self.drives(Direction::Backward, substeps.clone(), self.adjoints, source);
                    stepper.sweep(Direction::Backward, substeps, true, &drives)?;
                }
            }
            stream.drain(stepper, false, receive)
        })?;
        stream.drain(stepper, true, receive)
    }

    /// Solves forward, and stores what [`Self::reverse`] needs.
    pub fn record(&mut self, control: &[f64], observe: Observer) -> Result<()> {
        let mut stepper = self.take_stepper(true)?;
        stepper.load(1)?;
        self.play(stepper.as_mut(), Pass::Forward, control, &|_, _, _| {}, &mut self.by_time(1, observe))?;
        self.steppers[1] = Some(stepper);
        Ok(())
    }

    /// Sweeps the adjoints back over the recorded solve. `receive` gets each adjoint's number, each
    /// substep, and p at the near end after that substep has been reversed.
    pub fn reverse(
        &mut self,
        control: &[f64],
        source: impl Fn(&Self, usize, usize, &mut [f64]),
        mut receive: impl FnMut(&Self, usize, usize, f64),
    ) -> Result<()> {
        let (mut stepper, last) = (self.take_stepper(true)?, self.timeline.substeps() - 1);
        self.play(
            stepper.as_mut(),
            Pass::Backward,
            control,
            &|index, substep, drive| source(self, index, substep, drive),
            &mut |index, done, reading| receive(self, index, last - done, reading[FIRST_PROBE + NEAR_END]),
        )?;
        self.steppers[1] = Some(stepper);
        Ok(())
    }
}
