//! A perceptron, on the host. Each layer but the last gives σ(W x + b), and the last W x + b.
//!
//! The weights stand layer by layer and unit by unit: a unit's row of W, and then its b.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use tangentflow_formula::Normalisation;

use crate::numeric::dot;

/// About so many weights take as long as a stage without a closure.
pub const WEIGHTS_PER_STAGE: usize = 128;

/// σ
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Activation {
    Tanh,
    /// x / (1 + e⁻ˣ)
    Silu,
    /// max(x, 0), with the slope zero at zero.
    Relu,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Network {
    /// The numbers of its inputs, of the units in each hidden layer, and of its outputs.
    pub widths: Vec<usize>,
    pub activation: Activation,
    pub normalisation: Normalisation,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Layer {
    pub inputs: usize,
    pub outputs: usize,
    pub first_weight: usize,
    /// The place of its first input among the values of all the layers. Its outputs follow its inputs.
    pub first_input: usize,
    pub is_hidden: bool,
}

impl Activation {
    fn apply(self, x: f64) -> f64 {
        match self {
            Self::Tanh => x.tanh(),
            Self::Silu => x / (1.0 + (-x).exp()),
            Self::Relu => x.max(0.0),
        }
    }
}

impl Layer {
    pub fn weights(self) -> Range<usize> {
        self.first_weight..self.first_weight + self.outputs * (self.inputs + 1)
    }

    pub fn first_output(self) -> usize {
        self.first_input + self.inputs
    }
}

impl Network {
    pub fn layers(&self) -> Vec<Layer> {
        let mut layers: Vec<Layer> = Vec::new();
        for (number, pair) in self.widths.windows(2).enumerate() {
            layers.push(Layer {
                inputs: pair[0],
                outputs: pair[1],
                first_weight: layers.last().map_or(0, |last| last.weights().end),
                first_input: layers.last().map_or(0, |last| last.first_output()),
                is_hidden: number + 2 < self.widths.len(),
            });
        }
        layers
    }

    pub fn last_layer(&self) -> Layer {
        self.layers()[self.widths.len() - 2]
    }

    pub fn weights(&self) -> usize {
        self.last_layer().weights().end
    }

    /// Its inputs, its hidden units and its outputs.
    pub fn units(&self) -> usize {
        self.widths.iter().sum()
    }

    pub fn is_normalised(&self) -> bool {
        !self.normalisation.outputs.is_empty()
    }

    /// Weights that keep the variance from layer to layer (LeCun's), with none in the last unless it `acts`.
    pub fn random_weights(&self, seed: u64, acts: bool) -> Vec<f64> {
        let (mut random, mut weights) = (fastrand::Rng::with_seed(seed), Vec::new());
        for layer in self.layers() {
            let reach = if layer.is_hidden || acts { (3.0 / layer.inputs as f64).sqrt() } else { 0.0 };
            weights.extend(layer.weights().map(|_| 2.0 * reach * random.f64() - reach));
        }
        weights
    }

    /// A fitting step for each weight. The changes in a row add up, so a long row gets short steps.
    pub fn step_sizes(&self) -> Vec<f64> {
        let sizes = |layer: Layer| layer.weights().map(move |_| 2.0 / (layer.inputs + 4) as f64);
        self.layers().into_iter().flat_map(sizes).collect()
    }

    /// Its outputs at one point, without the normalisation.
    pub fn evaluate(&self, weights: &[f64], inputs: Vec<f64>) -> Vec<f64> {
        self.layers().into_iter().fold(inputs, |values, layer| {
            let unit = |row: &[f64]| {
                let sum = dot(&row[..layer.inputs], &values) + row[layer.inputs];
                if layer.is_hidden { self.activation.apply(sum) } else { sum }
            };
            weights[layer.weights()].chunks(layer.inputs + 1).map(unit).collect()
        })
    }
}
