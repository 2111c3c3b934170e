//! The backward column pass, on one strip. `scheme::AdjointStage` has the equations.

use super::columns::StripState;
use super::modes::{Columns, Inputs};
use super::plan::{Plan, Strip};
use super::routine::ModeStep;
use crate::Adjoint;
use crate::closure::scheme::{AdjointStage, STAGES, Stage};
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;

impl<V: Lanes> StripState<V> {
    /// Runs `steps` of the backward routine for one `adjoint`. The shared ones count as the first's.
    fn run_part(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        inputs: Inputs<V>,
        steps: &[ModeStep],
        adjoint: usize,
        lines: &mut [Complex<V>],
    ) {
        let state = match plan.capacity.adjoint {
            Adjoint::Discrete => &self.tape[self.linearised * strip.size..][..strip.size],
            Adjoint::Continuous => &self.blended,
        };
        let (own, sums) = (&mut self.adjoints[adjoint], &mut self.sums[adjoint * plan.sums..]);
        Columns {
            plan,
            strip,
            inputs,
            adjoint,
            state,
            cotangent: &own.operand,
            lines,
            sums,
            correlations: &mut own.correlations,
        }
        .run(steps);
    }

    /// A column pass in the middle of a backward stage.
    pub fn run_backward(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        inputs: Inputs<V>,
        [shared, own]: &[Vec<ModeStep>; 2],
        lines: &mut [Complex<V>],
    ) {
        self.run_part(plan, strip, inputs, shared, 0, lines);
        (0..self.adjoints.len()).for_each(|adjoint| self.run_part(plan, strip, inputs, own, adjoint, lines));
    }

    /// The first pass of a `stage`, for the step whose states start at `first_entry` of the tape.
    pub fn begin_adjoint(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        inputs: Inputs<V>,
        stage: &AdjointStage,
        first_entry: usize,
        lines: &mut [Complex<V>],
    ) {
        self.linearised = first_entry + stage.entry;
        if plan.capacity.adjoint == Adjoint::Continuous {
            self.blend(plan, strip, stage.blend, first_entry);
        }
        let [shared, own] = &inputs.code.routine.first;
        self.run_part(plan, strip, inputs, shared, 0, lines);
        // One adjoint at a time, so that its lines are transformed while they are in the cache.
        for adjoint in 0..self.adjoints.len() {
            self.find_operand(plan, strip, stage, adjoint);
            self.run_part(plan, strip, inputs, own, adjoint, lines);
        }
    }

    #[inline(never)]
    fn blend(&mut self, plan: &Plan<V>, strip: &Strip<V>, share: f64, first_entry: usize) {
        let [start, end] =
            [first_entry, first_entry + STAGES].map(|entry| &self.tape[entry * strip.size..][..strip.size]);
        self.blended.resize(strip.size, Complex::both(plan.zero));
        plan.zero.accelerated(
            #[inline(always)]
            || {
                for ((blended, &start), &end) in self.blended.iter_mut().zip(start).zip(end) {
                    *blended = start.plus(end - start, plan.zero.constant(share));
                }
            },
        );
    }

    /// Sets what R′ᵀ acts on. The discrete adjoint also takes the implicit part of its stage here.
    #[inline(never)]
    fn find_operand(&mut self, plan: &Plan<V>, strip: &Strip<V>, stage: &AdjointStage, adjoint: usize) {
        let (zero, own) = (plan.zero, &mut self.adjoints[adjoint]);
        if plan.capacity.adjoint == Adjoint::Continuous {
            return own.operand.copy_from_slice(&own.state);
        }
        let (stage, sponge) = (stage.stage, if stage.entry == STAGES - 1 { &strip.sponge[..] } else { &[] });
        let (states, next_states) = self.tape[self.linearised * strip.size..].split_at(strip.size);
        let decay = if plan.has_damping { &self.decay } else { &strip.decay };
        zero.accelerated(
            #[inline(always)]
            || {
                for layer in (0..plan.system.physics.layers()).map(|layer| strip.layer(layer)) {
                    let modes = own.state[layer.clone()]
                        .iter_mut()
                        .zip(&mut own.carry[layer.clone()])
                        .zip(&mut own.operand[layer.clone()])
                        .zip(decay);
                    for (index, (((lambda, carry), operand), &decay)) in modes.enumerate() {
                        let (linear, implicit) = plan.damping(&stage, decay);
                        // The tape holds w₊ after the sponge, so that pairs with μ before it.
                        let unsponged = lambda.times(implicit);
                        let mut mu = unsponged;
                        if let Some(&factor) = sponge.get(index) {
                            (*lambda, mu) = (lambda.times(factor), mu.times(factor));
                        }
                        *operand =
                            mu.times(zero.constant(stage.current)).plus(*carry, zero.constant(stage.carried));
                        (*lambda, *carry) = (lambda.plus(mu, linear), mu);
                        if let Some(sum) = own.tendency.get_mut(layer.start + index) {
                            *sum = *sum + *operand;
                        }
                        if let Some(sum) = own.damping.get_mut(index) {
                            *sum = mu
                                .dot(states[layer.start + index])
                                .mul_add(zero.constant(stage.implicit - stage.linear), *sum);
                            *sum = unsponged
                                .dot(next_states[layer.start + index])
                                .mul_add(zero.constant(-stage.implicit), *sum);
                        }
                    }
                }
            },
        );
    }

    /// The last pass of a `stage`, which completes it with R′ᵀρ.
    pub fn finish_adjoint(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        inputs: Inputs<V>,
        stage: &AdjointStage,
        lines: &mut [Complex<V>],
    ) {
        let routine = &inputs.code.routine;
        self.run_part(plan, strip, inputs, &routine.last[0], 0, lines);
        for adjoint in 0..self.adjoints.len() {
            self.run_part(plan, strip, inputs, &routine.last[1], adjoint, lines);
            for (layer, &slot) in routine.rates.iter().enumerate() {
                let rates = &lines[routine.lines.place(slot, adjoint) * plan.column_stride..];
                self.add_rate(plan, strip, &stage.stage, [adjoint, layer], rates);
            }
        }
    }

    #[inline(never)]
    fn add_rate(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        stage: &Stage,
        [adjoint, layer]: [usize; 2],
        rates: &[Complex<V>],
    ) {
        let own = &mut self.adjoints[adjoint];
        let decay = if plan.has_damping { &self.decay } else { &strip.decay };
        plan.zero.accelerated(
            #[inline(always)]
            || {
                for (index, (lambda, carry)) in own.state[strip.layer(layer)]
                    .iter_mut()
                    .zip(&mut own.carry[strip.layer(layer)])
                    .enumerate()
                {
                    let rate = rates[strip.row(index, plan.system.grid)];
                    match plan.capacity.adjoint {
                        Adjoint::Discrete => *lambda = *lambda + rate,
                        Adjoint::Continuous => plan.update(stage, decay[index], lambda, carry, rate),
                    }
                }
            },
        );
    }
}
