//! The constraints' levels and the choice of algorithm.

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

/// Which steps the line search tries before Brent's method refines the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LineSearch {
    /// A wide scan at the first iteration, and afterwards steps near the expected one.
    Local,
    /// A wide scan in both senses at every iteration, for an objective with many local minima.
    Wide,
}

/// How trial controls are kept above [`Settings::lower_bound`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bounding {
    /// Entries below the bound are raised to it, and those that push against it are held. This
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
    /// Stop when an iteration lowers J by less than this fraction. Default: 1e-9.
    pub tolerance: f64,
    /// The largest [violation](Constraint::violation) that counts as none. Default: 1e-11.
    pub constraint_tolerance: f64,
    /// A lower bound on every entry of the control. Default: none.
    pub lower_bound: Option<f64>,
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
            constraint_tolerance: 1e-11,
            lower_bound: None,
            bounding: Bounding::Clip,
            control_scale: 1e-3,
        }
    }

    /// The largest violation among the constraints, given their `quantities`.
    pub fn violation(&self, quantities: &[f64]) -> f64 {
        let pairs = self.constraints.iter().zip(quantities);
        pairs.fold(0.0, |largest, (constraint, &value)| largest.max(constraint.violation(value)))
    }

    /// The lower bound, if it is kept in this way.
    pub(crate) fn bound_by(&self, bounding: Bounding) -> Option<f64> {
        self.lower_bound.filter(|_| self.bounding == bounding)
    }

    pub(crate) fn clipped(&self, mut control: Vec<f64>) -> Vec<f64> {
        if let Some(bound) = self.lower_bound {
            control.iter_mut().for_each(|value| *value = value.max(bound));
        }
        control
    }

    pub(crate) fn size_of(&self, control: &[f64]) -> f64 {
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
        let residual = self.residual(value);
        self.forbidden_side().map_or(residual.abs(), |side| (side * residual).max(0.0))
    }

    pub(crate) fn residual(self, value: f64) -> f64 {
        (value - self.level()) / self.scale()
    }

    pub(crate) fn scale(self) -> f64 {
        // A level that is zero but for round-off cannot be met to any relative accuracy.
        if self.level().abs() > 1e-12 { self.level().abs() } else { 1.0 }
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
