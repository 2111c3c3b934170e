//! The host's side of any flux that is one constant times a function of the fields.

use super::points::Fields;
use super::term::{Coefficients, Flux, Guess, Names, Options, Setting, Term};
use crate::closure::table::Table;

/// What sets one such term apart.
pub trait Constant {
    const NAMES: Names;
    const FIELDS: Fields;
    const SHADER: &'static str;
    /// The shader's name for the factor.
    const FACTOR: &'static str;
    const TYPICAL: f64;
    /// The length in its equation.
    fn width(setting: &Setting) -> f64;
    /// What multiplies the coefficient, given that length on the kernels' box.
    fn factor(width: f64) -> f64;
    fn guess(setting: &Setting) -> Guess;
}

pub struct Scalar<Kind> {
    pub factor: f64,
    setting: Setting,
    options: Options,
    kind: std::marker::PhantomData<Kind>,
}

impl<Kind: Constant> Scalar<Kind> {
    pub const NAMES: Names = Kind::NAMES;

    pub fn new(setting: &Setting, options: Options) -> Self {
        let factor = Kind::factor(options.width.unwrap_or(Kind::width(setting)) / setting.physics.radius());
        Self { factor, setting: *setting, options, kind: std::marker::PhantomData }
    }
}

impl<Kind: Constant> Term for Scalar<Kind> {
    fn names(&self) -> Names {
        Kind::NAMES
    }

    fn points(&self) -> &[f64] {
        &[0.0]
    }

    fn constants(&self) -> Vec<f64> {
        vec![self.options.width.unwrap_or(Kind::width(&self.setting))]
    }

    fn guess(&self) -> Guess {
        Kind::guess(&self.setting)
    }

    fn typical(&self) -> f64 {
        Kind::TYPICAL
    }

    fn bounds(&self, _: usize) -> [f64; 2] {
        self.options.bounds_or(f64::NEG_INFINITY)
    }

    fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        derivative.to_vec()
    }

    fn flux(&self) -> Option<Flux> {
        Some(Flux {
            fields: Kind::FIELDS,
            is_tabulated: false,
            shader: Kind::SHADER,
            constants: vec![(Kind::FACTOR, self.factor)],
        })
    }

    fn load(&self, values: &[f64], coefficients: &mut Coefficients) {
        coefficients.tables.push(Table::constant(values[0]));
    }

    fn pull_back(&self, _: &[f64], sensitivity: &[f64]) -> Vec<f64> {
        vec![sensitivity.iter().sum()]
    }
}
