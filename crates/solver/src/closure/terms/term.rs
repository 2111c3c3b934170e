//! What a closure term declares. docs/architecture.md shows how to add one.

use super::points::{Cubics, Fields, Lookup, Points};
use crate::closure::physics::{Filter, Physics};
use crate::closure::table::Table;
use crate::spectral::Spectrum;
use crate::spectral::lanes::Lanes;

/// What a term may know of the flow.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub physics: Physics,
    pub filter: Filter,
    /// The root mean square of the filtered vorticity.
    pub vorticity: f64,
    /// The eddy viscosity's ν₀, s_max and Sobolev lengths.
    pub nu0: f64,
    pub s_max: f64,
    pub sobolev: [f64; 2],
}

/// What a user may say of any term.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub points: Option<usize>,
    /// Where those points stand, if not in the term's own places.
    pub places: Option<Vec<f64>>,
    /// The length in its equation, if not the flow's.
    pub width: Option<f64>,
    pub bounds: [Option<f64>; 2],
}

/// How a term is named in configurations, files and figures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Names {
    pub name: &'static str,
    /// Its coefficient, in ASCII and as it is printed.
    pub symbol: [&'static str; 2],
    /// What the coefficient is a function of; `None` for a constant.
    pub variable: Option<&'static str>,
    /// The numbers in its equation. The first is a length.
    pub constants: &'static [&'static str],
    /// What it adds to ∂ω/∂t.
    pub equation: &'static str,
}

/// Where a term starts unless the user says.
pub enum Guess {
    Fixed(Vec<f64>),
    /// These values, times the factor that gives the target's mean enstrophy.
    Calibrated(Vec<f64>),
}

/// A term's share of the flux, for the GPU.
pub struct Flux {
    pub fields: Fields,
    /// Whether its table varies with a position, or holds one constant.
    pub is_tabulated: bool,
    /// WGSL that defines `NAME_Point`, `NAME_at`, `NAME_flux` and `NAME_transpose`.
    pub shader: &'static str,
    pub constants: Vec<(&'static str, f64)>,
}

/// A closure as the kernels read it.
#[derive(Clone, Debug, Default)]
pub struct Coefficients {
    /// One for each term that has a flux.
    pub tables: Vec<Table>,
    /// γ for each stored mode, or nothing.
    pub damping: Vec<f64>,
    /// What a driven stepper adds to ∂w/∂t.
    pub tendency: Option<Spectrum>,
}

/// The derivative of a functional with respect to [`Coefficients`].
#[derive(Clone, Debug, Default)]
pub struct Sensitivity {
    /// With respect to each table's spline.
    pub splines: Vec<Vec<f64>>,
    pub damping: Vec<f64>,
    /// From a driven stepper, and in the inner product that is the mean over the grid.
    pub tendency: Option<Spectrum>,
    pub initial: Option<Spectrum>,
}

/// A term on the host. Its `values` are its coefficient at its points.
pub trait Term {
    fn names(&self) -> Names;
    fn points(&self) -> &[f64];
    /// The values of [`Names::constants`].
    fn constants(&self) -> Vec<f64>;
    fn guess(&self) -> Guess;
    /// A value at which it acts about as strongly as a usual closure. This scales the joint metric.
    fn typical(&self) -> f64;
    /// The least and the greatest value at a point.
    fn bounds(&self, point: usize) -> [f64; 2];
    /// The inverse of its metric, which gives a smooth function of about the `typical` size the norm 1.
    fn riesz(&self, derivative: &[f64]) -> Vec<f64>;
    /// The rank of that map.
    fn freedom(&self) -> usize {
        self.points().len()
    }
    /// `None` for a term that only damps.
    fn flux(&self) -> Option<Flux>;
    /// Adds its table, or its damping.
    fn load(&self, values: &[f64], coefficients: &mut Coefficients);
    /// The transpose of `load`, from the derivative for its spline or, without a flux, for the damping.
    fn pull_back(&self, values: &[f64], sensitivity: &[f64]) -> Vec<f64>;
}

/// A term's share of the flux, for the CPU. Both methods must be `#[inline(always)]`, and so must
/// their closures, to be compiled for the caller's instruction set.
pub trait Pointwise {
    fn add_flux<V: Lanes>(&self, _table: &Cubics<V::Real>, _points: &mut Points<V>, _lookup: &mut Lookup<V>) {
    }

    /// For each adjoint, with g = ∇ρ: adds the derivatives of g·F with respect to the fields to
    /// `points`, and `weight` times that with respect to the table to its `moments`.
    fn add_transpose<V: Lanes>(
        &self,
        _table: &Cubics<V::Real>,
        _points: &mut Points<V>,
        _lookup: &mut Lookup<V>,
        _weight: V,
        _moments: &mut [Cubics<f64>],
    ) {
    }
}

impl Setting {
    /// η = L/k_c
    pub fn eta(&self) -> f64 {
        self.physics.length / self.filter.cutoff as f64
    }
}

impl Options {
    /// The user's bounds, or else `lowest` and none.
    pub fn bounds_or(&self, lowest: f64) -> [f64; 2] {
        let highest = self.bounds[1].unwrap_or(f64::INFINITY);
        [self.bounds[0].unwrap_or(lowest.min(highest)), highest]
    }
}

impl Coefficients {
    /// Those of a model with one flux, whose coefficient is constant.
    pub fn constant(value: f64) -> Self {
        Self { tables: vec![Table::constant(value)], ..Self::default() }
    }
}
