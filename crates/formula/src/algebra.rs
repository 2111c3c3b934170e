//! Products, functions and means of values.

use crate::functions::{Binary, Unary};
use crate::graph::{Graph, Id, Lookup, Node, Space};
use crate::lowering::Normalisation;
use crate::symbol::Exact;
use crate::value::{Atom, Builder, Scale, Value};

/// Whole and half powers up to this one are products and roots.
const LARGEST_PLAIN_POWER: f64 = 64.0;

impl Builder {
    /// The value of any node.
    pub fn value_of(&self, id: Id) -> Value {
        match self.graph.facts(id).space {
            Space::Uniform => Value::of(Atom::One, self.scale_of(id)),
            Space::Modes => self.of_modes(id),
            _ => Value::of(Atom::Grid(id), Scale::ONE),
        }
    }

    fn node(&mut self, node: Node) -> Value {
        let id = self.graph.add(node);
        self.value_of(id)
    }

    /// A `value` as a factor and a node on the grid, or [`Graph::ONE`] if it is uniform.
    pub fn factored(&mut self, value: &Value) -> (Scale, Id) {
        if let Some(scale) = value.as_uniform() {
            return (scale, Graph::ONE);
        }
        let (mut terms, mut modes) = (Vec::new(), Value::default());
        for (&atom, &scale) in &value.0 {
            match atom {
                Atom::One => terms.push((scale, Graph::ONE)),
                Atom::Grid(node) => terms.push((scale, node)),
                Atom::Modes(..) => drop(modes.0.insert(atom, scale)),
            }
        }
        if !modes.0.is_empty() {
            let (scale, source) = self.factored_modes(&modes);
            terms.push((scale, self.graph.add(Node::Line(source))));
        }
        self.grid_sum(terms)
    }

    /// A `value` as a number and a node, which is uniform if the value is.
    pub fn numbered(&mut self, value: &Value) -> (f64, Id) {
        let (scale, node) = self.factored(value);
        (scale.number, self.with_factor(Scale::of(scale.uniform), node))
    }

    /// The same, with the node on the grid in any case.
    pub fn on_grid(&mut self, value: &Value) -> (f64, Id) {
        let (number, node) = self.numbered(value);
        (number, self.spread(node))
    }

    fn whole(&mut self, value: &Value) -> Id {
        let (scale, node) = self.factored(value);
        self.with_factor(scale, node)
    }

    /// The node on the grid that holds all of a `value`.
    pub fn whole_on_grid(&mut self, value: &Value) -> Id {
        if value.0.is_empty() {
            let zero = self.graph.number(0.0);
            return self.spread(zero);
        }
        let node = self.whole(value);
        self.spread(node)
    }

    /// One `output` of the network with this `index`.
    pub fn network(
        &mut self,
        index: usize,
        normalisation: &Normalisation,
        inputs: &[Value],
        output: usize,
    ) -> Value {
        let normalised = |(place, input): (usize, &Value)| {
            let [mean, deviation] = normalisation.inputs.get(place).copied().unwrap_or([0.0, 1.0]);
            let centred = self.add(Value::number(-mean), input);
            self.whole_on_grid(&centred.times(1.0 / deviation))
        };
        let inputs = inputs.iter().enumerate().map(normalised).collect();
        let outputs = self.graph.add(Node::Network(index, inputs));
        self.node(Node::Component(outputs, output))
            .times(normalisation.outputs.get(output).copied().unwrap_or(1.0))
    }

    fn with_factor(&mut self, scale: Scale, node: Id) -> Id {
        match (self.coefficient(scale), node) {
            (Graph::ONE, only) | (only, Graph::ONE) => only,
            pair => self.graph.add(Node::Sum(vec![pair])),
        }
    }

    fn spread(&mut self, node: Id) -> Id {
        if self.graph.facts(node).space == Space::Uniform {
            self.graph.add(Node::Broadcast(node))
        } else {
            node
        }
    }

    pub fn multiply(&mut self, a: &Value, b: &Value) -> Value {
        match (a.as_uniform(), b.as_uniform()) {
            (Some(scale), _) => self.scaled(b, scale),
            (_, Some(scale)) => self.scaled(a, scale),
            _ => {
                let [(first_scale, first), (second_scale, second)] = [a, b].map(|value| self.factored(value));
                let product = self.graph.add(Node::Product(first.min(second), first.max(second)));
                Value::of(Atom::Grid(product), self.multiply_scales(first_scale, second_scale))
            }
        }
    }

    pub fn divide(&mut self, a: &Value, b: &Value) -> Value {
        let reciprocal = self.unary(Unary::Reciprocal, b);
        self.multiply(a, &reciprocal)
    }

    pub fn unary(&mut self, function: Unary, argument: &Value) -> Value {
        if let Some(number) = argument.as_number() {
            return Value::number(function.apply(number));
        }
        // f(c x) = f(c) f(x) for these, if c is positive.
        let is_multiplicative = matches!(
            function,
            Unary::Sqrt
                | Unary::Abs
                | Unary::Sign
                | Unary::Step
                | Unary::Reciprocal
                | Unary::ReciprocalOrZero
        );
        let (scale, node) = self.factored(argument);
        let outside = if is_multiplicative { scale.number.abs() } else { 1.0 };
        let inside = self.with_factor(Scale { number: scale.number / outside, ..scale }, node);
        self.node(Node::Unary(function, inside)).times(if is_multiplicative {
            function.apply(outside)
        } else {
            1.0
        })
    }

    pub fn binary(&mut self, function: Binary, a: &Value, b: &Value) -> Value {
        match (function, a.as_number(), b.as_number()) {
            (_, Some(a), Some(b)) => return Value::number(function.apply(a, b)),
            (Binary::Power, _, Some(exponent))
                if (2.0 * exponent).fract() == 0.0 && exponent.abs() <= LARGEST_PLAIN_POWER =>
            {
                return self.plain_power(a, exponent);
            }
            _ => {}
        }
        let mut operands = [a, b].map(|value| self.whole(value));
        if operands.iter().any(|&node| self.graph.facts(node).space == Space::Grid) {
            operands = operands.map(|node| self.spread(node));
        }
        self.node(Node::Binary(function, operands[0], operands[1]))
    }

    fn plain_power(&mut self, base: &Value, exponent: f64) -> Value {
        if exponent < 0.0 {
            let power = self.plain_power(base, -exponent);
            return self.unary(Unary::Reciprocal, &power);
        }
        match exponent {
            0.0 => Value::number(1.0),
            0.5 => self.unary(Unary::Sqrt, base),
            1.0 => base.clone(),
            _ => {
                let first = (exponent / 2.0).ceil().min(exponent.floor());
                let [a, b] = [first, exponent - first].map(|part| self.plain_power(base, part));
                self.multiply(&a, &b)
            }
        }
    }

    /// A `curve` whose table covers this range of its argument.
    pub fn curve(&mut self, curve: usize, [low, high]: [f64; 2], argument: &Value) -> Value {
        let (number, argument) = self.on_grid(argument);
        let width = high - low;
        self.node(Node::Curve(Lookup {
            curve,
            argument,
            scale: Exact(number / width),
            offset: Exact(-low / width),
        }))
    }

    pub fn mean(&mut self, value: &Value) -> Value {
        let (mut total, mut on_grid) = (Value::default(), Value::default());
        for (&atom, &scale) in &value.0 {
            let part = match (atom, self.parseval_pair(atom)) {
                (Atom::One, _) => Value::number(1.0),
                (Atom::Modes(_, monomial), _) if !monomial.keeps_mean => continue,
                (_, Some([a, b])) => self.node(Node::Inner(a, b)),
                _ => {
                    on_grid.0.insert(atom, scale);
                    continue;
                }
            };
            let part = self.scaled(&part, scale);
            total = self.add(total, &part);
        }
        if on_grid.0.is_empty() {
            return total;
        }
        let (scale, node) = self.factored(&on_grid);
        let part = self.node(Node::Mean(node));
        let part = self.scaled(&part, scale);
        self.add(total, &part)
    }

    /// The modes of an `atom`'s two factors, if both have come straight from theirs.
    fn parseval_pair(&self, atom: Atom) -> Option<[Id; 2]> {
        let Atom::Grid(product) = atom else { return None };
        let Node::Product(a, b) = self.graph[product] else { return None };
        match (&self.graph[a], &self.graph[b]) {
            (&Node::Line(a), &Node::Line(b)) => Some([a, b]),
            _ => None,
        }
    }
}
