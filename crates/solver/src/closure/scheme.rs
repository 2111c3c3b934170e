//! The third-order, four-stage IMEX scheme of Alimo, Cavaglieri, Beyhaghi and Bewley
//! (doi:10.1007/s10898-019-00855-1), and its two adjoints.
//!
//! With L = −(ν_N k² + ν_h k^2p + α + γ), D = 1 / (1 − Δt αI L) and the explicit term R, a stage is
//!
//! ```text
//! w += D [ Δt (αI + βI) L w + Δt αE R(w) + Δt βE R₋₁ ]
//! ```
//!
//! It is written as an increment because in f32 the factor 1 + Δt βI L would round the damping away.

use serde::Serialize;

use crate::Adjoint;

pub const STAGES: usize = 4;

/// αI, βI, αE and βE of each stage.
const TABLEAU: [[f64; 4]; STAGES] = [
    [343038331393.0 / 1130875731271.0, 35965327958.0 / 140127563663.0, 14.0 / 25.0, 0.0],
    [
        288176579239.0 / 1140253497719.0,
        19632212512.0 / 2700543775099.0,
        777974228744.0 / 1346157007247.0,
        -251352885992.0 / 790610919619.0,
    ],
    [
        253330171251.0 / 677500478386.0,
        -173747147147.0 / 351772688865.0,
        251277807242.0 / 1103637129625.0,
        -383714262797.0 / 1103637129625.0,
    ],
    [
        189462239225.0 / 1091147436423.0,
        91958533623.0 / 727726057489.0,
        113091689455.0 / 220187950967.0,
        -403360439203.0 / 1888264787188.0,
    ],
];

/// The coefficients of one stage, each multiplied by Δt.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Stage {
    /// αI
    pub implicit: f64,
    /// αI + βI
    pub linear: f64,
    /// αE
    pub current: f64,
    /// The weight of what the stage before left behind: βE.
    pub carried: f64,
}

/// One stage of a backward step, with R′ the linearisation of R about a stored state.
///
/// The discrete adjoint transposes the forward stages, last first:
///
/// ```text
/// μ = D λ,   λ += Δt (αI + βI) L μ + R′ᵀ (Δt αE μ + Δt βE₊₁ μ₊₁)
/// ```
///
/// A stage from w to w₊ adds μ·(−Δt βI w − Δt αI w₊) to the derivative with respect to a mode's γ, and
/// what R′ᵀ acts on to that with respect to an extra tendency.
///
/// A sponge multiplies λ before the last stage is transposed, as it multiplied w after that stage.
///
/// The continuous adjoint applies the forward scheme to −∂λ/∂t = Lλ + R′ᵀλ, about states
/// interpolated linearly between the ends of the step.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct AdjointStage {
    pub stage: Stage,
    /// The state is (1 − blend)·tape[entry] + blend·tape[STAGES], counted from the step's start.
    pub entry: usize,
    pub blend: f64,
    /// The weight of this stage in the derivative with respect to φ.
    pub quadrature: f64,
}

/// The share of a step that has passed when a `stage` evaluates R.
pub fn stage_time(stage: usize) -> f64 {
    TABLEAU[..stage].iter().map(|[_, _, alpha_e, beta_e]| alpha_e + beta_e).sum()
}

pub fn stages(dt: f64) -> [Stage; STAGES] {
    TABLEAU.map(|[alpha_i, beta_i, alpha_e, beta_e]| Stage {
        implicit: dt * alpha_i,
        linear: dt * (alpha_i + beta_i),
        current: dt * alpha_e,
        carried: dt * beta_e,
    })
}

/// In the order in which the backward sweep takes them.
pub fn adjoint_stages(dt: f64, adjoint: Adjoint) -> [AdjointStage; STAGES] {
    let stages = stages(dt);
    let carried_after = |index: usize| stages.get(index + 1).map_or(0.0, |next| next.carried);
    std::array::from_fn(|index| match adjoint {
        Adjoint::Discrete => {
            let entry = STAGES - 1 - index;
            AdjointStage {
                stage: Stage { carried: carried_after(entry), ..stages[entry] },
                entry,
                blend: 0.0,
                quadrature: 1.0,
            }
        }
        Adjoint::Continuous => {
            let elapsed: f64 = stages[..index].iter().map(|stage| stage.linear / dt).sum();
            AdjointStage {
                stage: stages[index],
                entry: 0,
                blend: 1.0 - elapsed,
                quadrature: stages[index].current + carried_after(index),
            }
        }
    })
}
