//! The heat problem as the optimiser sees it: functionals, their adjoints and the H¹ Riesz map.

use super::functional::{Functional, Target};
use super::rod::{ENERGY, inverse_pivots};
use super::stepper::CONDUCTION;
use super::sweeps::{BATCH, Solver};
use super::timeline::Part;
use crate::numeric::trapezoid_weight;
use crate::optimize::{Derivative, Derivatives, Gradient, Problem, Values};
use crate::{Adjoint, Result};

/// The space in which the control lives.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    /// ℓ in ⟨f, g⟩ = ∫ fg + ℓ² f′g′ dt.
    pub sobolev_length: f64,
    /// Otherwise gradients vanish at t = 0 and t = T.
    pub has_free_ends: bool,
}

pub struct HeatProblem<'a> {
    pub solver: Solver<'a>,
    pub space: Space,
    /// One for each sensor.
    pub targets: Vec<Target>,
    /// The objective, then the constrained quantities.
    pub functionals: Vec<Functional>,
    pub adjoint: Adjoint,
    recorded: Option<Recorded>,
}

/// The last solve that was made for its derivatives.
struct Recorded {
    control: Vec<f64>,
    values: Values,
    mean_energy: f64,
    /// w (u − ū), by time and then by sensor. `None` once a sweep has used up the stored states.
    misfits: Option<Vec<f64>>,
}

/// One solve, at every time.
#[derive(Default)]
pub struct Series {
    pub energy: Vec<f64>,
    /// By sensor.
    pub temperatures: Vec<Vec<f64>>,
    /// At t = 0, after every so many steps, and at t = T.
    pub profiles: Vec<Vec<f64>>,
}

impl<'a> HeatProblem<'a> {
    pub fn new(solver: Solver<'a>, space: Space, functionals: Vec<Functional>, adjoint: Adjoint) -> Self {
        Self { solver, space, targets: Vec::new(), functionals, adjoint, recorded: None }
    }

    /// With a `period`, also keeps the profiles.
    pub fn series(&mut self, control: &[f64], period: Option<usize>) -> Result<Series> {
        let rod = self.solver.rod.clone();
        let empty = || Vec::with_capacity(rod.steps + 1);
        let (mut energy, mut temperatures) =
            (empty(), rod.sensor_positions.iter().map(|_| empty()).collect::<Vec<_>>());
        let later = self.solver.solve(&[control], period, &mut |_, _, reading| {
            energy.push(reading[ENERGY]);
            (0..temperatures.len())
                .for_each(|sensor| temperatures[sensor].push(rod.at_sensor(sensor, reading)));
        })?;
        Ok(Series { energy, temperatures, profiles: std::iter::once(rod.initial).chain(later).collect() })
    }

    pub fn mean_energy(&mut self, control: &[f64]) -> Result<f64> {
        match self.recorded.as_ref().filter(|recorded| recorded.control == control) {
            Some(recorded) => Ok(recorded.mean_energy),
            None => Ok(self.sums(&[control], &[Functional::MeanEnergy])?[0][0]),
        }
    }

    /// Each of the `functionals` for each control.
    fn sums(&mut self, controls: &[&[f64]], functionals: &[Functional]) -> Result<Vec<Vec<f64>>> {
        let (rod, mut sums) = (self.solver.rod.clone(), vec![vec![0.0; functionals.len()]; controls.len()]);
        self.solver.solve(controls, None, &mut |index, time, reading| {
            for (sum, functional) in sums[index].iter_mut().zip(functionals) {
                *sum += functional.term(&rod, &self.targets, time, reading);
            }
        })?;
        Ok(sums)
    }

    fn record(&mut self, control: &[f64]) -> Result<Recorded> {
        if let Some(recorded) =
            self.recorded.take().filter(|recorded| recorded.control == control && recorded.misfits.is_some())
        {
            return Ok(recorded);
        }
        let (rod, targets) = (self.solver.rod.clone(), &self.targets);
        let functionals = [&self.functionals[..], &[Functional::MeanEnergy]].concat();
        let (mut sums, mut misfits) =
            (vec![0.0; functionals.len()], Vec::with_capacity((rod.steps + 1) * targets.len()));
        self.solver.record(control, &mut |_, time, reading| {
            sums.iter_mut()
                .zip(&functionals)
                .for_each(|(sum, functional)| *sum += functional.term(&rod, targets, time, reading));
            let misfit = |(sensor, target): (usize, &Target)| {
                target.weight * (rod.at_sensor(sensor, reading) - target.values[time])
            };
            misfits.extend(targets.iter().enumerate().map(misfit));
        })?;
        let mean_energy = sums.pop().unwrap_or_default();
        Ok(Recorded {
            control: control.to_vec(),
            values: Values::from_list(sums),
            mean_energy,
            misfits: Some(misfits),
        })
    }
}

/// The drive that reverses a `substep`. The discrete adjoint transposes the substep after it, and
/// adds the derivative with respect to its last state. The continuous one takes the same substep
/// backwards, with the source density averaged over both ends of the step.
fn adjoint_drive(
    solver: &Solver,
    adjoint: Adjoint,
    functional: Functional,
    misfits: &[f64],
    substep: usize,
    drive: &mut [f64],
) {
    let (rod, (step, part)) = (&solver.rod, solver.timeline.locate(substep));
    let (conduction, shares) = match adjoint {
        Adjoint::Discrete => {
            (solver.timeline.locate(substep + 1).1.share(), [0.0, f64::from(part.ends_step())])
        }
        Adjoint::Continuous => {
            let density =
                |time: usize| 0.5 * part.share() / (rod.steps as f64 * trapezoid_weight(time, rod.steps));
            (part.share(), [step, step + 1].map(density))
        }
    };
    drive[CONDUCTION] = conduction;
    let sensors = rod.sensor_positions.len();
    for (side, share) in shares.into_iter().enumerate().filter(|(_, share)| *share != 0.0) {
        functional.add_source(
            rod,
            (step + side, side),
            share,
            &misfits[(step + side) * sensors..][..sensors],
            drive,
        );
    }
}

/// The weights of p after reversing a `substep` in the derivatives for its step's two ends.
fn control_weights(adjoint: Adjoint, step: usize, part: Part) -> [f64; 2] {
    match (adjoint, part) {
        (Adjoint::Discrete, _) => part.weights(),
        (Adjoint::Continuous, Part::SecondHalf) => [0.0; 2],
        (Adjoint::Continuous, _) => [if step == 0 { 0.5 } else { 1.0 }, 0.0],
    }
}

impl Problem for HeatProblem<'_> {
    fn evaluate(&mut self, control: &[f64]) -> Result<Values> {
        Ok(Values::from_list(self.sums(&[control], &self.functionals.clone())?.remove(0)))
    }

    fn evaluate_batch(&mut self, controls: &[Vec<f64>]) -> Result<Vec<Result<Values>>> {
        let (functionals, mut values) = (self.functionals.clone(), Vec::new());
        for batch in controls.chunks(BATCH) {
            let batch: Vec<&[f64]> = batch.iter().map(Vec::as_slice).collect();
            values
                .extend(self.sums(&batch, &functionals)?.into_iter().map(|sums| Ok(Values::from_list(sums))));
        }
        Ok(values)
    }

    fn evaluate_and_store(&mut self, control: &[f64]) -> Option<Result<Values>> {
        Some(self.record(control).map(|recorded| self.recorded.insert(recorded).values.clone()))
    }

    fn free_batch(&self) -> usize {
        self.solver.free_batch()
    }

    fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        let mut recorded = self.record(control)?;
        let (misfits, adjoint) = (recorded.misfits.take().unwrap_or_default(), self.adjoint);
        let mut derivatives = vec![vec![0.0; control.len()]; self.functionals.len()];
        self.solver.reverse(
            control,
            |solver, index, substep, drive| {
                adjoint_drive(solver, adjoint, self.functionals[index], &misfits, substep, drive)
            },
            |solver, index, substep, near_end| {
                let (step, part) = solver.timeline.locate(substep);
                for (entry, weight) in
                    derivatives[index][step..].iter_mut().zip(control_weights(adjoint, step, part))
                {
                    *entry += solver.flux_factor * solver.rod.dt * weight * near_end;
                }
            },
        )?;
        self.recorded = Some(recorded);
        Ok(Derivatives::from_list(derivatives))
    }

    /// Solves (1 − ℓ² d²/dt²) g = derivative, with g = 0 or, for free ends, g′ = 0 at both ends.
    fn riesz(&self, derivative: &Derivative) -> Gradient {
        let (steps, dt) = (self.solver.rod.steps, self.solver.rod.dt);
        let coupling = self.space.sobolev_length.powi(2) / dt;
        let unknowns = if self.space.has_free_ends { 0..steps + 1 } else { 1..steps };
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
