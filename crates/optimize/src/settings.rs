//! The constraints' levels and the choice of algorithm.

use std::borrow::Cow;

use super::problem::{Derivative, Derivatives};
use crate::Result;
use crate::error::refuse;

/// Fractions of a quantity's typical magnitude, below which a level counts as zero.
const NEAR_ZERO: f64 = 1e-3;
const ROUND_OFF: f64 = 1e-12;

/// What a constrained quantity must satisfy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Constraint {
    /// The quantity equals this level.
    Equals(f64),
    /// The quantity does not exceed this level.
    AtMost(f64),
    /// The quantity does not fall below this level.
    AtLeast(f64),
}

/// How the search direction is chosen. All three work in the tangent space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Limited-memory BFGS, preconditioned by the Riesz map.
    Lbfgs,
    /// Polak–Ribière conjugate gradients, reset every ten steps.
    ConjugateGradients,
    /// Steepest descent.
    Steepest,
}

/// How iterates stay on the constraint manifold.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Enforcement {
    /// Every trial point returns along the normals, by forward solves.
    Retract,
    /// Every trial point is multiplied by a constant. Needs one homogeneous equality.
    Rescale {
        /// p in c(βφ) = βᵖ c(φ).
        degree: f64,
    },
    /// Projection alone. No step changes a constraint by more than 0.1 %, and the iterates drift.
    Project,
}

/// Which steps the line search tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LineSearch {
    /// For a smooth objective. L-BFGS with retraction tries its own step first. The other methods make
    /// a wide scan at the first iteration, and afterwards bracket a minimum near the expected step.
    Local,
    /// A wide scan in both senses at every iteration, for an objective with many local minima.
    Wide,
}

/// How trial controls are kept within their bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bounding {
    /// Entries beyond a bound are moved to it, and those that push against it are held. This
    /// suits a control of any length, but leaves kinks in it.
    Clip,
    /// The control is projected in the optimiser's own metric, and stays smooth. This takes dense
    /// algebra, and suits a few hundred entries at most.
    Project,
}

/// Everything that the optimiser needs besides the [`Problem`](super::Problem).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// One for each entry of [`Values::constraints`](super::Values::constraints).
    pub constraints: Vec<Constraint>,
    /// Default: L-BFGS.
    pub method: Method,
    /// Default: retraction.
    pub enforcement: Enforcement,
    /// Default: local.
    pub line_search: LineSearch,
    /// Default: 100.
    pub max_iterations: usize,
    /// Stop when an iteration lowers J by less than this fraction: for the quasi-Newton step, two in a
    /// row. Default: 1e-9.
    pub tolerance: f64,
    /// Stop at a feasible point whose projected gradient is this fraction of the first feasible
    /// point's. Default: 1e-8.
    pub gradient_tolerance: f64,
    /// The largest [violation](Constraint::violation) that counts as none. Default: 1e-11.
    pub constraint_tolerance: f64,
    /// A lower bound on every entry of the control. Default: none.
    pub lower_bound: Option<f64>,
    /// An upper bound on every entry of the control. Default: none.
    pub upper_bound: Option<f64>,
    /// The least and the greatest value of each entry, which may be infinite or equal. They apply
    /// together with the two bounds above. Default: empty, for none.
    pub bounds: Vec<[f64; 2]>,
    /// The typical magnitude of each constrained quantity. A level under a thousandth of it counts as
    /// zero, and its violation is relative to that magnitude. Default: empty, and then the
    /// violation of a level of zero is absolute.
    pub constraint_scales: Vec<f64>,
    /// Default: clipping.
    pub bounding: Bounding,
    /// Trial steps are sized by the control's largest entry, or by this if larger. Default: 1e-3.
    pub control_scale: f64,
}

impl Settings {
    /// The defaults, with these constraints.
    pub fn new(constraints: Vec<Constraint>) -> Self {
        Self {
            constraints,
            method: Method::Lbfgs,
            enforcement: Enforcement::Retract,
            line_search: LineSearch::Local,
            max_iterations: 100,
            tolerance: 1e-9,
            gradient_tolerance: 1e-8,
            constraint_tolerance: 1e-11,
            lower_bound: None,
            upper_bound: None,
            bounds: Vec::new(),
            constraint_scales: Vec::new(),
            bounding: Bounding::Clip,
            control_scale: 1e-3,
        }
    }

    /// The largest violation among the constraints, given their `quantities`.
    pub fn violation(&self, quantities: &[f64]) -> f64 {
        let count = self.constraints.len().min(quantities.len());
        (0..count).fold(0.0, |largest, index| largest.max(self.violation_of(index, quantities[index])))
    }

    #[doc(hidden)]
    pub fn violation_of(&self, index: usize, value: f64) -> f64 {
        self.constraints[index].excess(value) / self.scale(index)
    }

    pub(crate) fn residual(&self, index: usize, value: f64) -> f64 {
        (value - self.constraints[index].level()) / self.scale(index)
    }

    /// What the violation of constraint `index` is relative to.
    pub(crate) fn scale(&self, index: usize) -> f64 {
        let constraint = self.constraints[index];
        let typical = self.constraint_scales.get(index).copied();
        typical.filter(|typical| constraint.level().abs() < NEAR_ZERO * typical).unwrap_or(constraint.scale())
    }

    /// A level that is zero but for round-off cannot be met to any relative accuracy. Where no scale
    /// is given, it is told from a small level by how much the control can change the quantity.
    pub(crate) fn with_scales(&self, control: &[f64], derivatives: &Derivatives) -> Cow<'_, Self> {
        let scale = |(constraint, derivative): (&Constraint, &Derivative)| {
            let reach = self.size_of(control) * derivative.0.iter().map(|entry| entry.abs()).sum::<f64>();
            if constraint.level() != 0.0 && constraint.level().abs() < ROUND_OFF * reach {
                reach
            } else {
                0.0
            }
        };
        let constraint_scales: Vec<f64> =
            self.constraints.iter().zip(&derivatives.constraints).map(scale).collect();
        if self.constraint_scales.is_empty() && constraint_scales.iter().any(|&scale| scale > 0.0) {
            Cow::Owned(Self { constraint_scales, ..self.clone() })
        } else {
            Cow::Borrowed(self)
        }
    }

    /// The least and the greatest value of an entry of the control.
    pub(crate) fn range(&self, entry: usize) -> [f64; 2] {
        let [low, high] = self.bounds.get(entry).copied().unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
        [
            self.lower_bound.map_or(low, |bound| bound.max(low)),
            self.upper_bound.map_or(high, |bound| bound.min(high)),
        ]
    }

    /// Whether there are bounds, and they are kept in this way.
    pub(crate) fn is_bounded_by(&self, bounding: Bounding) -> bool {
        self.bounding == bounding
            && (self.lower_bound.or(self.upper_bound).is_some() || !self.bounds.is_empty())
    }

    #[doc(hidden)]
    pub fn clipped(&self, mut control: Vec<f64>) -> Vec<f64> {
        for (entry, value) in control.iter_mut().enumerate() {
            let [low, high] = self.range(entry);
            // Written out, since `max` would hide a NaN.
            *value = if *value < low {
                low
            } else if *value > high {
                high
            } else {
                *value
            };
        }
        control
    }

    /// Refuses settings that cannot apply to a control with `length` entries.
    pub(crate) fn require_consistent(&self, length: usize) -> Result<()> {
        if let Some(index) = self.constraints.iter().position(|constraint| !constraint.level().is_finite()) {
            refuse!(
                "constraint {index} has the level {}; give a finite one",
                self.constraints[index].level()
            );
        }
        let sizes = [
            ("tolerance", self.tolerance),
            ("gradient_tolerance", self.gradient_tolerance),
            ("constraint_tolerance", self.constraint_tolerance),
            ("control_scale", self.control_scale),
        ];
        let scales = self.constraint_scales.iter().map(|&scale| ("constraint_scales", scale));
        if let Some((name, size)) = sizes.into_iter().chain(scales).find(|(_, size)| !size.is_finite()) {
            refuse!("{name} is {size}; give a finite number");
        }
        if matches!(self.enforcement, Enforcement::Rescale { .. })
            && !matches!(self.constraints[..], [Constraint::Equals(_)])
        {
            refuse!(
                "rescaling has one free factor, so it needs exactly one equality constraint; use the retraction"
            );
        }
        if ![0, length].contains(&self.bounds.len()) {
            refuse!(
                "there are {} bounds but the control has {length} entries; give one pair for each, or none",
                self.bounds.len()
            );
        }
        let is_empty = |&entry: &usize| {
            let [low, high] = self.range(entry);
            low > high || self.bounds.get(entry).is_some_and(|pair| pair.iter().any(|bound| bound.is_nan()))
        };
        match (0..length).find(is_empty) {
            Some(entry) => refuse!(
                "no value of entry {entry} lies within its bounds {:?}; widen them",
                self.range(entry)
            ),
            None => Ok(()),
        }
    }

    /// Whether the search tries the quasi-Newton step first.
    #[doc(hidden)]
    pub fn is_quasi_newton(&self) -> bool {
        (self.method, self.line_search, self.enforcement)
            == (Method::Lbfgs, LineSearch::Local, Enforcement::Retract)
    }

    pub(crate) fn equalities(&self) -> Vec<usize> {
        (0..self.constraints.len())
            .filter(|&index| self.constraints[index].forbidden_side().is_none())
            .collect()
    }

    #[doc(hidden)]
    pub fn size_of(&self, control: &[f64]) -> f64 {
        crate::numeric::largest_magnitude(control).max(self.control_scale)
    }
}

impl Constraint {
    /// The level.
    pub fn level(self) -> f64 {
        let (Self::Equals(level) | Self::AtMost(level) | Self::AtLeast(level)) = self;
        level
    }

    /// How far `value` is on the wrong side, relative to the level. Absolute for a level of zero.
    pub fn violation(self, value: f64) -> f64 {
        self.excess(value) / self.scale()
    }

    fn excess(self, value: f64) -> f64 {
        let difference = value - self.level();
        self.forbidden_side().map_or(difference.abs(), |side| (side * difference).max(0.0))
    }

    fn scale(self) -> f64 {
        if self.level() == 0.0 { 1.0 } else { self.level().abs() }
    }

    /// The sign of the residuals that an inequality forbids, and so of its multiplier.
    pub(crate) fn forbidden_side(self) -> Option<f64> {
        match self {
            Self::Equals(_) => None,
            Self::AtMost(_) => Some(1.0),
            Self::AtLeast(_) => Some(-1.0),
        }
    }
}
