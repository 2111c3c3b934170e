//! The coefficients of a closure: those of the three terms that have names, and the parameters of a formula.

pub mod eddy_viscosity;
mod gradient;
mod metric;
pub mod parameter;
mod spectral;
pub mod term;

use self::eddy_viscosity::EddyViscosity;
use self::gradient::Gradient;
use self::parameter::Parameter;
use self::spectral::Spectral;
use self::term::{Names, Options, Setting, Term};

/// The terms of `closure.terms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    EddyViscosity,
    Spectral,
    Gradient,
}

pub enum AnyTerm {
    EddyViscosity(Box<EddyViscosity>),
    Parameter(Box<Parameter>),
    Other(Box<dyn Term>),
}

impl Kind {
    /// In the order of their values in the control.
    pub fn all() -> impl Iterator<Item = Self> {
        [Self::EddyViscosity, Self::Spectral, Self::Gradient].into_iter()
    }

    pub fn names(self) -> Names {
        match self {
            Self::EddyViscosity => EddyViscosity::NAMES,
            Self::Spectral => Spectral::NAMES,
            Self::Gradient => Gradient::NAMES,
        }
    }

    pub fn build(self, setting: &Setting, options: Options) -> AnyTerm {
        match self {
            Self::EddyViscosity => AnyTerm::EddyViscosity(EddyViscosity::new(setting, options).into()),
            Self::Spectral => AnyTerm::Other(Box::new(Spectral::new(setting, options))),
            Self::Gradient => AnyTerm::Other(Box::new(Gradient::new(setting, options))),
        }
    }
}

impl AnyTerm {
    pub fn parameter(&self) -> Option<&Parameter> {
        if let Self::Parameter(parameter) = self { Some(parameter) } else { None }
    }
}

impl std::ops::Deref for AnyTerm {
    type Target = dyn Term;
    fn deref(&self) -> &Self::Target {
        match self {
            Self::EddyViscosity(term) => term.as_ref(),
            Self::Parameter(term) => term.as_ref(),
            Self::Other(term) => term.as_ref(),
        }
    }
}
