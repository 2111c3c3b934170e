//! AVX-512 vectors. fearless_simd asks for Ice Lake's extensions, which would leave the many Skylake and Cascade Lake
//! clusters at AVX2, and the kernels need none of them.

use std::arch::x86_64::*;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::lanes::Lanes;

pub fn is_detected() -> bool {
    is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vl")
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
}

#[inline]
#[target_feature(enable = "avx512f,avx512dq,avx512vl,avx512bw,bmi1,bmi2")]
fn with_avx512<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// For each lane of the two results, its place in the two operands laid end to end.
macro_rules! shuffle {
    ($count:literal, $index:ty, |$half:ident, $lane:ident| $place:expr) => {
        const {
            let mut places = [[0 as $index; $count]; 2];
            let mut number = 0;
            while number < 2 * $count {
                let ($half, $lane) = (number / $count, number % $count);
                places[$half][$lane] = $place as $index;
                number += 1;
            }
            // SAFETY: the sizes are equal, and any bits will do.
            unsafe { std::mem::transmute::<[[$index; $count]; 2], [__m512i; 2]>(places) }
        }
    };
}

// SAFETY, for every intrinsic below: a vector only comes from `zero`, which has detected the instructions, or from
// another vector.
macro_rules! vector {
    (
        $name:ident($register:ty): [$real:ty; $count:literal], $index:ty,
        operators { $($trait:ident $operator:ident $operation:ident),* }
        methods { $($method:ident($($argument:ident),*) $intrinsic:expr),* }
        $splat:ident, $xor:ident, $compare:ident, $keep:ident, $permute:ident
    ) => {
        #[derive(Clone, Copy)]
        #[repr(transparent)]
        pub struct $name($register);

        impl $name {
            pub fn zero() -> Option<Self> {
                // SAFETY: zero bits are a valid vector.
                is_detected().then(|| Self(unsafe { std::mem::zeroed() }))
            }

            #[inline(always)]
            fn shuffled(self, other: Self, [first, second]: [__m512i; 2]) -> (Self, Self) {
                unsafe { (Self($permute(self.0, first, other.0)), Self($permute(self.0, second, other.0))) }
            }
        }

        $(impl $trait for $name {
            type Output = Self;
            #[inline(always)]
            fn $operator(self, other: Self) -> Self {
                Self(unsafe { $operation(self.0, other.0) })
            }
        })*

        impl Neg for $name {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                Self(unsafe { $xor(self.0, $splat(-0.0)) })
            }
        }

        impl Lanes for $name {
            type Real = $real;
            const COUNT: usize = $count;

            $(#[inline(always)]
            fn $method(self $(, $argument: Self)*) -> Self {
                Self(unsafe { $intrinsic(self.0 $(, $argument.0)*) })
            })*

            #[inline(always)]
            fn accelerated<R>(self, kernel: impl FnOnce() -> R) -> R {
                unsafe { with_avx512(kernel) }
            }
            #[inline(always)]
            fn splat(self, value: $real) -> Self {
                Self(unsafe { $splat(value) })
            }
            #[inline(always)]
            fn where_within(self, value: Self, bound: Self) -> Self {
                unsafe {
                    let is_positive = $compare::<_CMP_GT_OQ>(value.0, $splat(0.0));
                    Self($keep(is_positive & $compare::<_CMP_LE_OQ>(value.0, bound.0), self.0))
                }
            }
            #[inline(always)]
            fn interleave(self, other: Self) -> (Self, Self) {
                self.shuffled(other, shuffle!($count, $index, |half, lane| lane % 2 * $count + (half * $count + lane) / 2))
            }
            #[inline(always)]
            fn deinterleave(self, other: Self) -> (Self, Self) {
                self.shuffled(other, shuffle!($count, $index, |half, lane| 2 * lane + half))
            }
        }
    };
}

const FLOOR: i32 = _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC;

vector! {
    Doubles(__m512d): [f64; 8], i64,
    operators { Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd }
    methods {
        mul_add(factor, addend) _mm512_fmadd_pd, mul_sub(factor, subtrahend) _mm512_fmsub_pd,
        sqrt() _mm512_sqrt_pd, floor() _mm512_roundscale_pd::<FLOOR>, abs() _mm512_abs_pd,
        min(other) _mm512_min_pd, max(other) _mm512_max_pd
    }
    _mm512_set1_pd, _mm512_xor_pd, _mm512_cmp_pd_mask, _mm512_maskz_mov_pd, _mm512_permutex2var_pd
}

vector! {
    Singles(__m512): [f32; 16], i32,
    operators { Add add _mm512_add_ps, Sub sub _mm512_sub_ps, Mul mul _mm512_mul_ps, Div div _mm512_div_ps }
    methods {
        mul_add(factor, addend) _mm512_fmadd_ps, mul_sub(factor, subtrahend) _mm512_fmsub_ps,
        sqrt() _mm512_sqrt_ps, floor() _mm512_roundscale_ps::<FLOOR>, abs() _mm512_abs_ps,
        min(other) _mm512_min_ps, max(other) _mm512_max_ps
    }
    _mm512_set1_ps, _mm512_xor_ps, _mm512_cmp_ps_mask, _mm512_maskz_mov_ps, _mm512_permutex2var_ps
}
