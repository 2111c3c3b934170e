//! The closures to compare with, each with at most one constant to choose.

use crate::closure::baselines::{DYNAMIC_EVERY, Viscosity, dynamic_constant, hyperviscosity, jansen_held};
use crate::closure::calibration::{Calibration, calibrate};
use crate::closure::coefficients::Coefficients;
use crate::closure::long_run::Closure;
use crate::closure::model::{ClosureModel, Part, WrittenClosure};
use crate::closure::problem::Window;
use crate::closure::solver::Solver;
use crate::closure::system::System;
use crate::closure::terms::Kind;
use crate::closure::terms::eddy_viscosity::LEITH_CONSTANT;
use crate::closure::terms::parameter::Definition;
use crate::closure::terms::term::{Options, Setting};
use crate::config::baselines::GivenBaseline;
use crate::config::closure::ClosureConfig;
use crate::numeric::largest_magnitude;
use crate::spectral::Spectrum;
use crate::study::closure::control::bounded;
use crate::study::closure::setup::Given;
use crate::{Alone, Error, Monitor, Result};

/// A baseline's mean enstrophy is calibrated to this.
const CALIBRATION: f64 = 1e-4;
/// Leith's viscosity has no ν₀ here, since that would tie the baseline to the units.
const LEITH: &str = "phi*eta^3*sqrt(dx(omega)^2 + dy(omega)^2)";
const SMAGORINSKY: &str = "phi*eta^2*sqrt((dx(u) - dy(v))^2 + (dx(v) + dy(u))^2)";
/// About the φ of Smagorinsky's.
const USUAL_SMAGORINSKY: f64 = 4e-3;
/// About the C⁵ of Jansen and Held's model.
const USUAL_BACKSCATTER: f64 = 2e-5;

#[derive(Clone, Copy)]
pub enum Baseline<'a> {
    Leith,
    Smagorinsky,
    /// Of this order.
    Hyperviscosity(i32),
    /// Which gives back this share of the energy.
    JansenHeld(f64),
    Dynamic(Viscosity),
    NoClosure,
    Given(&'a GivenClosure),
}

/// A formula or a run's closure. Its constant is the largest magnitude of its first term or parameter.
pub struct GivenClosure {
    model: ClosureModel,
    control: Vec<f64>,
    is_tuned: bool,
}

impl GivenClosure {
    pub fn new(
        config: &ClosureConfig,
        baseline: &GivenBaseline,
        vorticity: f64,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let config = config.with_terms(&baseline.terms);
        let given = Given::read(&config, monitor)?;
        let model = config.model(&config.setting(given.s_max.unwrap_or(1.0), vorticity));
        Ok(Self {
            control: bounded(&model, given.control(&model), monitor),
            model,
            is_tuned: baseline.is_tuned,
        })
    }

    pub fn constant(&self) -> f64 {
        self.model.parts().first().map_or(0.0, |first| largest_magnitude(&first.values(&self.control)))
    }

    fn coefficients(&self, constant: f64) -> Coefficients {
        let mut control = self.control.clone();
        if self.is_tuned && self.constant() > 0.0 {
            // The first parameter's copy in a second layer follows it.
            let name = |part: &Part| part.parameter().map(|parameter| parameter.definition.name.clone());
            let parts = self.model.parts();
            let last = parts
                .get(1)
                .filter(|second| name(second).is_some() && name(second) == name(&parts[0]))
                .unwrap_or(&parts[0]);
            control[..last.range.end].iter_mut().for_each(|entry| *entry *= constant / self.constant());
        }
        self.model.coefficients(&self.model.clipped(&control))
    }
}

impl Baseline<'_> {
    /// In JSON, and in figures.
    pub fn names(self) -> [&'static str; 2] {
        match self {
            Self::Leith => ["leith", "Leith"],
            Self::Smagorinsky => ["smagorinsky", "Smagorinsky"],
            Self::Hyperviscosity(_) => ["hyperviscosity"; 2],
            Self::JansenHeld(_) => ["jansen_held", "Jansen–Held"],
            Self::Dynamic(Viscosity::Leith) => ["dynamic_leith", "dynamic Leith"],
            Self::Dynamic(Viscosity::Smagorinsky) => ["dynamic_smagorinsky", "dynamic Smagorinsky"],
            Self::Given(_) => ["formula"; 2],
            Self::NoClosure => ["none", "no closure"],
        }
    }

    /// A solver for this closure on the flow that `solver` has.
    pub fn solver<'a>(self, solver: &Solver<'a>, setting: &Setting) -> Solver<'a> {
        let model = match self {
            Self::Leith | Self::Dynamic(Viscosity::Leith) => viscosity(setting, LEITH, LEITH_CONSTANT),
            Self::Smagorinsky | Self::Dynamic(Viscosity::Smagorinsky) => {
                viscosity(setting, SMAGORINSKY, USUAL_SMAGORINSKY)
            }
            Self::Hyperviscosity(_) | Self::JansenHeld(_) => term(setting, Kind::Spectral),
            Self::NoClosure => ClosureModel::default(),
            Self::Given(given) => given.model.clone(),
        };
        solver.with_model(model)
    }

    /// The constant φ of the configuration's own eddy viscosity, ν₀ included, that holds the mean enstrophy.
    pub fn constant_phi(
        solver: &Solver,
        setting: &Setting,
        training: &[Window],
        guess: Option<f64>,
    ) -> Result<Option<f64>> {
        let model = term(setting, Kind::EddyViscosity);
        let guess = guess.filter(|&guess| guess > 0.0).unwrap_or(model.typical());
        let closure = |phi: f64| model.coefficients(&vec![phi; model.bounds().len()]);
        let found = calibrated(&mut solver.with_model(model.clone()), training, &closure, guess)?;
        Ok(found.filter(is_calibrated).map(|found| found.constant))
    }

    pub fn has_constant(self) -> bool {
        match self {
            Self::Given(given) => given.is_tuned,
            _ => !matches!(self, Self::Dynamic(_) | Self::NoClosure),
        }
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

    /// Its coefficients at a `state`, which is the top layer's vorticity.
    fn coefficients(self, constant: f64, grid: usize, state: &Spectrum) -> Coefficients {
        let damped = |damping: Vec<f64>| Coefficients { damping, ..Coefficients::default() };
        let number = |phi: f64| Coefficients { numbers: vec![phi], ..Coefficients::default() };
        match self {
            Self::Leith | Self::Smagorinsky => number(constant),
            Self::Hyperviscosity(order) => damped(hyperviscosity(state.cutoff(), order, constant)),
            Self::JansenHeld(returned) => damped(jansen_held(state, constant, returned)),
            Self::Dynamic(viscosity) => number(dynamic_constant(viscosity, state, grid)),
            Self::Given(given) => given.coefficients(constant),
            Self::NoClosure => Coefficients::default(),
        }
    }

    pub fn closure(self, constant: f64, system: &System) -> Closure {
        let System { grid, physics, .. } = *system;
        let dynamic: Baseline<'static> = match self {
            Self::JansenHeld(returned) => Baseline::JansenHeld(returned),
            Self::Dynamic(viscosity) => Baseline::Dynamic(viscosity),
            _ => {
                return Closure::fixed(self.coefficients(
                    constant,
                    grid,
                    &system.forcing.filtered(system.cutoff),
                ));
            }
        };
        Closure::dynamic(DYNAMIC_EVERY, move |state| {
            dynamic.coefficients(constant, grid, &physics.vorticity(state, 0))
        })
    }

    /// The constant that gives the mean enstrophy of the `training` windows, or the nearest. `None` if
    /// it has no constant, or if every one blows up.
    pub fn calibrate(self, solver: &mut Solver, training: &[Window]) -> Result<Option<Calibration>> {
        let (guess, grid) = (self.usual_constant(solver), solver.system.grid);
        // Backscatter is calibrated with the viscosities of one state, which is enough to start from.
        let state = solver.system.physics.vorticity(&training[0].initial, 0);
        let closure = |constant: f64| self.coefficients(constant, grid, &state);
        if self.has_constant() { calibrated(solver, training, &closure, guess) } else { Ok(None) }
    }
}

fn calibrated(
    solver: &mut Solver,
    training: &[Window],
    closure: &dyn Fn(f64) -> Coefficients,
    guess: f64,
) -> Result<Option<Calibration>> {
    match calibrate(solver, &Alone, training, closure, guess, CALIBRATION) {
        Err(Error::Diverged(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn term(setting: &Setting, kind: Kind) -> ClosureModel {
    ClosureModel::new(setting, [kind.build(setting, Options::default())], None, &[])
}

/// ∇·(ν∇ω), for a `nu` that has one constant `phi` of about the `usual` size.
fn viscosity(setting: &Setting, nu: &str, usual: f64) -> ClosureModel {
    let text = format!("nu = {nu}\ndx(nu*dx(omega)) + dy(nu*dy(omega))");
    let written = WrittenClosure::parse(&text, vec![Definition::number("phi", usual)])
        .expect("a baseline's formula is sound");
    ClosureModel::new(setting, [], Some(&written), &[])
}

pub fn is_calibrated(calibration: &Calibration) -> bool {
    calibration.residual.abs() <= CALIBRATION
}
