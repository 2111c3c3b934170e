//! The classical closures, each with one constant.

use crate::closure::baselines::{DYNAMIC_EVERY, dynamic_leith, hyperviscosity, jansen_held};
use crate::closure::calibration::{Calibration, calibrate};
use crate::closure::model::ClosureModel;
use crate::closure::problem::Window;
use crate::closure::solver::Solver;
use crate::closure::system::System;
use crate::closure::terms::Kind;
use crate::closure::terms::term::{Coefficients, Options, Setting};
use crate::closure::trajectory::Closure;
use crate::spectral::Spectrum;
use crate::{Alone, Error, Result};

/// A baseline's mean enstrophy is calibrated to this.
const CALIBRATION: f64 = 1e-4;
/// About the C⁵ of Jansen and Held's model.
const USUAL_BACKSCATTER: f64 = 2e-5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Baseline {
    Leith,
    Smagorinsky,
    /// Of this order.
    Hyperviscosity(i32),
    /// Which gives back this share of the energy.
    JansenHeld(f64),
    DynamicLeith,
    NoClosure,
}

impl Baseline {
    /// In JSON, and in figures.
    pub fn names(self) -> [&'static str; 2] {
        match self {
            Self::Leith => ["leith", "Leith"],
            Self::Smagorinsky => ["smagorinsky", "Smagorinsky"],
            Self::Hyperviscosity(_) => ["hyperviscosity"; 2],
            Self::JansenHeld(_) => ["jansen_held", "Jansen–Held"],
            Self::DynamicLeith => ["dynamic_leith", "dynamic Leith"],
            Self::NoClosure => ["none", "no closure"],
        }
    }

    /// A solver for this closure on the flow that `solver` has.
    pub fn solver<'a>(self, solver: &Solver<'a>, setting: &Setting) -> Solver<'a> {
        let kind = match self {
            Self::Leith | Self::DynamicLeith => Some(Kind::EddyViscosity),
            Self::Smagorinsky => Some(Kind::Smagorinsky),
            Self::Hyperviscosity(_) | Self::JansenHeld(_) => Some(Kind::Spectral),
            Self::NoClosure => None,
        };
        // ν₀ is a viscosity, which would tie the baseline to the units.
        self::solver(solver, kind, &Setting { nu0: 0.0, ..*setting })
    }

    /// The constant φ of the configuration's own eddy viscosity, ν₀ included, that holds the mean enstrophy.
    pub fn constant_phi(
        solver: &Solver,
        setting: &Setting,
        training: &[Window],
        guess: Option<f64>,
    ) -> Result<Option<f64>> {
        let mut solver = self::solver(solver, Some(Kind::EddyViscosity), setting);
        Ok(Self::Leith
            .calibrate(&mut solver, training, guess)?
            .filter(is_calibrated)
            .map(|found| found.constant))
    }

    pub fn has_constant(self) -> bool {
        !matches!(self, Self::DynamicLeith | Self::NoClosure)
    }

    pub fn usual_constant(self, solver: &Solver) -> f64 {
        if matches!(self, Self::JansenHeld(_)) { USUAL_BACKSCATTER } else { solver.system.model.typical() }
    }

    /// Its second parameter, if it has one.
    pub fn variant(self) -> Option<f64> {
        match self {
            Self::Hyperviscosity(order) => Some(order.into()),
            Self::JansenHeld(returned) => Some(returned),
            _ => None,
        }
    }

    /// Its coefficients at a `state`.
    fn coefficients(self, constant: f64, grid: usize, state: &Spectrum) -> Coefficients {
        let damped = |damping: Vec<f64>| Coefficients { damping, ..Coefficients::default() };
        match self {
            Self::Leith | Self::Smagorinsky => Coefficients::constant(constant),
            Self::Hyperviscosity(order) => damped(hyperviscosity(state.cutoff(), order, constant)),
            Self::JansenHeld(returned) => damped(jansen_held(state, constant, returned)),
            Self::DynamicLeith => Coefficients::constant(dynamic_leith(state, grid)),
            Self::NoClosure => Coefficients::default(),
        }
    }

    pub fn closure(self, constant: f64, system: &System) -> Closure {
        let grid = system.grid;
        match self {
            Self::JansenHeld(_) | Self::DynamicLeith => {
                Closure::dynamic(DYNAMIC_EVERY, move |state| self.coefficients(constant, grid, state))
            }
            _ => Closure::fixed(self.coefficients(constant, grid, &system.forcing.filtered(system.cutoff))),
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
        let (guess, grid) =
            (guess.filter(|&guess| guess > 0.0).unwrap_or(self.usual_constant(solver)), solver.system.grid);
        // Backscatter is calibrated with the viscosities of one state, which is enough to start from.
        let closure = |constant: f64| self.coefficients(constant, grid, &training[0].initial);
        match self.has_constant().then(|| calibrate(solver, &Alone, training, &closure, guess, CALIBRATION)) {
            Some(Err(Error::Diverged(_))) => Ok(None),
            outcome => outcome.transpose(),
        }
    }
}

fn solver<'a>(other: &Solver<'a>, kind: Option<Kind>, setting: &Setting) -> Solver<'a> {
    let model = ClosureModel::new(kind.map(|kind| kind.build(setting, Options::default())));
    Solver::new(&other.engine, other.system.with_model(model), other.monitor)
}

pub fn is_calibrated(calibration: &Calibration) -> bool {
    calibration.residual.abs() <= CALIBRATION
}
