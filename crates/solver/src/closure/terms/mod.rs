//! The terms of which a closure is the sum. Each has one file here and, if it has a flux, one in
//! shaders/closure/terms.

mod constant;
pub mod eddy_viscosity;
mod gradient;
pub mod points;
mod smagorinsky;
mod spectral;
pub mod term;

use self::constant::Scalar;
use self::points::{Cubics, Lookup, Points};
use self::term::{Names, Options, Pointwise, Setting, Term};
use crate::spectral::lanes::Lanes;

/// Lists the terms. An enum stands in for a trait object, since the CPU's kernels are generic.
macro_rules! terms {
    ($($variant:ident: $term:ty, learnable: $is_learnable:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind { $($variant),* }

        pub enum AnyTerm { $($variant(Box<$term>)),* }

        impl Kind {
            /// Those that a configuration may name.
            pub fn learnable() -> impl Iterator<Item = Self> {
                [$($is_learnable.then_some(Self::$variant)),*].into_iter().flatten()
            }

            pub fn names(self) -> Names {
                match self { $(Self::$variant => <$term>::NAMES),* }
            }

            pub fn build(self, setting: &Setting, options: Options) -> AnyTerm {
                match self { $(Self::$variant => AnyTerm::$variant(<$term>::new(setting, options).into())),* }
            }
        }

        impl std::ops::Deref for AnyTerm {
            type Target = dyn Term;
            fn deref(&self) -> &Self::Target {
                match self { $(Self::$variant(term) => term.as_ref()),* }
            }
        }

        impl Pointwise for AnyTerm {
            #[inline(always)]
            fn add_flux<V: Lanes>(&self, table: &Cubics<V::Real>, points: &mut Points<V>, lookup: &mut Lookup<V>) {
                match self { $(Self::$variant(term) => term.add_flux(table, points, lookup)),* }
            }

            #[inline(always)]
            fn add_transpose<V: Lanes>(
                &self,
                table: &Cubics<V::Real>,
                points: &mut Points<V>,
                lookup: &mut Lookup<V>,
                weight: V,
                moments: &mut [Cubics<f64>],
            ) {
                match self { $(Self::$variant(term) => term.add_transpose(table, points, lookup, weight, moments)),* }
            }
        }
    };
}

terms! {
    EddyViscosity: eddy_viscosity::EddyViscosity, learnable: true;
    Spectral: spectral::Spectral, learnable: true;
    Gradient: Scalar<gradient::Gradient>, learnable: true;
    Smagorinsky: Scalar<smagorinsky::Smagorinsky>, learnable: false;
}
