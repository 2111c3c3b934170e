//! The heat problem as the optimiser sees it: sweeps, adjoint sources and the H¹ Riesz map.

use super::functional::{ENERGY, Functional, INTEGRAL, NEAR_END, SENSOR};
use super::rod::{Reading, Rod, inverse_pivots};
use super::stepper::{self, Capacity, Direction, Drive, Stepper};
use crate::checkpoint::{Action, Schedule, blocks};
use crate::engine::Engine;
use crate::monitor::stop_if_asked;
use crate::numeric::trapezoid_weight;
use crate::optimize::{Derivative, Derivatives, Gradient, Problem, Values};
use crate::{Adjoint, Monitor, Result};

/// The most rods in one batch.
const BATCH: usize = 16;

/// What the control is, and the space in which it lives.
#[derive(Clone, Copy, Debug)]
pub struct Control {
    /// The heat flux into the rod for a unit control: 1, or −κ when the control is u_x(a).
    pub flux_factor: f64,
    /// ℓ in ⟨f, g⟩ = ∫ fg + ℓ² f′g′ dt.
    pub sobolev_length: f64,
    /// Otherwise gradients vanish at t = 0 and t = T.
    pub has_free_ends: bool,
}

pub struct HeatProblem<'a> {
    pub rod: Rod,
    pub control: Control,
    /// ū at each time.
    pub target: Vec<f64>,
    /// The objective, then the constrained quantities.
    pub functionals: Vec<Functional>,
    pub adjoint: Adjoint,
    engine: Engine,
    monitor: &'a dyn Monitor,
    /// Forward only, and with adjoints.
    steppers: [Option<Box<dyn Stepper>>; 2],
}

/// Δt b̄ for the step that starts at time number `step`.
fn forward_drive(rod: &Rod, space: Control, control: &[f64], step: usize) -> Drive {
    let mean = |series: &[f64]| 0.5 * rod.dt * (series[step] + series[step + 1]);
    Drive {
        near_end: space.flux_factor * mean(control),
        far_end: rod.transfer * mean(&rod.ambient),
        ..Drive::default()
    }
}

/// The source for reversing `step`. The discrete adjoint takes the derivative with respect to the
/// step's last state. The continuous one averages the source density over both of its ends.
fn adjoint_drive(adjoint: Adjoint, source: &[Reading], step: usize) -> Drive {
    let steps = source.len() - 1;
    let shares = match adjoint {
        Adjoint::Discrete => [0.0, 1.0],
        Adjoint::Continuous => {
            [step, step + 1].map(|time| 0.5 / (steps as f64 * trapezoid_weight(time, steps)))
        }
    };
    let ends = |index: usize| [shares[0] * source[step][index], shares[1] * source[step + 1][index]];
    Drive {
        sensor: ends(SENSOR).iter().sum(),
        uniform: ends(INTEGRAL).iter().sum(),
        taped: ends(ENERGY),
        ..Drive::default()
    }
}

/// The readings of track `index` among `count`.
fn track(readings: &[Reading], index: usize, count: usize) -> impl DoubleEndedIterator<Item = Reading> {
    readings.iter().copied().skip(index).step_by(count)
}

impl<'a> HeatProblem<'a> {
    pub fn new(
        engine: &Engine,
        rod: Rod,
        control: Control,
        functionals: Vec<Functional>,
        adjoint: Adjoint,
        monitor: &'a dyn Monitor,
    ) -> Self {
        Self {
            target: vec![0.0; rod.steps + 1],
            rod,
            control,
            functionals,
            adjoint,
            engine: engine.clone(),
            monitor,
            steppers: [None, None],
        }
    }

    fn schedule(&self) -> Result<Schedule> {
        let (state, longest_tape) = stepper::storage(&self.engine, &self.rod);
        Schedule::fitting(
            self.rod.steps,
            1,
            self.engine.memory,
            (state * self.engine.precision.bytes()) as u64,
            longest_tape,
        )
    }

    /// The bytes of the stored states.
    pub fn bytes_needed(&self) -> Result<u64> {
        let states = self.schedule()?.stored_states(1) + 4 * BATCH;
        Ok((states * stepper::storage(&self.engine, &self.rod).0 * self.engine.precision.bytes()) as u64)
    }

    fn take_stepper(&mut self, with_adjoints: bool) -> Result<Box<dyn Stepper>> {
        if let Some(stepper) = self.steppers[usize::from(with_adjoints)].take() {
            return Ok(stepper);
        }
        let capacity = match with_adjoints {
            true => Capacity { rods: 1, adjoints: self.functionals.len(), schedule: self.schedule()? },
            false => Capacity { rods: BATCH, adjoints: 0, schedule: Schedule::default() },
        };
        stepper::open(&self.engine, &self.rod, capacity)
    }

    /// Each control's readings at every time. `inspect` sees the stepper after every `period` steps.
    fn solve_batch(
        &mut self,
        controls: &[Vec<f64>],
        period: usize,
        mut inspect: impl FnMut(&mut dyn Stepper) -> Result<()>,
    ) -> Result<Vec<Vec<Reading>>> {
        let mut stepper = self.take_stepper(false)?;
        stepper.load(controls.len())?;
        let (rod, space) = (&self.rod, self.control);
        for stretch in blocks(0..rod.steps, period) {
            for steps in blocks(stretch, stepper.steps_per_call()) {
                stop_if_asked(self.monitor)?;
                stepper.sweep(Direction::Forward { record: false }, steps, true, &|index, step| {
                    forward_drive(rod, space, &controls[index], step)
                })?;
            }
            inspect(stepper.as_mut())?;
        }
        let readings = stepper.readings()?;
        self.steppers[0] = Some(stepper);
        Ok((0..controls.len())
            .map(|index| self.with_initial(track(&readings, index, controls.len())))
            .collect())
    }

    fn with_initial(&self, later: impl Iterator<Item = Reading>) -> Vec<Reading> {
        std::iter::once(self.rod.initial_reading()).chain(later).collect()
    }

    pub fn solve(&mut self, control: &[f64]) -> Result<Vec<Reading>> {
        Ok(self.solve_batch(&[control.to_vec()], self.rod.steps, |_| Ok(()))?.remove(0))
    }

    /// The readings, and the temperature at t = 0, after every `period` steps and at t = T.
    pub fn solve_with_profiles(
        &mut self,
        control: &[f64],
        period: usize,
    ) -> Result<(Vec<Reading>, Vec<Vec<f64>>)> {
        let mut profiles = vec![self.rod.initial.clone()];
        let mut readings = self.solve_batch(&[control.to_vec()], period, |stepper| {
            stepper.temperature().map(|profile| profiles.push(profile))
        })?;
        Ok((readings.remove(0), profiles))
    }

    pub fn values(&self, readings: &[Reading]) -> Values {
        Values::from_list(
            self.functionals
                .iter()
                .map(|functional| functional.evaluate(&self.rod, readings, &self.target).0)
                .collect(),
        )
    }

    /// From p at the near end after reversing each step, the derivative for each entry of the control.
    fn control_derivative(&self, near_end: &[f64]) -> Vec<f64> {
        let steps = self.rod.steps;
        let at = |step: usize| near_end.get(step).copied().unwrap_or(0.0);
        let entry = |time: usize| match self.adjoint {
            Adjoint::Discrete => 0.5 * (at(time) + time.checked_sub(1).map_or(0.0, at)),
            Adjoint::Continuous => steps as f64 * trapezoid_weight(time, steps) * at(time),
        };
        (0..=steps).map(|time| self.control.flux_factor * self.rod.dt * entry(time)).collect()
    }
}

impl Problem for HeatProblem<'_> {
    fn evaluate(&mut self, control: &[f64]) -> Result<Values> {
        self.solve(control).map(|readings| self.values(&readings))
    }

    fn evaluate_batch(&mut self, controls: &[Vec<f64>]) -> Result<Vec<Result<Values>>> {
        let mut values = Vec::new();
        for controls in controls.chunks(BATCH) {
            values.extend(
                self.solve_batch(controls, self.rod.steps, |_| Ok(()))?
                    .iter()
                    .map(|readings| Ok(self.values(readings))),
            );
        }
        Ok(values)
    }

    fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        let mut stepper = self.take_stepper(true)?;
        stepper.load(1)?;
        let (rod, space, adjoint) = (&self.rod, self.control, self.adjoint);
        let mut sources: Vec<Vec<Reading>> = Vec::new();
        self.schedule()?.run(stepper.steps_per_call(), |action| {
            stop_if_asked(self.monitor)?;
            match action {
                Action::Advance { steps, first, record } => {
                    stepper.sweep(Direction::Forward { record }, steps, first, &|_, step| {
                        forward_drive(rod, space, control, step)
                    })
                }
                Action::Save(slot) => stepper.save(slot),
                Action::Restore(slot) => stepper.restore(slot),
                Action::Reverse(steps) => {
                    if steps.end == rod.steps {
                        let readings = self.with_initial(stepper.readings()?.into_iter());
                        sources = self
                            .functionals
                            .iter()
                            .map(|functional| functional.evaluate(rod, &readings, &self.target).1)
                            .collect();
                    }
                    stepper.sweep(Direction::Backward, steps, true, &|index, step| {
                        adjoint_drive(adjoint, &sources[index], step)
                    })
                }
            }
        })?;
        let readings = stepper.readings()?;
        self.steppers[1] = Some(stepper);
        let near_end = |index: usize| {
            track(&readings, index, sources.len())
                .rev()
                .map(|reading| reading[NEAR_END])
                .collect::<Vec<f64>>()
        };
        Ok(Derivatives::from_list((0..sources.len()).map(|index| self.control_derivative(&near_end(index)))))
    }

    /// Solves (1 − ℓ² d²/dt²) g = derivative, with g = 0 or, for free ends, g′ = 0 at both ends.
    fn riesz(&self, derivative: &Derivative) -> Gradient {
        let (steps, dt) = (self.rod.steps, self.rod.dt);
        let coupling = self.control.sobolev_length.powi(2) / dt;
        let unknowns = if self.control.has_free_ends { 0..steps + 1 } else { 1..steps };
        let diagonal =
            unknowns.clone().map(|time| steps as f64 * trapezoid_weight(time, steps) * (dt + 2.0 * coupling));
        let inverse_pivots = inverse_pivots(diagonal, coupling);
        let mut gradient = vec![0.0; steps + 1];
        let mut carry = 0.0;
        for (time, inverse_pivot) in unknowns.clone().zip(&inverse_pivots) {
            carry = (derivative.0[time] + coupling * carry) * inverse_pivot;
            gradient[time] = carry;
        }
        carry = 0.0;
        for (time, inverse_pivot) in unknowns.zip(&inverse_pivots).rev() {
            carry = gradient[time] + coupling * inverse_pivot * carry;
            gradient[time] = carry;
        }
        Gradient(gradient)
    }
}
