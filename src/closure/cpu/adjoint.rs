//! The backward column pass, on one strip. `scheme::AdjointStage` has the equations.

use super::columns::{StripState, spread_gradient};
use super::plan::{Plan, Strip, adjoint_inputs, adjoint_outputs};
use crate::Adjoint;
use crate::closure::functional::Observations;
use crate::closure::scheme::{AdjointStage, STAGES};
use crate::closure::stepper::{source_at, spectral_weight};
use crate::spectral::Spectrum;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;

pub struct AdjointModes<V> {
    /// λ
    state: Vec<Complex<V>>,
    carry: Vec<Complex<V>>,
    /// Filled at the first source.
    spectral_weights: Vec<V>,
}

impl<V: Lanes> AdjointModes<V> {
    pub fn new(zero: V, length: usize) -> Self {
        let zeros = vec![Complex::both(zero); length];
        Self { state: zeros.clone(), carry: zeros, spectral_weights: Vec::with_capacity(length) }
    }

    pub fn clear(&mut self, zero: V) {
        self.state.fill(Complex::both(zero));
        self.carry.fill(Complex::both(zero));
        self.spectral_weights.clear();
    }
}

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

    /// Transforms the stored state's fields and the gradient of what R′ᵀ acts on. The step's
    /// states start at `first_entry` of the tape.
    #[inline(never)]
    pub fn begin_adjoint(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        stage: &AdjointStage,
        first_entry: usize,
        lines: &mut [Complex<V>],
    ) {
        let (zero, length, stride) = (plan.zero, strip.length(), plan.column_stride);
        let taped = |entry: usize| &self.tape[(first_entry + entry) * length..][..length];
        let (states, end_states) = (taped(stage.entry), taped(STAGES));
        zero.accelerated(
            #[inline(always)]
            || {
                for (index, &state) in states.iter().enumerate() {
                    let mode = plan.mode(strip, index);
                    let is_discrete = plan.capacity.adjoint == Adjoint::Discrete;
                    let state = if is_discrete {
                        state
                    } else {
                        state.plus(end_states[index] - state, zero.constant(stage.blend))
                    };
                    spread_gradient(plan, &mode, state, lines);
                    let (linear, implicit) = plan.damping(&stage.stage, &mode);
                    for (number, adjoint) in self.adjoints.iter_mut().enumerate() {
                        let (lambda, carry) = (&mut adjoint.state[index], &mut adjoint.carry[index]);
                        let mut operand = *lambda;
                        if is_discrete {
                            let mu = lambda.times(implicit);
                            operand = mu
                                .times(zero.constant(stage.stage.current))
                                .plus(*carry, zero.constant(stage.stage.carried));
                            (*lambda, *carry) =
                                (lambda.plus(mu, linear).plus_i(operand, -plan.rossby(&mode)), mu);
                        }
                        let [x, y, _] = adjoint_outputs(number, plan.capacity.adjoints);
                        lines[x * stride + mode.row] = operand.times_i(mode.kx);
                        lines[y * stride + mode.row] = operand.times_i(mode.ky);
                    }
                }
                for line in adjoint_inputs(self.adjoints.len()) {
                    plan.column_to_grid(strip, lines, line);
                }
            },
        );
    }

    /// Completes the stage with R′ᵀρ = ∇·(A, B) + Δ⁻¹C, from the products in `lines`.
    #[inline(never)]
    pub fn finish_adjoint(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        stage: &AdjointStage,
        lines: &mut [Complex<V>],
    ) {
        let stride = plan.column_stride;
        for (number, adjoint) in self.adjoints.iter_mut().enumerate() {
            let [a, b, c] = adjoint_outputs(number, plan.capacity.adjoints);
            plan.zero.accelerated(
                #[inline(always)]
                || {
                    for line in [a, b, c] {
                        plan.column_to_modes(strip, lines, line);
                    }
                    for (index, (lambda, carry)) in
                        adjoint.state.iter_mut().zip(&mut adjoint.carry).enumerate()
                    {
                        let mode = plan.mode(strip, index);
                        let divergence = lines[a * stride + mode.row]
                            .times_i(mode.kx)
                            .plus_i(lines[b * stride + mode.row], mode.ky);
                        let rate = divergence
                            .plus(lines[c * stride + mode.row], -mode.inverse_squared)
                            .times(plan.normalisation(&mode));
                        match plan.capacity.adjoint {
                            Adjoint::Discrete => *lambda = *lambda + rate,
                            Adjoint::Continuous => plan.update(
                                &stage.stage,
                                &mode,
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
