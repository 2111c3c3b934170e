//! The classical closures, each with one constant.

use crate::closure::baselines::{DYNAMIC_EVERY, dynamic_leith};
use crate::closure::calibration::{Calibration, calibrate};
use crate::closure::model::Model;
use crate::closure::problem::Window;
use crate::closure::solver::Solver;
use crate::closure::terms::Kind;
use crate::closure::terms::term::{Coefficients, Options, Setting};
use crate::closure::trajectory::Closure;
use crate::spectral::Spectrum;
use crate::{Alone, Error, Result};

/// A baseline's mean enstrophy is calibrated to this.
const CALIBRATION: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Baseline {
    Leith,
    Smagorinsky,
    DynamicLeith,
    NoClosure,
}

impl Baseline {
    /// In JSON, and in figures.
    pub fn names(self) -> [&'static str; 2] {
        match self {
            Self::Leith => ["leith", "Leith"],
            Self::Smagorinsky => ["smagorinsky", "Smagorinsky"],
            Self::DynamicLeith => ["dynamic_leith", "dynamic Leith"],
            Self::NoClosure => ["none", "no closure"],
        }
    }

    /// A solver for this closure on the flow that `solver` has.
    pub fn solver<'a>(self, solver: &Solver<'a>, setting: &Setting) -> Solver<'a> {
        let kind = match self {
            Self::Leith | Self::DynamicLeith => Some(Kind::EddyViscosity),
            Self::Smagorinsky => Some(Kind::Smagorinsky),
            Self::NoClosure => None,
        };
        let model = Model::new(kind.map(|kind| kind.build(setting, Options::default())));
        Solver::new(&solver.engine, solver.system.with_model(model), solver.monitor)
    }

    pub fn has_constant(self) -> bool {
        !matches!(self, Self::DynamicLeith | Self::NoClosure)
    }

    pub fn closure(self, constant: f64, grid: usize) -> Closure {
        match self {
            Self::Leith | Self::Smagorinsky => Closure::fixed(Coefficients::constant(constant)),
            Self::DynamicLeith => Closure::dynamic(DYNAMIC_EVERY, move |state: &Spectrum| {
                Coefficients::constant(dynamic_leith(state, grid))
            }),
            Self::NoClosure => Closure::fixed(Coefficients::default()),
        }
    }

    /// The constant that gives the mean enstrophy of the `training` windows, or the nearest. `None` if
    /// it has no constant, or if every one blows up.
    pub fn calibrate(
        self,
        solver: &mut Solver,
        training: &[Window],
        guess: Option<f64>,
    ) -> Result<Option<Calibration>> {
        let guess = guess.filter(|&guess| guess > 0.0).unwrap_or(solver.system.model.typical());
        match self
            .has_constant()
            .then(|| calibrate(solver, &Alone, training, &Coefficients::constant, guess, CALIBRATION))
        {
            Some(Err(Error::Diverged(_))) => Ok(None),
            outcome => outcome.transpose(),
        }
    }
}

pub fn is_calibrated(calibration: &Calibration) -> bool {
    calibration.residual.abs() <= CALIBRATION
}
