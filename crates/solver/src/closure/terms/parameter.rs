//! A parameter of a formula: a number, a kernel, a curve or a network.

use std::sync::OnceLock;

use tangentflow_formula::{Declaration, Kind};

use super::metric::Metric;
use super::term::{Guess, Names, Options, Role, Setting, Term};
use crate::closure::basis::{Basis, chebyshev_points};
use crate::closure::coefficients::{Coefficients, Quadrant};
use crate::closure::network::Network;
use crate::numeric::{dot, largest_magnitude, spaced};

/// A usual closure's tendency is about this multiple of the mean squared vorticity.
const USUAL_TENDENCY: f64 = 0.03;
/// A point that hardly moves the tendency gets steps of at most this multiple of the typical one.
const LONGEST_STEP: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Number,
    /// A broken line in q = |m|/k_c, which is constant beyond its points.
    Kernel,
    /// Bilinear in |m_x|/k_c and |m_y|/k_c. Its values run along q_x first.
    AnisotropicKernel,
    /// The polynomial through the Chebyshev points of this range, which is constant beyond it.
    Curve([f64; 2]),
    /// Its values are its weights, and its axis numbers them.
    Network,
}

/// A parameter as the user gives it.
#[derive(Clone, Debug)]
pub struct Definition {
    pub name: String,
    /// With two layers each has a copy of its own, and the lower follows the upper. `None` is for all of them.
    pub layer: Option<usize>,
    pub form: Form,
    /// The points along each axis.
    pub axis: Vec<f64>,
    pub initial: Vec<f64>,
    pub bounds: [Option<f64>; 2],
    pub is_fixed: bool,
    /// If it is one.
    pub network: Option<Network>,
}

pub struct Parameter {
    pub definition: Definition,
    /// For an anisotropic kernel, the q of each.
    points: Vec<f64>,
    basis: Option<Basis>,
    setting: Setting,
    typical: f64,
    /// Each point's typical value, over that of the whole.
    sizes: Vec<f64>,
    metric: OnceLock<Metric>,
}

impl Form {
    /// As a configuration names it.
    pub fn kind(self) -> &'static str {
        match self {
            Self::Number => "number",
            Self::Kernel | Self::AnisotropicKernel => "kernel",
            Self::Curve(_) => "curve",
            Self::Network => "network",
        }
    }

    /// What it is a function of.
    pub fn variables(self) -> &'static [&'static str] {
        match self {
            Self::Number => &[],
            Self::Kernel => &["q"],
            Self::AnisotropicKernel => &["qx", "qy"],
            Self::Curve(_) => &["s"],
            Self::Network => &["index"],
        }
    }

    /// `count` points. Those of a kernel reach the corner of the grid.
    pub fn axis(self, count: usize, grid: usize, cutoff: usize) -> Vec<f64> {
        let edge = (Quadrant::of(grid).side - 1) as f64 / cutoff as f64;
        // However large the grid, half of them lie within the cutoff.
        let out_to = |end: f64| match (end > 2.0 && count > 2, count.div_ceil(2)) {
            (true, within) => {
                [&spaced(0.0, 1.0, within - 1)[..], &spaced(1.0, end, count - within)[1..]].concat()
            }
            _ => spaced(0.0, end, count - 1),
        };
        match self {
            Self::Number => vec![0.0],
            Self::Network => (0..count).map(|index| index as f64).collect(),
            Self::Kernel => out_to(std::f64::consts::SQRT_2 * edge),
            Self::AnisotropicKernel => out_to(edge),
            Self::Curve([low, high]) => {
                chebyshev_points(count).into_iter().map(|sigma| low + sigma * (high - low)).collect()
            }
        }
    }

    /// The coordinates of each value: q_x and q_y, or one coordinate and zero.
    pub fn places(self, axis: &[f64]) -> Vec<[f64; 2]> {
        let rows = if self == Self::AnisotropicKernel { axis } else { &[0.0] };
        rows.iter().flat_map(|&y| axis.iter().map(move |&x| [x, y])).collect()
    }
}

impl Definition {
    /// A number without bounds.
    pub fn number(name: &str, initial: f64) -> Self {
        Self {
            name: name.into(),
            layer: None,
            form: Form::Number,
            axis: vec![0.0],
            initial: vec![initial],
            bounds: [None; 2],
            is_fixed: false,
            network: None,
        }
    }

    /// The same network with these `weights`.
    pub fn with_weights(self, weights: Vec<f64>) -> Self {
        Self { form: Form::Network, axis: Form::Network.axis(weights.len(), 2, 1), initial: weights, ..self }
    }

    /// Its name, with its layer if it has one.
    pub fn label(&self) -> String {
        self.name.clone() + self.layer.map_or("", |layer| ["_upper", "_lower"][layer])
    }

    /// Whether it is the first copy, or the only one.
    pub fn is_declared(&self) -> bool {
        self.layer.unwrap_or(0) == 0
    }

    pub fn declaration(&self) -> Declaration {
        let kind = match self.form {
            Form::Number => Kind::Number,
            Form::Kernel | Form::AnisotropicKernel => Kind::Kernel,
            Form::Curve(_) => Kind::Curve,
            Form::Network => {
                Kind::Network(self.network.as_ref().map_or(0, |network| network.last_layer().outputs))
            }
        };
        Declaration { name: self.name.clone(), kind }
    }
}

/// The value at which a parameter with these `strengths` acts about as strongly as a usual closure.
fn typical(setting: &Setting, strengths: &[f64]) -> Option<f64> {
    Some(USUAL_TENDENCY * setting.vorticity.powi(2) / dot(strengths, strengths).sqrt())
        .filter(|value| value.is_normal())
}

impl Parameter {
    pub const NAMES: Names =
        Names { name: "formula", symbol: ["value"; 2], variable: None, constants: &[], equation: "" };

    /// `strengths` says how much each value moves the rms tendency, if that is known.
    pub fn new(definition: &Definition, setting: &Setting, strengths: Option<&[f64]>) -> Self {
        let place = |[x, y]: [f64; 2]| if y == 0.0 { x } else { x.hypot(y) };
        let points: Vec<f64> = definition.form.places(&definition.axis).into_iter().map(place).collect();
        let count = points.len();
        let (typical, sizes) = match strengths
            .and_then(|strengths| Some((strengths, typical(setting, strengths)?)))
        {
            _ if definition.form == Form::Network => {
                (1.0, definition.network.iter().flat_map(Network::step_sizes).collect())
            }
            Some((strengths, typical)) => {
                let even_share = (dot(strengths, strengths) / count as f64).sqrt();
                (
                    typical,
                    strengths.iter().map(|strength| (even_share / strength).min(LONGEST_STEP)).collect(),
                )
            }
            None => (
                Some(largest_magnitude(&definition.initial)).filter(|size| size.is_normal()).unwrap_or(1.0),
                vec![1.0; count],
            ),
        };
        let basis =
            matches!(definition.form, Form::Curve(_)).then(|| Basis::new(count, [0.0; 2], definition.bounds));
        Self {
            definition: definition.clone(),
            points,
            basis,
            setting: *setting,
            typical,
            sizes,
            metric: OnceLock::new(),
        }
    }

    pub fn typical_for(&self, strengths: &[f64]) -> Option<f64> {
        typical(&self.setting, strengths)
    }

    /// A curve's value at each of the `arguments`, as the solver has it.
    pub fn curve(&self, values: &[f64], arguments: &[f64]) -> Vec<f64> {
        let (Some(basis), Form::Curve([low, high])) = (&self.basis, self.definition.form) else {
            return Vec::new();
        };
        let table = basis.table(values);
        arguments.iter().map(|argument| table.at((argument - low) / (high - low))).collect()
    }

    /// The two points of the axis around `q`, each with its weight.
    fn bracket(&self, q: f64) -> [(usize, f64); 2] {
        let axis = &self.definition.axis;
        let after = axis.partition_point(|&point| point <= q).clamp(1, axis.len() - 1);
        let fraction = ((q - axis[after - 1]) / (axis[after] - axis[after - 1])).clamp(0.0, 1.0);
        [(after - 1, 1.0 - fraction), (after, fraction)]
    }

    /// A kernel's value at q_x and q_y.
    pub fn kernel(&self, values: &[f64], q: [f64; 2]) -> f64 {
        self.weights(q).iter().map(|&(point, weight)| weight * values[point]).sum()
    }

    /// The values that make it up, each with its weight.
    fn weights(&self, [x, y]: [f64; 2]) -> [(usize, f64); 4] {
        let [along_x, along_y] = match self.definition.form {
            Form::AnisotropicKernel => [self.bracket(x), self.bracket(y)],
            _ => [self.bracket((x * x + y * y).sqrt()), [(0, 1.0), (0, 0.0)]],
        };
        std::array::from_fn(|corner| {
            let ((column, x_weight), (row, y_weight)) = (along_x[corner % 2], along_y[corner / 2]);
            (row * self.definition.axis.len() + column, x_weight * y_weight)
        })
    }

    /// The q_x and q_y of each entry of a kernel's table.
    fn modes(&self) -> impl Iterator<Item = [f64; 2]> {
        let cutoff = self.setting.filter.cutoff as f64;
        Quadrant::of(self.setting.grid)
            .wavenumbers()
            .map(move |mode| [mode.x as f64 / cutoff, mode.y as f64 / cutoff])
    }
}

impl Term for Parameter {
    fn names(&self) -> Names {
        Self::NAMES
    }

    fn points(&self) -> &[f64] {
        &self.points
    }

    fn constants(&self) -> Vec<f64> {
        Vec::new()
    }

    fn guess(&self) -> Guess {
        Guess::Fixed(self.definition.initial.clone())
    }

    fn typical(&self) -> f64 {
        self.typical
    }

    fn bounds(&self, _: usize) -> [f64; 2] {
        Options { bounds: self.definition.bounds, ..Options::default() }.bounds_or(f64::NEG_INFINITY)
    }

    fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        if self.role() == Role::Network {
            let count = self.sizes.len() as f64;
            return derivative
                .iter()
                .zip(&self.sizes)
                .map(|(entry, size)| count * size * size * entry)
                .collect();
        }
        self.metric.get_or_init(|| Metric::new(&self.sizes, self.definition.axis.len())).riesz(derivative)
    }

    fn role(&self) -> Role {
        match self.definition.form {
            Form::Number => Role::Number,
            Form::Kernel | Form::AnisotropicKernel => Role::Kernel,
            Form::Curve(range) => Role::Curve(range),
            Form::Network => Role::Network,
        }
    }

    fn load(&self, values: &[f64], coefficients: &mut Coefficients) {
        match (&self.basis, self.definition.form) {
            (Some(basis), _) => coefficients.tables.push(basis.table(values)),
            (_, Form::Number) => coefficients.numbers.push(values[0]),
            (_, Form::Network) => coefficients.networks.push(values.to_vec()),
            _ => coefficients.kernels.push(self.modes().map(|q| self.kernel(values, q)).collect()),
        }
    }

    fn pull_back(&self, values: &[f64], sensitivity: &[f64]) -> Vec<f64> {
        match (&self.basis, self.definition.form) {
            (Some(basis), _) => basis.pull_back(values, sensitivity),
            (_, Form::Number | Form::Network) => sensitivity.to_vec(),
            _ => {
                let mut derivative = vec![0.0; values.len()];
                for (mode, entry) in self.modes().zip(sensitivity).filter(|(_, entry)| **entry != 0.0) {
                    self.weights(mode)
                        .iter()
                        .for_each(|&(point, weight)| derivative[point] += weight * entry);
                }
                derivative
            }
        }
    }
}
