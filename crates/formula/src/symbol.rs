//! Fourier symbols of differential operators, on a box of side 2π.

use std::hash::{Hash, Hasher};

use tangentflow_core::spectral::Wavenumber;

/// The radius of a value that may have any mode.
pub const UNLIMITED: usize = 1 << 20;

/// A number that is compared by its bits, so that equal nodes can be found.
#[derive(Clone, Copy, Debug)]
pub struct Exact(pub f64);

impl PartialEq for Exact {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Exact {}

impl Hash for Exact {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_bits().hash(state);
    }
}

/// ∂xᵃ ∂yᵇ (∇²)ᶜ on the modes within a radius. Since ∂y² = ∇² − ∂x², b is 0 or 1, and every operator is
/// one sum of these and no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Monomial {
    pub x: i32,
    pub has_y: bool,
    pub laplacian: i32,
    pub radius: usize,
    /// Only the identity can.
    pub keeps_mean: bool,
}

/// A sum of monomials that share their radius and their parities. It is real or imaginary, and even or
/// odd in k_y.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Symbol(pub Vec<(Monomial, Exact)>);

impl Monomial {
    /// It drops only the Nyquist modes.
    pub const IDENTITY: Self = Self { x: 0, has_y: false, laplacian: 0, radius: UNLIMITED, keeps_mean: true };
    const WITHOUT_MEAN: Self = Self { keeps_mean: false, ..Self::IDENTITY };
    pub const DX: Self = Self { x: 1, ..Self::WITHOUT_MEAN };
    pub const DY: Self = Self { has_y: true, ..Self::WITHOUT_MEAN };
    pub const LAPLACIAN: Self = Self { laplacian: 1, ..Self::WITHOUT_MEAN };
    pub const INVERSE_LAPLACIAN: Self = Self { laplacian: -1, ..Self::WITHOUT_MEAN };

    /// G
    pub fn cut(radius: usize) -> Self {
        Self { radius, ..Self::WITHOUT_MEAN }
    }

    /// The composition, as a sum.
    pub fn times(self, other: Self) -> Vec<(Self, f64)> {
        let product = Self {
            x: self.x + other.x,
            has_y: self.has_y != other.has_y,
            laplacian: self.laplacian + other.laplacian,
            radius: self.radius.min(other.radius),
            keeps_mean: self.keeps_mean && other.keeps_mean,
        };
        if self.has_y && other.has_y {
            vec![
                (Self { laplacian: product.laplacian + 1, ..product }, 1.0),
                (Self { x: product.x + 2, ..product }, -1.0),
            ]
        } else {
            vec![(product, 1.0)]
        }
    }

    pub fn is_identity(self) -> bool {
        self.x == 0 && !self.has_y && self.laplacian == 0
    }

    /// The highest power of the wavenumber that its evaluation meets.
    pub fn order(self) -> usize {
        (self.x + i32::from(self.has_y) + 2 * self.laplacian.abs()) as usize
    }

    /// An odd one has an imaginary symbol, and is the negative of its transpose.
    pub fn is_odd(self) -> bool {
        (self.x + i32::from(self.has_y)) % 2 == 1
    }

    /// Its symbol is this sign, times i if it is odd, times k_xᵃ k_yᵇ (k²)ᶜ.
    pub fn sign(self) -> f64 {
        if ((self.x + i32::from(self.has_y)) / 2 + self.laplacian) % 2 == 0 { 1.0 } else { -1.0 }
    }
}

impl Symbol {
    pub fn identity() -> Self {
        Self(vec![(Monomial::IDENTITY, Exact(1.0))])
    }

    pub fn radius(&self) -> usize {
        self.0[0].0.radius
    }

    pub fn is_imaginary(&self) -> bool {
        self.0[0].0.is_odd()
    }

    pub fn is_odd_in_y(&self) -> bool {
        self.0[0].0.has_y
    }

    pub fn at_mean(&self) -> f64 {
        self.0.iter().filter(|(monomial, _)| monomial.keeps_mean).map(|(_, factor)| factor.0).sum()
    }

    /// Its value within its radius, over i if it is imaginary.
    pub fn at(&self, k: Wavenumber) -> f64 {
        if k.squared() == 0.0 {
            return self.at_mean();
        }
        let value = |&(monomial, Exact(factor)): &(Monomial, Exact)| {
            let along_y = if monomial.has_y { k.y as f64 } else { 1.0 };
            factor
                * monomial.sign()
                * (k.x as f64).powi(monomial.x)
                * along_y
                * k.squared().powi(monomial.laplacian)
        };
        self.0.iter().map(value).sum()
    }
}
