//! What is observed of one strip, and the adjoint sources that follow from that.

use std::f64::consts::PI;

use super::columns::StripState;
use super::plan::{Plan, Strip};
use crate::closure::functional::Observations;
use crate::closure::physics::View;
use crate::closure::stepper::{source_at, spectral_weight};
use crate::spectral::Spectrum;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;

/// A view at one vector of modes. With no `LAYERS`, it is the state itself.
#[derive(Clone, Copy)]
struct Mixing<V, const LAYERS: usize>([V; LAYERS]);

impl<V: Lanes, const LAYERS: usize> Mixing<V, LAYERS> {
    #[inline(always)]
    fn new(view: &View, squared: V) -> Self {
        let mut weights = [squared; LAYERS];
        let screened = squared / (squared + squared.constant(view.screening));
        for (layer, weight) in weights.iter_mut().enumerate() {
            *weight = screened
                .mul_add(squared.constant(view.baroclinic[layer]), squared.constant(view.barotropic[layer]));
        }
        Self(weights)
    }

    #[inline(always)]
    fn of(self, modes: impl Fn(usize) -> Complex<V>) -> Complex<V> {
        match self.0[..] {
            [] => modes(0),
            [only] => modes(0).times(only),
            [upper, lower, ..] => modes(0).times(upper).plus(modes(1), lower),
        }
    }

    /// The transpose: adds `weight` times a `source` to each layer's entry at `index`.
    #[inline(always)]
    fn spread(self, source: Complex<V>, weight: V, state: &mut [Complex<V>], index: usize) {
        if LAYERS == 0 {
            state[index] = state[index].plus(source, weight);
        }
        for layer in 0..LAYERS {
            let entry = &mut state[layer * (state.len() / LAYERS) + index];
            *entry = entry.plus(source, weight * self.0[layer]);
        }
    }
}

/// The `LAYERS` of the views' [`Mixing`].
fn mixed_layers<V: Lanes>(plan: &Plan<V>) -> usize {
    let physics = &plan.system.physics;
    if physics.is_stratified() { physics.layers() } else { 0 }
}

/// 1 in the columns of a `strip` that a `view` keeps, and 0 in the others.
fn kept_columns<V: Lanes>(view: &View, plan: &Plan<V>, strip: &Strip<V>) -> V {
    plan.zero.with_lanes(|lane| f64::from(!view.is_zonal || strip.number * V::COUNT + lane == 0))
}

impl<V: Lanes> StripState<V> {
    /// The strip's share of each view's integrals, by Parseval's identity.
    pub fn observe(&mut self, plan: &Plan<V>, strip: &Strip<V>, reference: Option<&Spectrum>) {
        self.samples.fill([0.0; 4]);
        match mixed_layers(plan) {
            _ if strip.observed.is_empty() => {}
            0 => self.observe_views::<0>(plan, strip, reference),
            1 => self.observe_views::<1>(plan, strip, reference),
            _ => self.observe_views::<2>(plan, strip, reference),
        }
    }

    #[inline(never)]
    fn observe_views<const LAYERS: usize>(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        reference: Option<&Spectrum>,
    ) {
        plan.zero.accelerated(
            #[inline(always)]
            || {
                for ((view, sample), power) in
                    plan.views.iter().zip(&mut self.samples).zip(self.power.chunks_mut(strip.length))
                {
                    let (mut sums, kept) = ([plan.zero; 4], kept_columns(view, plan, strip));
                    for (index, (summed, &share)) in power.iter_mut().zip(&strip.observed).enumerate() {
                        let (share, (squared, inverse_squared)) = (share * kept, strip.squared(index));
                        let mixing = Mixing::<V, LAYERS>::new(view, squared);
                        let field = mixing.of(
                            #[inline(always)]
                            |layer| self.state[layer * strip.length + index],
                        );
                        let power = field.squared_norm() * share;
                        *summed = *summed + power;
                        sums[0] = power.mul_add(inverse_squared, sums[0]);
                        sums[1] = power + sums[1];
                        sums[2] = power.mul_add(squared, sums[2]);
                        if let Some(reference) = reference {
                            let target = mixing.of(
                                #[inline(always)]
                                |layer| strip.modes_of(reference, layer, index),
                            );
                            sums[3] = sums[3] + (field - target).squared_norm() * share;
                        }
                    }
                    for (total, sum) in sample.iter_mut().zip(sums) {
                        *total = 2.0 * PI * PI * strip.total(sum);
                    }
                }
            },
        );
    }

    /// Adds the sources of `step`, whose state is at `entry` of the tape.
    pub fn add_sources(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        [entry, step]: [usize; 2],
        sources: &[Observations],
        reference: Option<&Spectrum>,
    ) {
        match mixed_layers(plan) {
            _ if strip.observed.is_empty() => {}
            0 => self.add_sources_of::<0>(plan, strip, [entry, step], sources, reference),
            1 => self.add_sources_of::<1>(plan, strip, [entry, step], sources, reference),
            _ => self.add_sources_of::<2>(plan, strip, [entry, step], sources, reference),
        }
    }

    #[inline(never)]
    fn add_sources_of<const LAYERS: usize>(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        [entry, step]: [usize; 2],
        sources: &[Observations],
        reference: Option<&Spectrum>,
    ) {
        let (zero, length) = (plan.zero, strip.length);
        let states = &self.tape[entry * strip.size..][..strip.size];
        for (adjoint, source) in self.adjoints.iter_mut().zip(sources) {
            for (number, view) in plan.views.iter().enumerate() {
                if adjoint.spectral_weights.len() == number * length {
                    let weights = |index: usize| {
                        zero.with_lanes(|lane| spectral_weight(source, number, strip.wavenumber(index, lane)))
                    };
                    adjoint.spectral_weights.extend((0..length).map(weights));
                }
                let [energy, enstrophy, palinstrophy, distance, spectral] = source_at(source, step, number);
                let (reference, kept) =
                    (reference.filter(|_| distance != 0.0), kept_columns(view, plan, strip));
                let shares = adjoint.spectral_weights[number * length..].iter().zip(&strip.observed);
                zero.accelerated(
                    #[inline(always)]
                    || {
                        for (index, (&by_shell, &share)) in shares.enumerate() {
                            let (share, (squared, inverse_squared)) = (share * kept, strip.squared(index));
                            let mixing = Mixing::<V, LAYERS>::new(view, squared);
                            let field = mixing.of(
                                #[inline(always)]
                                |layer| states[layer * length + index],
                            );
                            let weight = inverse_squared
                                .mul_add(zero.constant(energy), zero.constant(enstrophy))
                                + squared
                                    .mul_add(zero.constant(palinstrophy), by_shell * zero.constant(spectral));
                            mixing.spread(field, weight * share, &mut adjoint.state, index);
                            if let Some(reference) = reference {
                                let target = mixing.of(
                                    #[inline(always)]
                                    |layer| strip.modes_of(reference, layer, index),
                                );
                                mixing.spread(
                                    field - target,
                                    zero.constant(distance) * share,
                                    &mut adjoint.state,
                                    index,
                                );
                            }
                        }
                    },
                );
            }
        }
    }
}
