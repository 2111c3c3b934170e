//! From a formula's operations to values, in a given flow.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use tangentflow_core::{Result, limits};

use crate::background::MOST_LAYERS;
use crate::flow::{Domain, Flow};
use crate::formula::{Builtin, Formula, Operation};
use crate::functions::{Arithmetic, Function};
use crate::graph::{Multiplier, Node};
use crate::symbol::{Exact, Monomial};
use crate::syntax::Mistake;
use crate::value::{Atom, Value};

/// What a declared parameter stands for. An index counts those of its kind in the whole closure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Binding {
    Constant(f64),
    Number(usize),
    Kernel(usize),
    /// With the range of its argument.
    Curve(usize, [f64; 2]),
    Network(usize),
}

/// What makes a network's inputs and outputs about 1 in size. A list is empty until it has been measured.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Normalisation {
    /// The mean that is taken from each input, and the deviation that it is then divided by.
    pub inputs: Vec<[f64; 2]>,
    /// What each output is multiplied by.
    pub outputs: Vec<f64>,
}

pub struct Lowering<'a> {
    pub flow: Flow,
    /// For each network.
    pub normalisations: &'a [Normalisation],
}

/// A value in each layer.
type Layered = Vec<Value>;

impl Lowering<'_> {
    /// The formula's last line. Each of its parameters has a binding in each layer.
    pub fn formula(&mut self, formula: &Formula, bindings: &[[Binding; MOST_LAYERS]]) -> Result<Layered> {
        let layers = self.flow.stratification.layers();
        let mut lines: Vec<Layered> = Vec::new();
        for line in &formula.lines {
            let mut stack: Vec<Layered> = Vec::new();
            for operation in line {
                let arguments = stack.split_off(stack.len() - arguments_of(operation.item, bindings));
                let in_layer = |layer: usize| {
                    self.operation(operation.item, layer, &arguments, &lines, bindings)
                        .and_then(|value| self.within_limits(value))
                        .map_err(|item| formula.error(&Mistake { offset: operation.offset, item }))
                };
                stack.push((0..layers).map(in_layer).collect::<Result<_>>()?);
            }
            lines.push(stack.pop().unwrap_or_default());
        }
        Ok(lines.pop().unwrap_or_default())
    }

    fn within_limits(&self, value: Value) -> std::result::Result<Value, String> {
        let is_too_high = |atom: &Atom| matches!(atom, Atom::Modes(_, monomial) if monomial.order() > limits::FORMULA_ORDER);
        if !value.0.values().all(|scale| scale.number.is_finite()) {
            Err("this gives a number that is not finite; check for a division by zero, or a negative argument".into())
        } else if value.0.keys().any(is_too_high) {
            Err(format!("the limit is derivatives of order {}; use a kernel", limits::FORMULA_ORDER))
        } else if self.flow.builder.graph.edges > limits::FORMULA_NODES
            || value.0.len() > limits::FORMULA_OPERATIONS
        {
            Err(format!(
                "the limit is {} operands once its sums are multiplied out; simplify the formula",
                limits::FORMULA_NODES
            ))
        } else {
            Ok(value)
        }
    }

    fn operation(
        &mut self,
        operation: Operation,
        layer: usize,
        layered: &[Layered],
        lines: &[Layered],
        bindings: &[[Binding; MOST_LAYERS]],
    ) -> std::result::Result<Value, String> {
        let arguments: Vec<Value> = layered.iter().map(|argument| argument[layer].clone()).collect();
        let builder = &mut self.flow.builder;
        Ok(match operation {
            Operation::Number(number) => Value::number(number),
            Operation::Line(line) => lines[line][layer].clone(),
            Operation::Parameter(parameter) => match bindings[parameter][layer] {
                Binding::Constant(number) => Value::number(number),
                Binding::Number(index) => {
                    let node = builder.graph.add(Node::Parameter(index));
                    builder.value_of(node)
                }
                Binding::Kernel(index) => builder.filtered(Multiplier::Kernel(index), &arguments[0]),
                Binding::Curve(index, range) => builder.curve(index, range, &arguments[0]),
                Binding::Network(_) => unreachable!("a network has an operation of its own"),
            },
            Operation::Network { parameter, output, .. } => {
                let Binding::Network(index) = bindings[parameter][layer] else {
                    unreachable!("it was declared as a network")
                };
                builder.network(index, &self.normalisations[index], &arguments, output)
            }
            Operation::Function(function) => self.function(function, &arguments),
            Operation::Builtin(builtin) => {
                self.builtin(builtin, layer, &arguments, layered.first().map_or(&[], Vec::as_slice))?
            }
        })
    }

    fn function(&mut self, function: Function, arguments: &[Value]) -> Value {
        let (builder, first, last) = (&mut self.flow.builder, &arguments[0], &arguments[arguments.len() - 1]);
        match function {
            Function::Negate => first.times(-1.0),
            Function::Unary(function) => builder.unary(function, first),
            Function::Binary(function) => builder.binary(function, first, last),
            Function::Arithmetic(Arithmetic::Add) => builder.add(first.clone(), last),
            Function::Arithmetic(Arithmetic::Subtract) => builder.add(first.clone(), &last.times(-1.0)),
            Function::Arithmetic(Arithmetic::Multiply) => builder.multiply(first, last),
            Function::Arithmetic(Arithmetic::Divide) => builder.divide(first, last),
        }
    }

    /// `layered` is its first argument in all the layers.
    fn builtin(
        &mut self,
        builtin: Builtin,
        layer: usize,
        arguments: &[Value],
        layered: &[Value],
    ) -> std::result::Result<Value, String> {
        let flow = &mut self.flow;
        let Domain { grid, cutoff, modes, length, filter_width } = flow.domain;
        Ok(match builtin {
            Builtin::Omega => flow.vorticity(layer),
            Builtin::Pv => flow.potential_vorticity(layer),
            Builtin::U => flow.velocity(layer)[0].clone(),
            Builtin::V => flow.velocity(layer)[1].clone(),
            Builtin::Delta => Value::number(filter_width),
            Builtin::Eta => Value::number(length / cutoff as f64),
            Builtin::Spacing => Value::number(length / grid as f64),
            Builtin::Dx => flow.apply(Monomial::DX, &arguments[0]),
            Builtin::Dy => flow.apply(Monomial::DY, &arguments[0]),
            Builtin::Lap => flow.apply(Monomial::LAPLACIAN, &arguments[0]),
            Builtin::InverseLap => flow.apply(Monomial::INVERSE_LAPLACIAN, &arguments[0]),
            Builtin::Cut => flow.apply(Monomial::cut(modes), &arguments[0]),
            Builtin::Gaussian => {
                let width = arguments[1]
                    .as_number()
                    .ok_or("the width must be a constant; to learn a filter, use a kernel")?;
                let exponent = (width * TAU / length).powi(2) / 24.0;
                flow.builder.filtered(Multiplier::Gaussian(Exact(exponent)), &arguments[0])
            }
            // Beyond the cutoff, the forms of u·∇q agree only if no product aliases at all.
            Builtin::Advect if 4 * modes <= grid && arguments[0] == flow.potential_vorticity(layer) => {
                flow.self_advection(layer)
            }
            Builtin::Advect => flow.advected(layer, &arguments[0]),
            Builtin::Jacobian => {
                let [[ax, ay], [bx, by]] = [0, 1].map(|index| flow.gradient(&arguments[index]));
                flow.difference_of_products([&ax, &by], [&ay, &bx])
            }
            Builtin::Mean => flow.builder.mean(&arguments[0]),
            Builtin::Upper => layered[0].clone(),
            Builtin::Lower => layered[layered.len() - 1].clone(),
            Builtin::DepthMean => {
                let parts = layered.iter().zip(flow.stratification.shares());
                parts.fold(Value::default(), |sum, (value, share)| flow.builder.add(sum, &value.times(share)))
            }
        })
    }
}

/// How many values an `operation` takes from the stack.
fn arguments_of(operation: Operation, bindings: &[[Binding; MOST_LAYERS]]) -> usize {
    match operation {
        Operation::Number(_) | Operation::Line(_) => 0,
        Operation::Parameter(parameter) => {
            usize::from(matches!(bindings[parameter][0], Binding::Kernel(_) | Binding::Curve(..)))
        }
        Operation::Network { inputs, .. } => inputs,
        Operation::Function(function) => function.arguments(),
        Operation::Builtin(builtin) => builtin.arguments(),
    }
}
