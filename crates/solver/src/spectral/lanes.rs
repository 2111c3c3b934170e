//! The SIMD vectors of the CPU kernels.
//!
//! A kernel is generic over [`Lanes`]. Its body goes inside [`Lanes::accelerated`], and whatever it
//! calls is `#[inline(always)]`: only so does the code inherit the instruction set.

use std::ops::{Add, Div, Mul, Neg, Sub};

use fearless_simd::SimdFloatElement;
use fearless_simd::prelude::*;

/// The most lanes that any vector has.
pub const WIDEST: usize = 16;

/// f32 or f64.
pub trait Real: SimdFloatElement + Send + Sync + 'static {
    /// Adding this to a small whole number leaves that number in the lowest bits.
    const INDEX_BIAS: f64;
    fn of(value: f64) -> Self;
    fn wide(self) -> f64;
    fn bits(self) -> usize;
}

macro_rules! real {
    ($type:ty) => {
        impl Real for $type {
            const INDEX_BIAS: f64 = 1.0 / <$type>::EPSILON as f64;
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as Self
            }
            #[inline(always)]
            fn wide(self) -> f64 {
                self as f64
            }
            #[inline(always)]
            fn bits(self) -> usize {
                self.to_bits() as usize
            }
        }
    };
}
real!(f32);
real!(f64);

/// A vector of `COUNT` reals. Holding one proves that the CPU has its instructions, so new vectors
/// are made from an existing one.
pub trait Lanes:
    Copy
    + Send
    + Sync
    + 'static
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    type Real: Real;
    const COUNT: usize;
    fn accelerated<R>(self, kernel: impl FnOnce() -> R) -> R;
    fn splat(self, value: Self::Real) -> Self;
    /// self · factor + addend
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// self · factor − subtrahend
    fn mul_sub(self, factor: Self, subtrahend: Self) -> Self;
    fn sqrt(self) -> Self;
    fn floor(self) -> Self;
    fn abs(self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    /// `self` in the lanes where 0 < `value` ≤ `bound`, and zero in the others.
    fn where_within(self, value: Self, bound: Self) -> Self;
    fn interleave(self, other: Self) -> (Self, Self);
    fn deinterleave(self, other: Self) -> (Self, Self);

    #[inline(always)]
    fn reals(vectors: &[Self]) -> &[Self::Real] {
        const { assert!(size_of::<Self>() == Self::COUNT * size_of::<Self::Real>()) };
        // SAFETY: a vector is exactly its lanes.
        unsafe { std::slice::from_raw_parts(vectors.as_ptr().cast(), vectors.len() * Self::COUNT) }
    }

    #[inline(always)]
    fn reals_mut(vectors: &mut [Self]) -> &mut [Self::Real] {
        // SAFETY: as in `reals`; any bits are a valid lane.
        unsafe { std::slice::from_raw_parts_mut(vectors.as_mut_ptr().cast(), Self::reals(vectors).len()) }
    }

    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        self.splat(Real::of(value))
    }

    #[inline(always)]
    fn with_lanes(mut self, mut value: impl FnMut(usize) -> f64) -> Self {
        for (lane, entry) in Self::reals_mut(std::slice::from_mut(&mut self)).iter_mut().enumerate() {
            *entry = Real::of(value(lane));
        }
        self
    }

    #[inline(always)]
    fn lane(&self, lane: usize) -> f64 {
        Self::reals(std::slice::from_ref(self))[lane].wide()
    }

    #[inline(always)]
    fn total(&self) -> f64 {
        (0..Self::COUNT).map(|lane| self.lane(lane)).sum()
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Vector<S: Simd, T: Real>(pub(super) T::Native<S>);

macro_rules! operator {
    ($($trait:ident $method:ident),*) => {$(
        impl<S: Simd, T: Real> $trait for Vector<S, T> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0.$method(other.0))
            }
        }
    )*};
}
operator!(Add add, Sub sub, Mul mul, Div div);

impl<S: Simd, T: Real> Neg for Vector<S, T> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

macro_rules! forward {
    ($($method:ident($($argument:ident),*)),*) => {$(
        #[inline(always)]
        fn $method(self $(, $argument: Self)*) -> Self {
            Self(self.0.$method($($argument.0),*))
        }
    )*};
}

impl<S: Simd, T: Real> Lanes for Vector<S, T> {
    type Real = T;
    const COUNT: usize = T::Native::<S>::LEN;

    forward!(
        mul_add(factor, addend),
        mul_sub(factor, subtrahend),
        sqrt(),
        floor(),
        abs(),
        min(other),
        max(other)
    );

    #[inline(always)]
    fn accelerated<R>(self, kernel: impl FnOnce() -> R) -> R {
        self.0.token().vectorize(kernel)
    }
    #[inline(always)]
    fn splat(self, value: T) -> Self {
        Self(T::Native::<S>::splat(self.0.token(), value))
    }
    #[inline(always)]
    fn where_within(self, value: Self, bound: Self) -> Self {
        let zero = self.constant(0.0).0;
        Self((value.0.simd_gt(zero) & value.0.simd_le(bound.0)).select(self.0, zero))
    }
    #[inline(always)]
    fn interleave(self, other: Self) -> (Self, Self) {
        let (low, high) = self.0.interleave(other.0);
        (Self(low), Self(high))
    }
    #[inline(always)]
    fn deinterleave(self, other: Self) -> (Self, Self) {
        let (even, odd) = self.0.deinterleave(other.0);
        (Self(even), Self(odd))
    }
}

/// Transposes the square made of the first `COUNT` vectors.
#[inline(always)]
pub fn transpose<V: Lanes>(tile: &mut [V; WIDEST]) {
    for _ in 0..V::COUNT.ilog2() {
        let before = *tile;
        for index in 0..V::COUNT / 2 {
            // With AVX2, this compiles to cheaper shuffles than interleaving does.
            (tile[index], tile[index + V::COUNT / 2]) = before[2 * index].deinterleave(before[2 * index + 1]);
        }
    }
}

/// Asks for `values` to be brought into the cache, where Rust has a stable way to.
#[inline(always)]
pub fn prefetch<T>(values: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of_val(values)).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch reads nothing, and every x86-64 has the instruction.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(values.as_ptr().cast::<i8>().wrapping_add(offset)) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = values;
}
