//! What a closure's coefficient declares.

use crate::closure::coefficients::Coefficients;
use crate::closure::physics::{Filter, Physics};

/// What a term may know of the flow.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub physics: Physics,
    pub filter: Filter,
    pub grid: usize,
    /// The radius of the modes that the LES evolves.
    pub modes: usize,
    /// The root mean square of the filtered vorticity, in the top layer.
    pub vorticity: f64,
    /// Whether nothing forces the flow.
    pub is_decaying: bool,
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

/// How the steppers read a coefficient.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Number,
    Kernel,
    /// With the range of its argument.
    Curve([f64; 2]),
    Network,
    /// As a rate for each mode, in the implicit operator.
    Damping,
}

/// A term on the host. Its `values` are its coefficient at its points.
pub trait Term: Send + Sync {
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
    fn role(&self) -> Role;
    /// What it adds to ∂ω/∂t, in terms of its coefficient and its constants, if it brings a formula of its own.
    fn formula(&self) -> Option<&'static str> {
        None
    }
    /// Adds itself to the list for its role.
    fn load(&self, values: &[f64], coefficients: &mut Coefficients);
    /// The transpose of `load`. For a curve, the `sensitivity` is that of its spline.
    fn pull_back(&self, values: &[f64], sensitivity: &[f64]) -> Vec<f64>;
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
