//! Smagorinsky's model, which is a baseline only, and so has no transpose:
//!
//! ```text
//! F = φ η² |S| ∇w,   where S is the strain rate
//! ```

use super::constant::{Constant, Scalar};
use super::points::{Cubics, Fields, Local, Lookup, Points};
use super::term::{Guess, Names, Pointwise, Setting};
use crate::spectral::lanes::{Lanes, Real};

pub struct Smagorinsky;

impl Constant for Smagorinsky {
    const NAMES: Names = Names {
        name: "smagorinsky",
        symbol: ["phi", "φ"],
        variable: None,
        constants: &["eta"],
        equation: "div(phi eta^2 |S| grad omega)",
    };
    const FIELDS: Fields = Fields::Strain;
    const SHADER: &'static str = include_str!("../../../shaders/closure/terms/smagorinsky.wgsl");
    const FACTOR: &'static str = "WIDTH_SQUARED";
    const TYPICAL: f64 = 4e-3;

    fn width(setting: &Setting) -> f64 {
        setting.eta()
    }

    fn factor(width: f64) -> f64 {
        width * width
    }

    fn guess(_: &Setting) -> Guess {
        Guess::Calibrated(vec![Self::TYPICAL])
    }
}

impl Pointwise for Scalar<Smagorinsky> {
    #[inline(always)]
    fn add_flux<V: Lanes>(&self, table: &Cubics<V::Real>, points: &mut Points<V>, _: &mut Lookup<V>) {
        let coefficient = table[0][0].wide() * self.factor;
        points.add_flux::<true>(
            #[inline(always)]
            |_, Local { gradient: [wx, wy], strain: [a, b] }, [x, y]| {
                let nu = a.constant(coefficient) * a.mul_add(a, b * b).sqrt();
                [nu.mul_add(wx, x), nu.mul_add(wy, y)]
            },
        );
    }
}
