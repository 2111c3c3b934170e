//! The explicit part of the equation of layer i, with ∇²χ = ω and (u, v) = (−χ_y, χ_x):
//!
//! ```text
//! Rᵢ(q) = G[ −∇·((uᵢ + Uᵢ x̂)(qᵢ + hᵢ)) − (β − (SU)ᵢ) vᵢ − αᵢ ωᵢ + Σ formulas ]
//! ```
//!
//! The topography h and the drag α belong to the lowest layer, and G keeps the modes that are evolved. A stepper adds
//! the forcing, and treats the damping implicitly.

use tangentflow_core::error::refuse;
use tangentflow_core::{Result, limits};

use crate::background::{Background, MOST_LAYERS};
use crate::flow::{Advection, Domain, Flow};
use crate::formula::Formula;
use crate::graph::{Id, Node};
use crate::lowering::{Binding, Lowering, Normalisation};
use crate::schedule::Schedule;
use crate::symbol::Monomial;
use crate::transpose::{Target, transpose};
use crate::value::{Builder, Value};

pub struct Equation<'a> {
    pub domain: Domain,
    pub background: Background,
    /// Each with the meaning of its parameters in each layer.
    pub formulas: &'a [(Formula, Vec<[Binding; MOST_LAYERS]>)],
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
    fn without_closure(&self, flow: &mut Flow, layer: usize) -> Vec<Value> {
        let Background { stratification, mean_flow, drag, has_topography, .. } = self.background;
        let is_lowest = layer + 1 == stratification.layers();
        let mut terms =
            vec![flow.self_advection(layer), flow.velocity(layer)[1].times(self.background.slope(layer))];
        let mut carried = flow.potential_vorticity(layer);
        if is_lowest && has_topography {
            let topography = flow.given(Node::Topography);
            terms.push(flow.advected(layer, &topography));
            carried = flow.builder.add(carried, &topography);
        }
        terms.push(flow.apply(Monomial::DX, &carried).times(mean_flow[layer]));
        terms.extend(is_lowest.then(|| flow.vorticity(layer).times(drag)));
        terms.iter().map(|term| term.times(-1.0)).collect()
    }

    fn rates(&self, advection: Advection) -> Result<(Builder, Vec<Id>)> {
        let (domain, stratification) = (self.domain, self.background.stratification);
        let mut flow = Flow { builder: Builder::new(domain.modes), domain, stratification, advection };
        let mut terms: Vec<Vec<Value>> =
            (0..stratification.layers()).map(|layer| self.without_closure(&mut flow, layer)).collect();
        let mut lowering = Lowering { flow, normalisations: self.normalisations };
        for (formula, bindings) in self.formulas {
            terms
                .iter_mut()
                .zip(lowering.formula(formula, bindings)?)
                .for_each(|(terms, value)| terms.push(value));
        }
        let mut builder = lowering.flow.builder;
        let rate = |terms: &Vec<Value>| {
            let sum = terms.iter().fold(Default::default(), |sum, term| builder.add(sum, term));
            let kept = builder.apply(Monomial::cut(domain.modes), &sum);
            builder.whole_modes(&kept)
        };
        let rates = terms.iter().map(rate).collect();
        Ok((builder, rates))
    }

    /// Tries each form of the advection, and keeps the cheapest schedule in each direction.
    pub fn compile(&self) -> Result<Program> {
        let grid = self.domain.grid;
        let (mut forward, mut backward) = (Vec::new(), Vec::new());
        // Where products alias, they do so as those of the flux form.
        let forms = [Advection::Basdevant, Advection::StreamFunction, Advection::Flux];
        for &advection in &forms[if 3 * self.domain.modes < grid { 0 } else { 2 }..] {
            let (builder, rates) = self.rates(advection)?;
            forward.push(within_limits(Schedule::new(
                builder.graph.clone(),
                grid,
                rates.clone(),
                Vec::new(),
            ))?);
            for merges_rounds in [false, true] {
                let mut builder = Builder { merges_rounds, ..builder.clone() };
                let (transposed, mut derivatives) = transpose(&mut builder, &rates);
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
