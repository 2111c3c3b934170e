//! A network on one run of vectors, and the transpose of that.

use super::elementary::tanh;
use super::instructions::RUN;
use crate::closure::network::{Activation, Layer, Network};
use crate::spectral::lanes::{Lanes, Real, WIDEST};

/// The units whose sums are made together, each for two vectors.
const BLOCK: usize = 4;

/// A member's network.
pub struct Perceptron<T> {
    pub layers: Vec<Layer>,
    activation: Activation,
    weights: Vec<T>,
}

/// A run of vectors for each unit.
pub struct Units<V> {
    pub values: Vec<[V; RUN]>,
    /// Each activation's slope, which the way back turns into the cotangent of its argument.
    pub slopes: Vec<[V; RUN]>,
}

impl<T: Real> Perceptron<T> {
    pub fn new(network: &Network, weights: &[f64]) -> Self {
        Self {
            layers: network.layers(),
            activation: network.activation,
            weights: weights.iter().map(|&weight| T::of(weight)).collect(),
        }
    }

    /// From the inputs' `values` to those of all the units, on the first `length` vectors.
    #[inline(never)]
    pub fn forward<V: Lanes<Real = T>>(&self, zero: V, units: &mut Units<V>, length: usize) {
        zero.accelerated(
            #[inline(always)]
            || {
                for &layer in &self.layers {
                    let (weights, row) = (&self.weights[layer.weights()], layer.inputs + 1);
                    let (inputs, outputs) = units.values[layer.first_input..].split_at_mut(layer.inputs);
                    multiply(
                        zero,
                        weights,
                        [row, 1],
                        inputs,
                        layer.outputs,
                        length,
                        #[inline(always)]
                        |unit, index, sum| {
                            outputs[unit][index] = sum + zero.splat(weights[unit * row + layer.inputs])
                        },
                    );
                    if layer.is_hidden {
                        for (values, slopes) in
                            outputs[..layer.outputs].iter_mut().zip(&mut units.slopes[layer.first_output()..])
                        {
                            for (value, slope) in values[..length].iter_mut().zip(slopes) {
                                (*value, *slope) = activated(self.activation, *value);
                            }
                        }
                    }
                }
            },
        )
    }

    /// From the outputs' cotangents to those of all the units, which are kept in the `slopes`.
    #[inline(never)]
    pub fn backward<V: Lanes<Real = T>>(&self, zero: V, units: &mut Units<V>, length: usize) {
        zero.accelerated(
            #[inline(always)]
            || {
                for &layer in self.layers.iter().rev() {
                    let (inputs, outputs) = units.slopes[layer.first_input..].split_at_mut(layer.inputs);
                    let (weights, outputs) = (&self.weights[layer.weights()], &outputs[..layer.outputs]);
                    multiply(
                        zero,
                        weights,
                        [1, layer.inputs + 1],
                        outputs,
                        layer.inputs,
                        length,
                        #[inline(always)]
                        |unit, index, sum| {
                            inputs[unit][index] =
                                if layer.first_input == 0 { sum } else { sum * inputs[unit][index] }
                        },
                    );
                }
            },
        )
    }

    /// Adds Σ cotangent · input to each weight's entry of the `sums`. The even and the odd vectors each have one of the `factors`.
    #[inline(never)]
    pub fn gather<V: Lanes<Real = T>>(
        &self,
        units: &Units<V>,
        length: usize,
        factors: [V; 2],
        sums: &mut [f64],
    ) {
        let zero = factors[0].constant(0.0);
        zero.accelerated(
            #[inline(always)]
            || {
                for &layer in &self.layers {
                    let inputs = &units.values[layer.first_input..][..layer.inputs];
                    let rows = sums[layer.weights()].chunks_mut(layer.inputs + 1);
                    for (row, cotangents) in rows.zip(&units.slopes[layer.first_output()..]) {
                        let (mut weighted, mut bias) = ([zero; RUN], zero);
                        for index in 0..length.min(RUN) {
                            weighted[index] = cotangents[index] * factors[index % 2];
                            bias = bias + weighted[index];
                        }
                        row[layer.inputs] += bias.total();
                        for (entries, inputs) in
                            row[..layer.inputs].chunks_mut(V::COUNT).zip(inputs.chunks(V::COUNT))
                        {
                            let totals = products(zero, &weighted[..length.min(RUN)], inputs);
                            for (lane, entry) in entries.iter_mut().enumerate() {
                                *entry += totals.lane(lane);
                            }
                        }
                    }
                }
            },
        )
    }
}

/// Passes on Σⱼ weight(i, j) · sourceⱼ for each of the `count` units i and each vector. The `strides` are those of i and j.
#[inline(always)]
fn multiply<V: Lanes>(
    zero: V,
    weights: &[V::Real],
    strides: [usize; 2],
    sources: &[[V; RUN]],
    count: usize,
    length: usize,
    mut receive: impl FnMut(usize, usize, V),
) {
    assert!((count - 1) * strides[0] + (sources.len() - 1) * strides[1] < weights.len() && length <= RUN);
    for first in (0..count).step_by(BLOCK) {
        let rows: [usize; BLOCK] = std::array::from_fn(|unit| (first + unit).min(count - 1) * strides[0]);
        for pair in 0..length / 2 {
            let mut sums = [[zero; 2]; BLOCK];
            for (number, source) in sources.iter().enumerate() {
                let [a, b] = source.as_chunks().0[pair];
                for unit in 0..BLOCK {
                    // SAFETY: the largest index has been checked.
                    let weight =
                        zero.splat(unsafe { *weights.get_unchecked(rows[unit] + number * strides[1]) });
                    sums[unit] = [a.mul_add(weight, sums[unit][0]), b.mul_add(weight, sums[unit][1])];
                }
            }
            for (unit, [a, b]) in sums.into_iter().enumerate() {
                if first + unit < count {
                    receive(first + unit, 2 * pair, a);
                    receive(first + unit, 2 * pair + 1, b);
                }
            }
        }
    }
}

/// In each lane, the sum over all the points of `weights` times one of the `inputs`.
#[inline(always)]
fn products<V: Lanes>(zero: V, weights: &[V], inputs: &[[V; RUN]]) -> V {
    let mut sums = [zero; WIDEST];
    let rows: [&[V; RUN]; WIDEST] = std::array::from_fn(|lane| &inputs[lane.min(inputs.len() - 1)]);
    for (index, &weight) in weights.iter().enumerate() {
        for lane in 0..V::COUNT {
            sums[lane] = weight.mul_add(rows[lane][index], sums[lane]);
        }
    }
    for level in 1..=V::COUNT.ilog2() {
        for pair in 0..V::COUNT >> level {
            let (even, odd) = sums[2 * pair].deinterleave(sums[2 * pair + 1]);
            sums[pair] = even + odd;
        }
    }
    sums[0]
}

/// σ(x) and σ′(x).
#[inline(always)]
fn activated<V: Lanes>(activation: Activation, x: V) -> (V, V) {
    let (half, one) = (x.constant(0.5), x.constant(1.0));
    match activation {
        Activation::Tanh => {
            let value = tanh(x);
            (value, one - value * value)
        }
        Activation::Silu => {
            let gate = tanh(half * x).mul_add(half, half);
            (x * gate, gate * x.mul_add(one - gate, one))
        }
        Activation::Relu => {
            let slope = one.where_within(x, x.constant(f64::INFINITY));
            (slope * x, slope)
        }
    }
}
