//! From a formula's operations to values, in a given flow.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};
use tangentflow_core::{Result, limits};

use crate::formula::{Builtin, Formula, Operation};
use crate::functions::{Arithmetic, Function};
use crate::graph::{Multiplier, Node};
use crate::symbol::{Exact, Monomial};
use crate::syntax::Mistake;
use crate::value::{Atom, Builder, Value};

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

/// The box and the grid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Domain {
    pub grid: usize,
    pub cutoff: usize,
    pub length: f64,
    pub filter_width: f64,
}

/// Ways to write u·∇ω, which agree wherever the product is free of aliasing. Each shares other fields and
/// other transforms with a closure.
#[derive(Clone, Copy, Debug)]
pub enum Advection {
    /// (∂xx − ∂yy)(uv) + ∂xy(v² − u²)
    Basdevant,
    /// ∂x(χ ω_y) − ∂y(χ ω_x), where ∇²χ = ω.
    StreamFunction,
    /// ∂x(uω) + ∂y(vω)
    Flux,
}

pub struct Lowering<'a> {
    /// For each network.
    pub normalisations: &'a [Normalisation],
    pub builder: Builder,
    pub domain: Domain,
    pub advection: Advection,
}

impl Lowering<'_> {
    /// The value of the formula's last line.
    pub fn formula(&mut self, formula: &Formula, bindings: &[Binding]) -> Result<Value> {
        let mut lines: Vec<Value> = Vec::new();
        for line in &formula.lines {
            let mut stack = Vec::new();
            for operation in line {
                let value = self
                    .operation(operation.item, &mut stack, &lines, bindings)
                    .and_then(|value| self.within_limits(value))
                    .map_err(|item| formula.error(&Mistake { offset: operation.offset, item }))?;
                stack.push(value);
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
        } else if self.builder.graph.edges > limits::FORMULA_NODES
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
        stack: &mut Vec<Value>,
        lines: &[Value],
        bindings: &[Binding],
    ) -> std::result::Result<Value, String> {
        let mut take = |count: usize| stack.split_off(stack.len() - count);
        let builder = &mut self.builder;
        Ok(match operation {
            Operation::Number(number) => Value::number(number),
            Operation::Line(line) => lines[line].clone(),
            Operation::Parameter(parameter) => match bindings[parameter] {
                Binding::Constant(number) => Value::number(number),
                Binding::Number(index) => {
                    let node = builder.graph.add(Node::Parameter(index));
                    builder.value_of(node)
                }
                Binding::Kernel(index) => builder.filtered(Multiplier::Kernel(index), &take(1)[0]),
                Binding::Curve(index, range) => builder.curve(index, range, &take(1)[0]),
                Binding::Network(_) => unreachable!("a network has an operation of its own"),
            },
            Operation::Network { parameter, inputs, output } => {
                let Binding::Network(index) = bindings[parameter] else {
                    unreachable!("it was declared as a network")
                };
                builder.network(index, &self.normalisations[index], &take(inputs), output)
            }
            Operation::Function(function) => self.function(function, &take(function.arguments())),
            Operation::Builtin(builtin) => self.builtin(builtin, &take(builtin.arguments()))?,
        })
    }

    fn function(&mut self, function: Function, arguments: &[Value]) -> Value {
        let (builder, first, last) = (&mut self.builder, &arguments[0], &arguments[arguments.len() - 1]);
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

    fn builtin(&mut self, builtin: Builtin, arguments: &[Value]) -> std::result::Result<Value, String> {
        let Domain { grid, cutoff, length, filter_width } = self.domain;
        Ok(match builtin {
            Builtin::Omega => self.vorticity(),
            Builtin::U => self.velocity()[0].clone(),
            Builtin::V => self.velocity()[1].clone(),
            Builtin::Delta => Value::number(filter_width),
            Builtin::Eta => Value::number(length / cutoff as f64),
            Builtin::Spacing => Value::number(length / grid as f64),
            Builtin::Dx => self.apply(Monomial::DX, &arguments[0]),
            Builtin::Dy => self.apply(Monomial::DY, &arguments[0]),
            Builtin::Lap => self.apply(Monomial::LAPLACIAN, &arguments[0]),
            Builtin::InverseLap => self.apply(Monomial::INVERSE_LAPLACIAN, &arguments[0]),
            Builtin::Cut => self.apply(Monomial::cut(cutoff), &arguments[0]),
            Builtin::Gaussian => {
                let width = arguments[1]
                    .as_number()
                    .ok_or("the width must be a constant; to learn a filter, use a kernel")?;
                let exponent = (width * TAU / length).powi(2) / 24.0;
                self.builder.filtered(Multiplier::Gaussian(Exact(exponent)), &arguments[0])
            }
            // Beyond the cutoff, the forms of u·∇ω agree only if no product aliases at all.
            Builtin::Advect if 4 * cutoff <= grid && arguments[0] == self.vorticity() => {
                self.self_advection()
            }
            Builtin::Advect => self.advected(&arguments[0]),
            Builtin::Jacobian => {
                let [[ax, ay], [bx, by]] = [0, 1].map(|index| self.gradient(&arguments[index]));
                self.difference_of_products([&ax, &by], [&ay, &bx])
            }
            Builtin::Mean => self.builder.mean(&arguments[0]),
            Builtin::Layer => arguments[0].clone(),
        })
    }

    /// The graph works on a box of side 2π, so each derivative brings a factor 2π/L.
    fn apply(&mut self, operator: Monomial, value: &Value) -> Value {
        let order = operator.x + i32::from(operator.has_y) + 2 * operator.laplacian;
        self.builder.apply(operator, value).times((TAU / self.domain.length).powi(order))
    }

    fn vorticity(&mut self) -> Value {
        let state = self.builder.graph.add(Node::State);
        self.builder.of_modes(state)
    }

    fn stream_function(&mut self) -> Value {
        let vorticity = self.vorticity();
        self.apply(Monomial::INVERSE_LAPLACIAN, &vorticity)
    }

    /// (u, v) = (−χ_y, χ_x)
    pub fn velocity(&mut self) -> [Value; 2] {
        let stream_function = self.stream_function();
        let [along_x, along_y] = self.gradient(&stream_function);
        [along_y.times(-1.0), along_x]
    }

    fn gradient(&mut self, value: &Value) -> [Value; 2] {
        [Monomial::DX, Monomial::DY].map(|operator| self.apply(operator, value))
    }

    fn divergence(&mut self, [x, y]: [Value; 2]) -> Value {
        let (first, second) = (self.apply(Monomial::DX, &x), self.apply(Monomial::DY, &y));
        self.builder.add(first, &second)
    }

    fn difference_of_products(&mut self, first: [&Value; 2], second: [&Value; 2]) -> Value {
        let [first, second] = [first, second].map(|[a, b]| self.builder.multiply(a, b));
        self.builder.add(first, &second.times(-1.0))
    }

    /// ∂x(u f) + ∂y(v f)
    fn advected(&mut self, value: &Value) -> Value {
        let flux = self.velocity().map(|component| self.builder.multiply(&component, value));
        self.divergence(flux)
    }

    /// u·∇ω
    pub fn self_advection(&mut self) -> Value {
        let vorticity = self.vorticity();
        match self.advection {
            Advection::Flux => self.advected(&vorticity),
            Advection::StreamFunction => {
                let stream_function = self.stream_function();
                let [x, y] =
                    self.gradient(&vorticity).map(|slope| self.builder.multiply(&stream_function, &slope));
                self.divergence([y, x.times(-1.0)])
            }
            Advection::Basdevant => {
                let [u, v] = self.velocity();
                let shear = self.builder.multiply(&u, &v);
                let [x, y] = self.gradient(&shear);
                let from_shear = self.divergence([x, y.times(-1.0)]);
                let stretch = self.difference_of_products([&v, &v], [&u, &u]);
                let [along_x, _] = self.gradient(&stretch);
                let from_stretch = self.apply(Monomial::DY, &along_x);
                self.builder.add(from_shear, &from_stretch)
            }
        }
    }
}
