//! The CPU's heat stepper: Thomas's algorithm, with the rods of a batch on different threads.

use std::ops::Range;
use std::sync::Arc;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::rod::{FIRST_PROBE, Rod};
use super::stepper::{CONDUCTION, Capacity, Direction, FIRST_SOURCE, Stepper, TAPED, UNIFORM, in_order};
use crate::engine::Engine;
use crate::spectral::lanes::Real;
use crate::{Precision, Result};

/// Points times steps in one call: some tens of milliseconds.
const WORK_PER_CALL: usize = 1 << 22;
/// Keeps the drives and the readings of a short rod in the cache.
const STEPS_PER_CALL: usize = 2048;

struct Matrix<T> {
    inverse_pivots: Vec<T>,
    /// −L's subdiagonal.
    multipliers: Vec<T>,
    lengths: Vec<T>,
    coupling: T,
    loss: T,
    probes: Vec<usize>,
}

#[derive(Clone)]
struct Track<T> {
    values: Vec<T>,
    work: Vec<T>,
    readings: Vec<f64>,
}

struct CpuStepper<T> {
    matrix: Matrix<T>,
    pool: Arc<ThreadPool>,
    capacity: Capacity,
    initial: Vec<T>,
    rods: Vec<Track<T>>,
    adjoints: Vec<Track<T>>,
    tape: Vec<T>,
    checkpoints: Vec<T>,
}

pub fn open(engine: &Engine, rod: &Rod, capacity: Capacity) -> Box<dyn Stepper> {
    match engine.precision {
        Precision::F64 => Box::new(CpuStepper::<f64>::new(engine, rod, capacity)),
        Precision::F32 => Box::new(CpuStepper::<f32>::new(engine, rod, capacity)),
    }
}

impl<T: Real> Matrix<T> {
    /// x += (M + ½Δt K)⁻¹ (−g Δt K x + sources), which returns ½∫x² and ∫x. `taped` is the
    /// temperature before and after the step.
    fn step(
        &self,
        Track { values, work, .. }: &mut Track<T>,
        drive: &[f64],
        taped: Option<(&[T], &[T])>,
    ) -> [f64; 2] {
        let (last, share) = (values.len() - 1, T::of(drive[CONDUCTION]));
        let coupling = share * self.coupling;
        for (entry, near) in work[1..].iter_mut().zip(values.windows(3)) {
            *entry = coupling * ((near[0] - near[1]) + (near[2] - near[1]));
        }
        work[0] = coupling * (values[1] - values[0]);
        work[last] = coupling * (values[last - 1] - values[last]) - share * self.loss * values[last];
        self.probes
            .iter()
            .zip(&drive[FIRST_SOURCE..])
            .for_each(|(&point, &source)| work[point] += T::of(source));
        if let Some((before, after)) = taped {
            let [uniform, early, late] = [UNIFORM, TAPED, TAPED + 1].map(|index| T::of(drive[index]));
            for ((entry, &length), (&before, &after)) in
                work.iter_mut().zip(&self.lengths).zip(before.iter().zip(after))
            {
                *entry += length * (uniform + early * before + late * after);
            }
        }

        let mut carry = T::of(0.0);
        for (entry, &multiplier) in work.iter_mut().zip(&self.multipliers) {
            carry = *entry + multiplier * carry;
            *entry = carry;
        }
        let (mut increment, mut energy, mut integral) = (T::of(0.0), 0.0, 0.0);
        let factors = self.inverse_pivots.iter().zip(&self.multipliers[1..]).zip(&self.lengths);
        for ((value, &entry), ((&inverse_pivot, &multiplier), &length)) in
            values.iter_mut().zip(&*work).zip(factors).rev()
        {
            increment = inverse_pivot * entry + multiplier * increment;
            *value += increment;
            energy += (length * *value * *value).wide();
            integral += (length * *value).wide();
        }
        [0.5 * energy, integral]
    }
}

impl<T: Real> CpuStepper<T> {
    fn new(engine: &Engine, rod: &Rod, capacity: Capacity) -> Self {
        let (points, inverse_pivots) = (rod.initial.len(), rod.inverse_pivots());
        let multipliers = inverse_pivots.iter().map(|inverse| 0.5 * rod.coupling() * inverse);
        let matrix = Matrix {
            multipliers: std::iter::once(0.0).chain(multipliers).map(T::of).collect(),
            inverse_pivots: inverse_pivots.into_iter().map(T::of).collect(),
            lengths: (0..points)
                .map(|point| T::of(rod.length() * crate::numeric::trapezoid_weight(point, points - 1)))
                .collect(),
            coupling: T::of(rod.coupling()),
            loss: T::of(rod.dt * rod.transfer),
            probes: rod.probes(),
        };
        Self {
            matrix,
            pool: engine.pool.clone(),
            capacity,
            initial: rod.initial.iter().copied().map(T::of).collect(),
            rods: Vec::new(),
            adjoints: Vec::new(),
            tape: vec![T::of(0.0); (capacity.schedule.tape_steps + 1) * points],
            checkpoints: vec![T::of(0.0); capacity.schedule.checkpoints * points],
        }
    }
}

impl<T: Real> Stepper for CpuStepper<T> {
    fn steps_per_call(&self) -> usize {
        (WORK_PER_CALL / self.initial.len()).clamp(1, STEPS_PER_CALL)
    }

    fn load(&mut self, rods: usize) -> Result<()> {
        let track = |values: Vec<T>| Track { work: values.clone(), values, readings: Vec::new() };
        self.rods = vec![track(self.initial.clone()); rods];
        self.adjoints = vec![track(vec![T::of(0.0); self.initial.len()]); self.capacity.adjoints];
        Ok(())
    }

    fn sweep(&mut self, direction: Direction, steps: Range<usize>, read: bool, drives: &[f64]) -> Result<()> {
        let (matrix, points) = (&self.matrix, self.initial.len());
        let entry = |step: usize| step % self.capacity.schedule.tape_steps * points;
        let (width, first, last) = (FIRST_SOURCE + matrix.probes.len(), steps.start, steps.end - 1);
        let row_length = drives.len() / steps.len();
        let take_step = |index: usize, track: &mut Track<T>, step: usize, taped: Option<(&[T], &[T])>| {
            let row = if direction == Direction::Backward { last - step } else { step - first };
            let integrals = matrix.step(track, &drives[row * row_length + index * width..][..width], taped);
            if read {
                track.readings.extend(integrals);
                track.readings.extend(matrix.probes.iter().map(|&point| track.values[point].wide()));
            }
        };
        if direction == (Direction::Forward { record: true }) {
            let track = &mut self.rods[0];
            self.tape[entry(steps.start)..][..points].copy_from_slice(&track.values);
            for step in steps {
                take_step(0, track, step, None);
                self.tape[entry(step) + points..][..points].copy_from_slice(&track.values);
            }
            return Ok(());
        }
        let (tracks, tape) = if direction == Direction::Backward {
            (&mut self.adjoints, Some(&self.tape))
        } else {
            (&mut self.rods, None)
        };
        let run = |(index, track): (usize, &mut Track<T>)| {
            for step in in_order(direction, steps.clone()) {
                take_step(
                    index,
                    track,
                    step,
                    tape.map(|tape| tape[entry(step)..][..2 * points].split_at(points)),
                );
            }
        };
        match tracks.as_mut_slice() {
            [track] => run((0, track)),
            tracks => self.pool.install(|| tracks.par_iter_mut().enumerate().for_each(run)),
        }
        Ok(())
    }

    fn readings(&mut self, _wait: bool) -> Result<Vec<f64>> {
        let (mut readings, width) = (Vec::new(), FIRST_PROBE + self.matrix.probes.len());
        for tracks in [&mut self.rods, &mut self.adjoints] {
            for start in (0..tracks.first().map_or(0, |track| track.readings.len())).step_by(width) {
                tracks.iter().for_each(|track| readings.extend_from_slice(&track.readings[start..][..width]));
            }
            tracks.iter_mut().for_each(|track| track.readings.clear());
        }
        Ok(readings)
    }

    fn temperature(&mut self) -> Result<Vec<f64>> {
        Ok(self.rods[0].values.iter().map(|value| value.wide()).collect())
    }

    fn save(&mut self, slot: usize) -> Result<()> {
        let points = self.initial.len();
        self.checkpoints[slot * points..][..points].copy_from_slice(&self.rods[0].values);
        Ok(())
    }

    fn restore(&mut self, slot: usize) -> Result<()> {
        let points = self.initial.len();
        self.rods[0].values.copy_from_slice(&self.checkpoints[slot * points..][..points]);
        Ok(())
    }
}
