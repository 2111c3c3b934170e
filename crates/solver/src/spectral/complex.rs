//! Complex numbers whose parts are SIMD vectors.

use std::ops::{Add, Neg, Sub};

use super::lanes::Lanes;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Complex<V> {
    pub re: V,
    pub im: V,
}

impl<V: Lanes> Add for Complex<V> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<V: Lanes> Sub for Complex<V> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<V: Lanes> Neg for Complex<V> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { re: -self.re, im: -self.im }
    }
}

impl<V: Lanes> Complex<V> {
    #[inline(always)]
    pub fn both(part: V) -> Self {
        Self { re: part, im: part }
    }

    #[inline(always)]
    pub fn times(self, factor: V) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    /// self + other · factor
    #[inline(always)]
    pub fn plus(self, other: Self, factor: V) -> Self {
        Self { re: other.re.mul_add(factor, self.re), im: other.im.mul_add(factor, self.im) }
    }

    /// self + other · i · factor
    #[inline(always)]
    pub fn plus_i(self, other: Self, factor: V) -> Self {
        Self { re: other.im.mul_add(-factor, self.re), im: other.re.mul_add(factor, self.im) }
    }

    #[inline(always)]
    pub fn squared_norm(self) -> V {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// Re(self* · other)
    #[inline(always)]
    pub fn dot(self, other: Self) -> V {
        self.re.mul_add(other.re, self.im * other.im)
    }

    /// Exchanging the parts before and after an inverse transform makes it a forward one.
    #[inline(always)]
    pub(super) fn exchanged_if(self, condition: bool) -> Self {
        if condition { Self { re: self.im, im: self.re } } else { self }
    }

    #[inline(always)]
    pub(super) fn rotated(self, [cosine, sine]: [V::Real; 2]) -> Self {
        let (cosine, sine) = (self.re.splat(cosine), self.re.splat(sine));
        Self { re: self.re.mul_sub(cosine, self.im * sine), im: self.re.mul_add(sine, self.im * cosine) }
    }

    /// self ± i · other
    #[inline(always)]
    pub(super) fn with_quarter_turn(self, other: Self) -> (Self, Self) {
        (
            Self { re: self.re - other.im, im: self.im + other.re },
            Self { re: self.re + other.im, im: self.im - other.re },
        )
    }
}
