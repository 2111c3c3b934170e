//! The one place where the instruction set is chosen.

use fearless_simd::Level;
use fearless_simd::prelude::*;

#[cfg(target_arch = "x86_64")]
use super::avx512;
use super::lanes::{Lanes, Vector};
use crate::Precision;

/// Something to build once the vector type is known.
pub trait WithLanes {
    type Output;
    fn build<V: Lanes>(self, zero: V) -> Self::Output;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd)]
pub enum InstructionSet {
    /// NEON on aarch64, SSE2 on x86-64, and portable code elsewhere.
    Baseline,
    Avx2,
    Avx512,
}

impl std::fmt::Display for InstructionSet {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Baseline if cfg!(target_arch = "aarch64") => "NEON",
            Self::Baseline => "portable",
            Self::Avx2 => "AVX2",
            Self::Avx512 => "AVX-512",
        })
    }
}

/// The best that this CPU has.
pub fn instruction_set() -> InstructionSet {
    #[cfg(target_arch = "x86_64")]
    if avx512::is_detected() {
        return InstructionSet::Avx512;
    } else if Level::new().as_avx2().is_some() {
        return InstructionSet::Avx2;
    }
    InstructionSet::Baseline
}

/// The name under which this CPU's results are cached. Before Ice Lake that is AVX2, which such CPUs once ran, so that
/// their caches still serve.
pub fn cached_instruction_set() -> InstructionSet {
    #[cfg(target_arch = "x86_64")]
    if avx512::is_detected() && Level::new().as_avx512().is_none() {
        return InstructionSet::Avx2;
    }
    instruction_set()
}

/// Builds for the widest vectors that the CPU has, up to those of `widest`.
pub fn dispatch<W: WithLanes>(widest: InstructionSet, precision: Precision, builder: W) -> W::Output {
    fn build<S: Simd, W: WithLanes>(simd: S, precision: Precision, builder: W) -> W::Output {
        match precision {
            Precision::F64 => builder.build(Vector::<S, f64>(S::f64s::splat(simd, 0.0))),
            Precision::F32 => builder.build(Vector::<S, f32>(S::f32s::splat(simd, 0.0))),
        }
    }
    let level = Level::new();
    #[cfg(target_arch = "x86_64")]
    return match (avx512::Doubles::zero().zip(avx512::Singles::zero()), level.as_avx2(), level.as_sse2()) {
        (Some((doubles, singles)), ..) if widest >= InstructionSet::Avx512 => match precision {
            Precision::F64 => builder.build(doubles),
            Precision::F32 => builder.build(singles),
        },
        (_, Some(simd), _) if widest >= InstructionSet::Avx2 => build(simd, precision, builder),
        (.., simd) => build(simd.expect("SSE2 is part of x86-64"), precision, builder),
    };
    #[cfg(not(target_arch = "x86_64"))]
    {
        let _ = widest;
        fearless_simd::dispatch!(level, simd => build(simd, precision, builder))
    }
}
