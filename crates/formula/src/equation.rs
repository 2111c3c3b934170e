//! The explicit part of the vorticity equation, with ∇²χ = ω and (u, v) = (−χ_y, χ_x):
//!
//! ```text
//! R(ω) = G[ −u·∇ω − βv + Σ formulas ]
//! ```
//!
//! G keeps the modes with 0 < |m| ≤ k_c. A stepper adds the forcing, and treats the damping implicitly.

use tangentflow_core::error::refuse;
use tangentflow_core::{Result, limits};

use crate::formula::Formula;
use crate::graph::Id;
use crate::lowering::{Advection, Binding, Domain, Lowering, Normalisation};
use crate::schedule::Schedule;
use crate::symbol::Monomial;
use crate::transpose::{Target, transpose};
use crate::value::Builder;

pub struct Equation<'a> {
    pub domain: Domain,
    pub beta: f64,
    /// Each with the meaning of its parameters.
    pub formulas: &'a [(Formula, Vec<Binding>)],
    /// For each network.
    pub normalisations: &'a [Normalisation],
    /// The kernels, curves and networks for which no derivative is wanted.
    pub fixed: &'a [Target],
}

#[derive(Debug)]
pub struct Program {
    /// R
    pub forward: Schedule,
    /// R′ᵀρ, and the derivatives of mean(ρ R) with respect to the parameters.
    pub backward: Schedule,
}

impl Equation<'_> {
    fn rate(&self, advection: Advection) -> Result<(Builder, Id)> {
        let mut lowering = Lowering {
            builder: Builder::new(self.domain.cutoff),
            domain: self.domain,
            advection,
            normalisations: self.normalisations,
        };
        let mut terms = vec![lowering.self_advection().times(-1.0), lowering.velocity()[1].times(-self.beta)];
        for (formula, bindings) in self.formulas {
            terms.push(lowering.formula(formula, bindings)?);
        }
        let mut builder = lowering.builder;
        let sum = terms.iter().fold(Default::default(), |sum, term| builder.add(sum, term));
        let kept = builder.apply(Monomial::cut(self.domain.cutoff), &sum);
        let rate = builder.whole_modes(&kept);
        Ok((builder, rate))
    }

    /// Tries each form of the advection, and keeps the cheapest schedule in each direction.
    pub fn compile(&self) -> Result<Program> {
        let grid = self.domain.grid;
        let (mut forward, mut backward) = (Vec::new(), Vec::new());
        for advection in [Advection::Basdevant, Advection::StreamFunction, Advection::Flux] {
            let (builder, rate) = self.rate(advection)?;
            forward.push(within_limits(Schedule::new(builder.graph.clone(), grid, rate, Vec::new()))?);
            for merges_rounds in [false, true] {
                let mut builder = Builder { merges_rounds, ..builder.clone() };
                let (transposed, mut derivatives) = transpose(&mut builder, rate);
                derivatives.retain(|derivative| !self.fixed.contains(&derivative.target));
                backward.push(Schedule::new(builder.graph, grid, transposed, derivatives));
            }
        }
        let [forward, backward] = [forward, backward].map(|schedules| {
            schedules.into_iter().min_by(|a, b| a.cost().total_cmp(&b.cost())).expect("there are several")
        });
        Ok(Program { forward, backward })
    }
}

fn within_limits(schedule: Schedule) -> Result<Schedule> {
    let (transforms, rounds) = (schedule.transforms(), schedule.rounds().count());
    if transforms > limits::FORMULA_TRANSFORMS || rounds > limits::FORMULA_ROUNDS {
        refuse!(
            "it takes {transforms} transforms in {rounds} rounds, and the limits are {} and {}; nest fewer Fourier operators and products",
            limits::FORMULA_TRANSFORMS,
            limits::FORMULA_ROUNDS
        );
    }
    Ok(schedule)
}
