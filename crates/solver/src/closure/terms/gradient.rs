//! The gradient model (Clark's), the first term of the filter's Taylor series:
//!
//! ```text
//! F_i = −c (Δ²/12) ∂_j u_i ∂_j w
//! ```
//!
//! The rotation's share of this flux has no divergence, so only the strain rate is needed.

use super::term::{Guess, Names, Options, Role, Setting, Term};
use crate::closure::coefficients::Coefficients;
use crate::closure::physics::Shape;

const FORMULA: &str = "
stretch = dx(u) - dy(v)
shear = dx(v) + dy(u)
flux_x = stretch*dx(omega) + shear*dy(omega)
flux_y = shear*dx(omega) - stretch*dy(omega)
-c*width^2/24*(dx(flux_x) + dy(flux_y))";
const TYPICAL: f64 = 0.5;

pub struct Gradient {
    setting: Setting,
    options: Options,
}

impl Gradient {
    pub const NAMES: Names = Names {
        name: "gradient",
        symbol: ["c", "c"],
        variable: None,
        constants: &["width"],
        equation: "-c (width^2/12) d_i (d_j u_i d_j omega), summed over i and j",
    };

    pub fn new(setting: &Setting, options: Options) -> Self {
        Self { setting: *setting, options }
    }
}

impl Term for Gradient {
    fn names(&self) -> Names {
        Self::NAMES
    }

    fn points(&self) -> &[f64] {
        &[0.0]
    }

    fn constants(&self) -> Vec<f64> {
        vec![self.options.width.unwrap_or(self.setting.filter.width)]
    }

    /// The sharp filter has no Taylor series.
    fn guess(&self) -> Guess {
        Guess::Fixed(vec![f64::from(self.setting.filter.shape != Shape::Sharp)])
    }

    fn typical(&self) -> f64 {
        TYPICAL
    }

    fn bounds(&self, _: usize) -> [f64; 2] {
        self.options.bounds_or(f64::NEG_INFINITY)
    }

    fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        derivative.to_vec()
    }

    fn role(&self) -> Role {
        Role::Number
    }

    fn formula(&self) -> Option<&'static str> {
        Some(FORMULA)
    }

    fn load(&self, values: &[f64], coefficients: &mut Coefficients) {
        coefficients.numbers.push(values[0]);
    }

    fn pull_back(&self, _: &[f64], sensitivity: &[f64]) -> Vec<f64> {
        sensitivity.to_vec()
    }
}
