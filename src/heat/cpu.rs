//! The CPU's heat stepper: Thomas's algorithm, with the rods of a batch on different threads.

use std::ops::Range;
use std::sync::Arc;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::rod::{Reading, Rod};
use super::stepper::{Capacity, Direction, Drive, Stepper, in_order};
use crate::engine::Engine;
use crate::spectral::lanes::Real;
use crate::{Precision, Result};

/// Points times steps in one call: some tens of milliseconds.
const WORK_PER_CALL: usize = 1 << 22;

struct Matrix<T> {
    inverse_pivots: Vec<T>,
    /// −L's subdiagonal.
    multipliers: Vec<T>,
    lengths: Vec<T>,
    coupling: T,
    loss: T,
    sensor: (usize, T),
}

#[derive(Clone)]
struct Track<T> {
    values: Vec<T>,
    work: Vec<T>,
    readings: Vec<Reading>,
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
    /// x += (M + ½Δt K)⁻¹ (−Δt K x + drive). `taped` is the temperature before and after the step.
    fn step(
        &self,
        Track { values, work, .. }: &mut Track<T>,
        drive: Drive,
        taped: Option<(&[T], &[T])>,
    ) -> Reading {
        let (last, (sensor, fraction)) = (values.len() - 1, self.sensor);
        for (entry, near) in work[1..].iter_mut().zip(values.windows(3)) {
            *entry = self.coupling * ((near[0] - near[1]) + (near[2] - near[1]));
        }
        work[0] = self.coupling * (values[1] - values[0]) + T::of(drive.near_end);
        work[last] = self.coupling * (values[last - 1] - values[last])
            + (T::of(drive.far_end) - self.loss * values[last]);
        work[sensor] += T::of(drive.sensor) * (T::of(1.0) - fraction);
        work[sensor + 1] += T::of(drive.sensor) * fraction;
        if let Some((before, after)) = taped {
            let (uniform, [early, late]) = (T::of(drive.uniform), drive.taped.map(T::of));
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
        [
            (values[sensor] + fraction * (values[sensor + 1] - values[sensor])).wide(),
            0.5 * energy,
            integral,
            values[0].wide(),
        ]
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
            sensor: (rod.sensor().0, T::of(rod.sensor().1)),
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
        (WORK_PER_CALL / self.initial.len()).max(1)
    }

    fn load(&mut self, rods: usize) -> Result<()> {
        let track = |values: Vec<T>| Track { work: values.clone(), values, readings: Vec::new() };
        self.rods = vec![track(self.initial.clone()); rods];
        self.adjoints = vec![track(vec![T::of(0.0); self.initial.len()]); self.capacity.adjoints];
        Ok(())
    }

    fn sweep(
        &mut self,
        direction: Direction,
        steps: Range<usize>,
        read: bool,
        drive: &(dyn Fn(usize, usize) -> Drive + Sync),
    ) -> Result<()> {
        let (matrix, points) = (&self.matrix, self.initial.len());
        let entry = |step: usize| step % self.capacity.schedule.tape_steps * points;
        let take_step = |index: usize, track: &mut Track<T>, step: usize, taped: Option<(&[T], &[T])>| {
            let reading = matrix.step(track, drive(index, step), taped);
            track.readings.extend(read.then_some(reading));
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

    fn readings(&mut self) -> Result<Vec<Reading>> {
        let mut readings = Vec::new();
        for tracks in [&mut self.rods, &mut self.adjoints] {
            let steps = tracks.first().map_or(0, |track| track.readings.len());
            readings.extend((0..steps).flat_map(|step| tracks.iter().map(move |track| track.readings[step])));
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
