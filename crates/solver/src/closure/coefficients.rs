//! A closure's numbers as the steppers read them, and a functional's derivatives with respect to those.

use std::borrow::Cow;
use std::collections::BTreeMap;

use tangentflow_formula::{Derivative, Multiplier, Target};

use super::table::Table;
use crate::numeric::add_scaled;
use crate::spectral::{Spectrum, Wavenumber};

#[derive(Clone, Debug, Default)]
pub struct Coefficients {
    pub numbers: Vec<f64>,
    /// Each on the [`Quadrant`].
    pub kernels: Vec<Vec<f64>>,
    /// One for each curve.
    pub tables: Vec<Table>,
    /// The weights of each network.
    pub networks: Vec<Vec<f64>>,
    /// γ for each stored mode, or nothing.
    pub damping: Vec<f64>,
    /// What a driven stepper adds to ∂w/∂t.
    pub tendency: Option<Spectrum>,
}

#[derive(Clone, Debug, Default)]
pub struct Sensitivity {
    /// For a number, a kernel's entries, a curve's spline or a network's weights. One that is missing has no effect.
    pub parameters: BTreeMap<Target, Vec<f64>>,
    pub damping: Vec<f64>,
    /// From a driven stepper, and in the inner product that is the mean over the grid.
    pub tendency: Option<Spectrum>,
    pub initial: Option<Spectrum>,
}

/// The modes of a grid with m_x, m_y ≥ 0, row by row. A kernel is even in both.
#[derive(Clone, Copy, Debug)]
pub struct Quadrant {
    pub side: usize,
}

impl Quadrant {
    pub fn of(grid: usize) -> Self {
        Self { side: grid.div_ceil(2) }
    }

    pub fn length(self) -> usize {
        self.side * self.side
    }

    pub fn index(self, mode: Wavenumber) -> usize {
        mode.y.unsigned_abs() as usize * self.side + mode.x as usize
    }

    pub fn wavenumbers(self) -> impl Iterator<Item = Wavenumber> {
        let side = self.side as i64;
        (0..side).flat_map(move |y| (0..side).map(move |x| Wavenumber { x, y }))
    }
}

impl Coefficients {
    pub fn multiplier(&self, multiplier: Multiplier, quadrant: Quadrant) -> Cow<'_, [f64]> {
        match multiplier {
            Multiplier::Kernel(index) => Cow::Borrowed(&self.kernels[index]),
            Multiplier::Screening(screening) => {
                quadrant.wavenumbers().map(|mode| mode.squared() / (mode.squared() + screening.0)).collect()
            }
            Multiplier::Gaussian(exponent) => {
                quadrant.wavenumbers().map(|mode| (-exponent.0 * mode.squared()).exp()).collect()
            }
        }
    }
}

impl Sensitivity {
    /// Adds what a sweep has gathered for one share of a `derivative`.
    pub fn add(&mut self, derivative: &Derivative, gathered: &[f64]) {
        let sum = self.parameters.entry(derivative.target).or_insert_with(|| vec![0.0; gathered.len()]);
        add_scaled(sum, derivative.factor, gathered);
    }
}
