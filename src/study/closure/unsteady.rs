//! A forcing that is an expression in x, y and t. It is sampled anew for each stage, on as coarse a grid as will do.

use std::f64::consts::TAU;

use ndarray::Array2;
use num_complex::Complex64;
use tangentflow_formula::Expression;

use crate::closure::forcing::Unsteady;
use crate::closure::physics::Filter;
use crate::closure::system::System;
use crate::config::function::{Field, IRRATIONAL};
use crate::numeric::largest_magnitude;
use crate::spectral::Spectrum;
use crate::{Monitor, Result};

/// The forcing is looked at beforehand after 2, 4, 8 and so on steps, so many times.
const SURVEYED: i32 = 12;
const COARSEST: usize = 16;
/// A grid will do if its modes give the expression between its points to this share of its size.
const EXACT: f64 = 1e-11;

pub struct UnsteadyForcing {
    expression: Expression,
    filter: Filter,
    length: f64,
    modes: usize,
    /// The grid that is tried first, and the finest.
    grids: [usize; 2],
}

impl UnsteadyForcing {
    /// `None` if the `forcing` is steady.
    pub fn new(
        forcing: &Field,
        filter: Filter,
        system: &System,
        monitor: &dyn Monitor,
    ) -> Result<Option<Self>> {
        let Some(expression) = forcing.unsteady() else { return Ok(None) };
        let (length, grids) =
            (system.physics.length, [COARSEST, (4 * system.cutoff).next_power_of_two().max(COARSEST)]);
        let mut own = Self { expression: expression.clone(), filter, length, modes: system.cutoff, grids };
        for time in (1..=SURVEYED).map(|octave| system.dt * IRRATIONAL[0] * 2_f64.powi(octave)) {
            // This refuses values that are not finite, and warns of a field that is not periodic.
            forcing.at_time(time).sampled(length, COARSEST, 1, monitor)?;
            own.grids[0] = own.sample(time).1;
        }
        Ok(Some(own))
    }

    /// The modes at a `time`, and the grid that gave them.
    fn sample(&self, time: f64) -> (Spectrum, usize) {
        let (mut stack, mut grid) = (Vec::new(), self.grids[0]);
        let mut at =
            |x: f64, y: f64| self.expression.evaluate(&[self.length * x, self.length * y, time], &mut stack);
        loop {
            let field = Array2::from_shape_fn((grid, grid), |(row, column)| {
                at(column as f64 / grid as f64, row as f64 / grid as f64)
            });
            let (modes, mean) =
                (Spectrum::of_field(field.view(), 3 * grid / 4), field.sum() / field.len() as f64);
            let size = largest_magnitude(field.as_slice().unwrap_or_default());
            let is_matched = |multiple: f64| {
                let [x, y] = IRRATIONAL.map(|fraction| (multiple * fraction).fract());
                let waves = modes.modes().filter(|(_, mode)| mode.l1_norm() > 1e-3 * EXACT * size);
                let sum: f64 = waves
                    .map(|(k, mode)| {
                        k.multiplicity() * (mode * Complex64::cis(TAU * (k.x as f64 * x + k.y as f64 * y))).re
                    })
                    .sum();
                (mean + sum - at(x, y)).abs() <= EXACT * size
            };
            if grid >= self.grids[1] || [1.0, 2.0, 3.0].into_iter().all(is_matched) {
                return (modes, grid);
            }
            grid *= 2;
        }
    }
}

impl Unsteady for UnsteadyForcing {
    fn at(&self, time: f64, _: u64) -> Spectrum {
        let modes = self.sample(time).0;
        let filtered = self.filter.apply(&modes, self.modes.min(modes.cutoff()), self.length);
        // A value that is not finite must reach the flow, which then reports a blow-up.
        if filtered.enstrophy().is_finite() { trimmed(&filtered) } else { filtered }
    }

    fn identity(&self) -> String {
        format!("{:?}", (&self.expression, self.filter, self.grids))
    }
}

/// Without the modes that hold only the round-off of a transform.
pub fn trimmed(spectrum: &Spectrum) -> Spectrum {
    let noise = 1e-14 * spectrum.modes().map(|(_, mode)| mode.norm_sqr()).fold(0.0, f64::max).sqrt();
    let reach = spectrum
        .modes()
        .filter(|(_, mode)| mode.norm_sqr() > noise * noise)
        .map(|(k, _)| k.squared().sqrt().ceil() as usize)
        .max();
    spectrum.filtered(reach.unwrap_or(0))
}
