//! The Fourier modes of a field that a configuration names, free of aliasing.

use std::f64::consts::TAU;

use ndarray::Array2;
use num_complex::Complex64;
use rayon::prelude::*;
use tangentflow_formula::Expression;

use super::function::{Definition, Field, IRRATIONAL, is_usable};
use crate::error::refuse;
use crate::numeric::{largest_magnitude, percent};
use crate::spectral::Spectrum;
use crate::{Monitor, Result};

/// The place of t among the variables of a forcing.
const TIME: usize = 2;
/// Aliasing below this share of the variance is round-off.
const CLEAN: f64 = 1e-22;
/// A field that is not smooth aliases on any grid, so the refinement ends here.
const FINEST_GRID: usize = 1024;
/// The jump across the edge of the box, over the field's size, at which it is not periodic.
const JUMP: f64 = 1e-3;

/// A field's modes within a cutoff, and what they leave out.
pub struct Sampled {
    pub modes: Spectrum,
    pub mean: f64,
    pub variance: f64,
}

impl Sampled {
    pub fn of(field: &Array2<f64>, cutoff: usize) -> Self {
        let mean = field.mean().unwrap_or(0.0);
        let variance = field.fold(0.0, |sum, value| sum + (value - mean).powi(2)) / field.len() as f64;
        Self { modes: Spectrum::of_field(field.view(), cutoff), mean, variance }
    }

    /// The share of the variance that lies beyond the cutoff.
    pub fn dropped(&self) -> f64 {
        let is_uniform = self.variance <= CLEAN * self.mean.powi(2);
        if is_uniform { 0.0 } else { (1.0 - self.modes.variance() / self.variance).max(0.0) }
    }
}

impl Field {
    /// The modes within `cutoff`, on a box of this `length`. A file is taken on its own grid, and an expression on the first of
    /// `grid`, twice that and so on, on which those modes stay the same when the grid is shifted. Any t is zero.
    pub fn sampled(
        &self,
        length: f64,
        mut grid: usize,
        cutoff: usize,
        monitor: &dyn Monitor,
    ) -> Result<Sampled> {
        let Definition::Expression(expression) = &self.definition else {
            return Ok(self.sampled_layers(length, grid, cutoff, monitor)?.remove(0));
        };
        let expression = &expression.with(TIME, 0.0);
        self.warn_if_not_periodic(expression, length, monitor);
        let finest = FINEST_GRID.max(2 * grid);
        loop {
            let plain = Sampled::of(&self.on_grid(expression, length, grid, [0.0; 2])?, cutoff);
            let shifted = Sampled::of(&self.on_grid(expression, length, grid, IRRATIONAL)?, cutoff);
            let aliased = Spectrum::from_fn(cutoff, |k| {
                let phase = TAU * (k.x as f64 * IRRATIONAL[0] + k.y as f64 * IRRATIONAL[1]) / grid as f64;
                shifted.modes.at(k) - plain.modes.at(k) * Complex64::cis(phase)
            });
            let variance = plain.variance.max(shifted.variance);
            let error = aliased.variance() + (plain.mean - shifted.mean).powi(2);
            if error <= CLEAN * (variance + plain.mean.powi(2)) || grid >= finest {
                return Ok(Sampled { variance, ..plain });
            }
            grid *= 2;
        }
    }

    /// The same for each layer that it holds.
    pub fn sampled_layers(
        &self,
        length: f64,
        grid: usize,
        cutoff: usize,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Sampled>> {
        let Definition::File(source) = &self.definition else {
            return Ok(vec![self.sampled(length, grid, cutoff, monitor)?]);
        };
        let layers = crate::io::field::read(source, monitor).map_err(|error| error.about(&self.key))?;
        Ok(layers.iter().map(|field| Sampled::of(field, cutoff)).collect())
    }

    /// Its expression, if that depends on the time.
    pub fn unsteady(&self) -> Option<&Expression> {
        if let Definition::Expression(expression) = &self.definition {
            expression.uses(TIME).then_some(expression)
        } else {
            None
        }
    }

    /// Whether it is an expression with one value everywhere and at all times, which forces nothing.
    pub fn is_uniform(&self) -> bool {
        matches!(&self.definition, Definition::Expression(expression) if !(0..=TIME).any(|variable| expression.uses(variable)))
    }

    pub fn at_time(&self, time: f64) -> Self {
        let frozen = self.unsteady().map(|expression| Definition::Expression(expression.with(TIME, time)));
        Self { key: self.key.clone(), definition: frozen.unwrap_or_else(|| self.definition.clone()) }
    }

    /// Warns if a DNS, whose modes are `sampled`, misses a part of the field.
    pub fn warn_if_unresolved(&self, sampled: &Sampled, monitor: &dyn Monitor) {
        if sampled.dropped() > 1e-4 {
            monitor.warn(&format!(
                "{} is not resolved by the DNS: {} of its variance lies beyond |k| = {}, and is left out; raise dns.grid, or smooth it",
                self.key,
                percent(sampled.dropped()),
                sampled.modes.cutoff()
            ));
        }
    }

    /// Indexed `[y, x]`, on a grid that is moved by the fractions `shift` of its spacing.
    fn on_grid(
        &self,
        expression: &Expression,
        length: f64,
        grid: usize,
        shift: [f64; 2],
    ) -> Result<Array2<f64>> {
        let place = |point: usize| {
            [(point % grid, shift[0]), (point / grid, shift[1])]
                .map(|(index, shift)| length * (index as f64 + shift) / grid as f64)
        };
        let value = |stack: &mut Vec<f64>, point: usize| expression.evaluate(&place(point), stack);
        let values: Vec<f64> = (0..grid * grid).into_par_iter().map_init(Vec::new, value).collect();
        if let Some(point) = values.iter().position(|&value| !is_usable(value)) {
            let [x, y] = place(point);
            refuse!(
                "{}: the value at x = {x:.4}, y = {y:.4} is {:e}; give a function that is finite there",
                self.key,
                values[point]
            );
        }
        Ok(Array2::from_shape_vec((grid, grid), values).expect("there is a value for each point"))
    }

    fn warn_if_not_periodic(&self, expression: &Expression, length: f64, monitor: &dyn Monitor) {
        let at = |place: [f64; 2]| expression.evaluate(&place.map(|share| length * share), &mut Vec::new());
        let scattered =
            (1..=256).map(|index| IRRATIONAL.map(|fraction| (f64::from(index) * fraction).fract()));
        let size = largest_magnitude(&scattered.clone().map(at).collect::<Vec<f64>>());
        let along_x: Vec<f64> = scattered.clone().map(|[_, y]| at([1.0, y]) - at([0.0, y])).collect();
        let along_y: Vec<f64> = scattered.map(|[x, _]| at([x, 1.0]) - at([x, 0.0])).collect();
        let jumps = [("x", along_x), ("y", along_y)].map(|(name, jumps)| (name, largest_magnitude(&jumps)));
        if let Some((name, jump)) = jumps.into_iter().find(|(_, jump)| *jump > JUMP * size) {
            monitor.warn(&format!(
                "{} is not periodic: it jumps by {jump:.3e} between {name} = 0 and {name} = {length:.4}; use whole numbers of waves across the box, or set flow.length",
                self.key
            ));
        }
    }
}
