//! The paper's eddy viscosity:
//!
//! ```text
//! F = ν(s) ∇w,   ν(s) = (η³ √s + ν₀) φ(min(s / s_max, 1)),   s = |∇w|²,   η = L/k_c
//! ```

use super::term::{Guess, Names, Options, Role, Setting, Term};
use crate::closure::basis::Basis;
use crate::closure::coefficients::Coefficients;

const FORMULA: &str = "
s = dx(omega)^2 + dy(omega)^2
nu = (eta^3*sqrt(s) + nu0)*phi(s)
dx(nu*dx(omega)) + dy(nu*dy(omega))";

/// About the constant φ that is found in two-dimensional turbulence.
pub const LEITH_CONSTANT: f64 = 1e-3;

/// ν / φ = η³ √s + ν₀, and the s beyond which φ is constant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ansatz {
    pub width_cubed: f64,
    pub nu0: f64,
    pub s_max: f64,
}

pub struct EddyViscosity {
    pub ansatz: Ansatz,
    pub basis: Basis,
    setting: Setting,
    options: Options,
}

impl Ansatz {
    pub fn of(setting: &Setting) -> Self {
        Self { width_cubed: setting.eta().powi(3), nu0: setting.nu0, s_max: setting.s_max }
    }

    /// ν / φ
    pub fn scale(&self, s: f64) -> f64 {
        self.width_cubed * s.sqrt() + self.nu0
    }
}

impl EddyViscosity {
    pub const NAMES: Names = Names {
        name: "eddy_viscosity",
        symbol: ["phi", "φ"],
        variable: Some("sigma"),
        constants: &["eta", "nu0", "s_max"],
        equation: "div(nu grad omega), nu = (eta^3 sqrt(s) + nu0) phi(sigma), sigma = min(s/s_max, 1), s = |grad omega|^2; phi is the polynomial through its Chebyshev points",
    };

    pub fn new(setting: &Setting, options: Options) -> Self {
        let ansatz =
            Ansatz { width_cubed: options.width.unwrap_or(setting.eta()).powi(3), ..Ansatz::of(setting) };
        let basis = Basis::new(options.points.unwrap_or(2).max(2), setting.sobolev, options.bounds);
        Self { ansatz, basis, setting: *setting, options }
    }
}

impl Term for EddyViscosity {
    fn names(&self) -> Names {
        Self::NAMES
    }

    fn points(&self) -> &[f64] {
        &self.basis.points
    }

    fn constants(&self) -> Vec<f64> {
        vec![self.options.width.unwrap_or(self.setting.eta()), self.ansatz.nu0, self.ansatz.s_max]
    }

    fn guess(&self) -> Guess {
        Guess::Calibrated(vec![self.typical(); self.points().len()])
    }

    /// Smaller where ν₀ outweighs η³√s, for gradients of about half the cutoff's wavenumber.
    fn typical(&self) -> f64 {
        let root = self.setting.vorticity * std::f64::consts::PI / self.setting.eta();
        LEITH_CONSTANT * (1.0 - self.ansatz.nu0 / self.ansatz.scale(root * root))
    }

    fn bounds(&self, _: usize) -> [f64; 2] {
        self.options.bounds_or(f64::NEG_INFINITY)
    }

    fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        self.basis.riesz(derivative)
    }

    fn freedom(&self) -> usize {
        self.points().len().div_ceil(2)
    }

    fn role(&self) -> Role {
        Role::Curve([0.0, self.ansatz.s_max])
    }

    fn formula(&self) -> Option<&'static str> {
        Some(FORMULA)
    }

    fn load(&self, values: &[f64], coefficients: &mut Coefficients) {
        coefficients.tables.push(self.basis.table(values));
    }

    fn pull_back(&self, values: &[f64], sensitivity: &[f64]) -> Vec<f64> {
        self.basis.pull_back(values, sensitivity)
    }
}
