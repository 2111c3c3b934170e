//! The backward column pass, on one strip. `scheme::AdjointStage` has the equations.

use super::columns::{StripState, spread};
use super::plan::{Mode, Plan, Strip};
use crate::Adjoint;
use crate::closure::functional::Observations;
use crate::closure::scheme::{AdjointStage, STAGES};
use crate::closure::stepper::{source_at, spectral_weight};
use crate::closure::terms::points::Fields;
use crate::spectral::Spectrum;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;

impl<V: Lanes> StripState<V> {
    /// Adds the sources of `step`, whose state is at `entry` of the tape.
    #[inline(never)]
    pub fn add_sources(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        entry: usize,
        step: usize,
        sources: &[Observations],
        reference: Option<&Spectrum>,
    ) {
        let (zero, length) = (plan.zero, strip.length());
        let states = &self.tape[entry * length..][..length];
        for (adjoint, source) in self.adjoints.iter_mut().zip(sources) {
            if adjoint.spectral_weights.is_empty() {
                let weights = |index: usize| {
                    zero.with_lanes(|lane| spectral_weight(source, strip.wavenumber(index, lane)))
                };
                adjoint.spectral_weights.extend((0..length).map(weights));
            }
            let [energy, enstrophy, palinstrophy, distance, spectral] = source_at(source, step);
            let reference = reference.filter(|_| distance != 0.0);
            zero.accelerated(
                #[inline(always)]
                || {
                    for (index, (lambda, state)) in adjoint.state.iter_mut().zip(states).enumerate() {
                        let mode = plan.mode(strip, index);
                        let weight =
                            mode.inverse_squared.mul_add(zero.constant(energy), zero.constant(enstrophy))
                                + mode.squared.mul_add(
                                    zero.constant(palinstrophy),
                                    adjoint.spectral_weights[index] * zero.constant(spectral),
                                );
                        *lambda = lambda.plus(*state, weight);
                        if let Some(reference) = reference {
                            *lambda = lambda
                                .plus(*state - strip.modes_of(reference, index), zero.constant(distance));
                        }
                    }
                },
            );
        }
    }

    /// Transforms the stored state's fields and those of what R′ᵀ acts on. The step's states start at
    /// `first_entry` of the tape.
    #[inline(never)]
    pub fn begin_adjoint(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        stage: &AdjointStage,
        first_entry: usize,
        lines: &mut [Complex<V>],
    ) {
        let (zero, length, stride, adjoints) =
            (plan.zero, strip.length(), plan.column_stride, self.adjoints.len());
        let taped = |entry: usize| &self.tape[(first_entry + entry) * length..][..length];
        let (states, next_states, end_states) = (taped(stage.entry), taped(stage.entry + 1), taped(STAGES));
        let decay = if plan.has_damping { &self.decay } else { &strip.decay };
        let is_discrete = plan.capacity.adjoint == Adjoint::Discrete;
        zero.accelerated(
            #[inline(always)]
            || {
                for (index, &state) in states.iter().enumerate() {
                    let blended = if is_discrete {
                        state
                    } else {
                        state.plus(end_states[index] - state, zero.constant(stage.blend))
                    };
                    spread(plan, &plan.mode(strip, index), blended, lines);
                }
                for line in 0..plan.fields.count() {
                    plan.column_to_grid(strip, lines, line);
                }
                // One adjoint at a time, so that its lines are transformed while they are in the cache.
                for (number, adjoint) in self.adjoints.iter_mut().enumerate() {
                    let first = plan.fields.line_of(number, 0, adjoints);
                    for (index, (lambda, carry)) in
                        adjoint.state.iter_mut().zip(&mut adjoint.carry).enumerate()
                    {
                        let (mode, mut operand) = (plan.mode(strip, index), *lambda);
                        if is_discrete {
                            let (linear, implicit) = plan.damping(&stage.stage, decay[index]);
                            let mu = lambda.times(implicit);
                            operand = mu
                                .times(zero.constant(stage.stage.current))
                                .plus(*carry, zero.constant(stage.stage.carried));
                            (*lambda, *carry) =
                                (lambda.plus(mu, linear).plus_i(operand, -plan.rossby(&mode)), mu);
                            if let Some(sum) = adjoint.tendency.get_mut(index) {
                                *sum = *sum + operand;
                            }
                            if let Some(sum) = adjoint.damping.get_mut(index) {
                                let change = states[index]
                                    .times(zero.constant(stage.stage.implicit - stage.stage.linear))
                                    .plus(next_states[index], zero.constant(-stage.stage.implicit));
                                *sum = mu.re.mul_add(change.re, mu.im.mul_add(change.im, *sum));
                            }
                        }
                        [lines[first * stride + mode.row], lines[(first + 1) * stride + mode.row]] =
                            match plan.fields {
                                Fields::Velocity => {
                                    [operand.times(mode.shear()), operand.times(mode.kx * mode.ky)]
                                }
                                _ => [operand.times_i(mode.kx), operand.times_i(mode.ky)],
                            };
                    }
                    plan.column_to_grid(strip, lines, first);
                    plan.column_to_grid(strip, lines, first + 1);
                }
            },
        );
    }

    /// Completes the stage with R′ᵀρ, from the products in `lines`.
    #[inline(never)]
    pub fn finish_adjoint(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        stage: &AdjointStage,
        lines: &mut [Complex<V>],
    ) {
        let decay = if plan.has_damping { &self.decay } else { &strip.decay };
        for (number, adjoint) in self.adjoints.iter_mut().enumerate() {
            let own: [usize; 5] =
                std::array::from_fn(|field| plan.fields.line_of(number, field, plan.capacity.adjoints));
            plan.zero.accelerated(
                #[inline(always)]
                || {
                    for &line in &own[..plan.fields.count()] {
                        plan.column_to_modes(strip, lines, line);
                    }
                    for (index, (lambda, carry)) in
                        adjoint.state.iter_mut().zip(&mut adjoint.carry).enumerate()
                    {
                        let mode = plan.mode(strip, index);
                        let rate = gather(plan, &mode, own, lines).times(plan.normalisation(&mode));
                        match plan.capacity.adjoint {
                            Adjoint::Discrete => *lambda = *lambda + rate,
                            Adjoint::Continuous => plan.update(
                                &stage.stage,
                                decay[index],
                                lambda,
                                carry,
                                rate.plus_i(*lambda, -plan.rossby(&mode)),
                            ),
                        }
                    }
                },
            );
        }
    }
}

/// The transpose of `spread`, on an adjoint's `own` lines. With a flux it is negated, as is g = ∇ρ.
#[inline(always)]
fn gather<V: Lanes>(plan: &Plan<V>, mode: &Mode<V>, own: [usize; 5], lines: &[Complex<V>]) -> Complex<V> {
    let place = own.map(|line| line * plan.column_stride + mode.row);
    let (first, second) = (lines[place[0]], lines[place[1]]);
    if plan.fields == Fields::Velocity {
        return second.times_i(mode.kx).plus_i(first, -mode.ky).times(mode.inverse_squared);
    }
    let mut stream = lines[place[2]];
    if plan.fields == Fields::Strain {
        stream = stream.plus(lines[place[3]], mode.stretching()).plus(lines[place[4]], mode.shear());
    }
    first.times_i(mode.kx).plus_i(second, mode.ky).plus(stream, -mode.inverse_squared)
}
