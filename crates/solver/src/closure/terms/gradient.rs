//! The gradient model (Clark's), the first term of the filter's Taylor series:
//!
//! ```text
//! F_i = −c (Δ²/12) ∂_j u_i ∂_j w
//! ```
//!
//! The rotation's share of this flux has no divergence, so only the strain rate is needed. With
//! z = w_x + i w_y and e = −2ψ_xy + i (ψ_yy − ψ_xx), F = c (Δ²/24) conj(e z).

use super::constant::{Constant, Scalar};
use super::points::{Cubics, Fields, Local, Lookup, Points};
use super::term::{Guess, Names, Pointwise, Setting};
use crate::closure::physics::Shape;
use crate::spectral::lanes::{Lanes, Real};

pub struct Gradient;

impl Constant for Gradient {
    const NAMES: Names = Names {
        name: "gradient",
        symbol: ["c", "c"],
        variable: None,
        constants: &["width"],
        equation: "-c (width^2/12) d_i (d_j u_i d_j omega), summed over i and j",
    };
    const FIELDS: Fields = Fields::Strain;
    const SHADER: &'static str = include_str!("../../../shaders/closure/terms/gradient.wgsl");
    const FACTOR: &'static str = "GRADIENT_FACTOR";
    const TYPICAL: f64 = 0.5;

    fn width(setting: &Setting) -> f64 {
        setting.filter.width
    }

    fn factor(width: f64) -> f64 {
        width * width / 24.0
    }

    /// The sharp filter has no Taylor series.
    fn guess(setting: &Setting) -> Guess {
        Guess::Fixed(vec![f64::from(setting.filter.shape != Shape::Sharp)])
    }
}

/// conj(a b)
#[inline(always)]
fn conjugate_product<V: Lanes>(a: [V; 2], b: [V; 2]) -> [V; 2] {
    [a[0].mul_sub(b[0], a[1] * b[1]), -a[0].mul_add(b[1], a[1] * b[0])]
}

#[inline(always)]
fn added<V: Lanes>(so_far: [V; 2], factor: V, more: [V; 2]) -> [V; 2] {
    [more[0].mul_add(factor, so_far[0]), more[1].mul_add(factor, so_far[1])]
}

impl Pointwise for Scalar<Gradient> {
    #[inline(always)]
    fn add_flux<V: Lanes>(&self, table: &Cubics<V::Real>, points: &mut Points<V>, _: &mut Lookup<V>) {
        let coefficient = table[0][0].wide() * self.factor;
        points.add_flux::<true>(
            #[inline(always)]
            |_, local, so_far| {
                added(
                    so_far,
                    so_far[0].constant(coefficient),
                    conjugate_product(local.strain, local.gradient),
                )
            },
        );
    }

    /// g·F = c (Δ²/24) Re(e z g) is symmetric in its three fields.
    #[inline(always)]
    fn add_transpose<V: Lanes>(
        &self,
        table: &Cubics<V::Real>,
        points: &mut Points<V>,
        _: &mut Lookup<V>,
        weight: V,
        moments: &mut [Cubics<f64>],
    ) {
        let coefficient = weight.constant(table[0][0].wide() * self.factor);
        for (number, moments) in moments.iter_mut().enumerate() {
            let mut sum = weight.constant(0.0);
            points.add_transpose::<true>(
                number,
                #[inline(always)]
                |_, Local { gradient, strain }, g, so_far| {
                    let for_gradient = conjugate_product(strain, g);
                    sum = for_gradient[0].mul_add(gradient[0], for_gradient[1].mul_add(gradient[1], sum));
                    Local {
                        gradient: added(so_far.gradient, coefficient, for_gradient),
                        strain: added(so_far.strain, coefficient, conjugate_product(gradient, g)),
                    }
                },
            );
            moments[0][0] += self.factor * (weight * sum).total();
        }
    }
}
