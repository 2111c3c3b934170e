//! The transpose of the linearised equation, by reverse mode. It is more nodes in the same graph, so the
//! backends need to know nothing of derivatives.
//!
//! The cotangent c of a field f is defined by δJ = mean(c δf), and that of a uniform value by δJ = c δf.

use std::collections::BTreeMap;

use crate::functions::{Binary, Unary};
use crate::graph::{Graph, Id, Multiplier, Node, Space, Term};
use crate::symbol::{Exact, Monomial};
use crate::value::{Atom, Builder, Scale, Value};

/// What a derivative is taken with respect to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Number(usize),
    /// Each entry of its table.
    Kernel(usize),
    Curve(usize),
    /// Each of its weights.
    Network(usize),
}

/// A share of a derivative: `factor` times what the `node` gives in each stage.
#[derive(Clone, Copy, Debug)]
pub struct Derivative {
    pub target: Target,
    pub node: Id,
    pub factor: f64,
}

/// A share of a cotangent on the grid. The two are kept apart for as long as possible, since all the
/// adjoints share the work on the `slope`.
#[derive(Clone)]
struct Share {
    adjoint: Value,
    slope: Value,
}

struct Transposer<'a> {
    builder: &'a mut Builder,
    pending: BTreeMap<Id, Vec<Share>>,
    /// For a `Network` node, the cotangent of each output that has one.
    outputs: BTreeMap<(Id, usize), Value>,
    derivatives: Vec<Derivative>,
}

/// The nodes of R′ᵀρ for the `rates` R, and the derivatives of Σ mean(ρ R) with respect to the parameters.
pub fn transpose(builder: &mut Builder, rates: &[Id]) -> (Vec<Id>, Vec<Derivative>) {
    let cotangents: Vec<Id> =
        (0..rates.len()).map(|layer| builder.graph.add(Node::Cotangent(layer))).collect();
    let cut = builder.identity_on(cotangents[0]);
    let mut transposer =
        Transposer { builder, pending: BTreeMap::new(), outputs: BTreeMap::new(), derivatives: Vec::new() };
    for (&rate, cotangent) in rates.iter().zip(cotangents) {
        transposer.push(rate, transposer.builder.of_modes(cotangent), Value::number(1.0));
    }
    let mut results = vec![Value::default(); rates.len()];
    while let Some((id, shares)) = transposer.pending.pop_last() {
        let share = transposer.total(shares);
        match transposer.builder.graph[id] {
            Node::State(layer) => results[layer] = transposer.product(&share),
            _ => transposer.pass_on(id, share),
        }
    }
    let Transposer { builder, derivatives, .. } = transposer;
    let node = |result: &Value| {
        let kept = builder.apply(cut, result);
        builder.whole_modes(&kept)
    };
    (results.iter().map(node).collect(), derivatives)
}

impl Transposer<'_> {
    fn push(&mut self, operand: Id, adjoint: Value, slope: Value) {
        if adjoint.0.is_empty()
            || slope.0.is_empty()
            || matches!(self.builder.graph[operand], Node::Number(_) | Node::Topography)
        {
            return;
        }
        let shares = self.pending.entry(operand).or_default();
        match shares.iter_mut().find(|share| share.adjoint == adjoint) {
            Some(share) => share.slope = self.builder.add(slope, &share.slope),
            None => shares.push(Share { adjoint, slope }),
        }
    }

    fn push_through(&mut self, operand: Id, share: &Share, slope: &Value) {
        let slope = self.builder.multiply(&share.slope, slope);
        self.push(operand, share.adjoint.clone(), slope);
    }

    fn product(&mut self, share: &Share) -> Value {
        self.builder.multiply(&share.adjoint, &share.slope)
    }

    fn total(&mut self, mut shares: Vec<Share>) -> Share {
        if shares.len() == 1 {
            return shares.remove(0);
        }
        let mut adjoint = Value::default();
        for share in &shares {
            let part = self.product(share);
            adjoint = self.builder.add(adjoint, &part);
        }
        Share { adjoint, slope: Value::number(1.0) }
    }

    fn record(&mut self, target: Target, node: Id, factor: f64) {
        if factor != 0.0 {
            self.derivatives.push(Derivative { target, node, factor });
        }
    }

    fn pass_on(&mut self, id: Id, mut share: Share) {
        if self.builder.graph.facts(id).space == Space::Uniform {
            let integrand = self.product(&share);
            share = Share { adjoint: self.builder.mean(&integrand), slope: Value::number(1.0) };
        }
        match self.builder.graph[id].clone() {
            Node::Parameter(index) => {
                let (factor, node) = self.builder.numbered(&share.adjoint);
                self.record(Target::Number(index), node, factor);
            }
            Node::Mean(operand) | Node::Broadcast(operand) | Node::Transform(operand) => {
                self.push(operand, share.adjoint, share.slope);
            }
            Node::Inner(a, b) | Node::Product(a, b) => {
                self.push_through(a, &share, &self.builder.value_of(b));
                self.push_through(b, &share, &self.builder.value_of(a));
            }
            Node::Line(source) => {
                let cotangent = self.product(&share);
                let modes = self.transformed(&cotangent, source);
                self.push(source, modes, Value::number(1.0));
            }
            Node::Filtered(multiplier, source) => self.filtered(multiplier, source, &share),
            Node::Combination(terms) => self.combination(&terms, &share),
            Node::Sum(terms) => self.sum(&terms, &share),
            Node::Curve(lookup) => {
                let weight = self.product(&share);
                let (factor, weight) = self.builder.on_grid(&weight);
                let scatter = self.builder.graph.add(Node::Scatter(lookup, weight));
                self.record(Target::Curve(lookup.curve), scatter, factor);
                let slope = self.builder.graph.add(Node::Slope(lookup));
                self.push_through(
                    lookup.argument,
                    &share,
                    &self.builder.value_of(slope).times(lookup.scale.0),
                );
            }
            Node::Unary(function, operand) => {
                let slope = unary_slope(self.builder, function, operand, id);
                self.push_through(operand, &share, &slope);
            }
            Node::Binary(function, a, b) => {
                let [for_a, for_b] = binary_slopes(self.builder, function, [a, b], id);
                self.push_through(a, &share, &for_a);
                self.push_through(b, &share, &for_b);
            }
            Node::Component(network, output) => {
                let cotangent = self.product(&share);
                self.outputs.insert((network, output), cotangent);
                self.pending.entry(network).or_default();
            }
            Node::Network(index, inputs) => self.network(id, index, &inputs),
            Node::Pullback(..)
            | Node::Weights(_)
            | Node::Number(_)
            | Node::State(_)
            | Node::Cotangent(_)
            | Node::Topography
            | Node::Slope(_)
            | Node::Correlation(..)
            | Node::Scatter(..) => {}
        }
    }

    /// The outputs after the last that has a cotangent are left out.
    fn network(&mut self, id: Id, index: usize, inputs: &[Id]) {
        let known = self.outputs.range((id, 0)..(id + 1, 0)).rfind(|(_, cotangent)| !cotangent.0.is_empty());
        let Some((&(_, last), _)) = known else { return };
        let cotangents = (0..=last).map(|output| {
            self.builder.whole_on_grid(&self.outputs.remove(&(id, output)).unwrap_or_default())
        });
        let operands = inputs.iter().copied().chain(cotangents).collect();
        let pullback = self.builder.graph.add(Node::Pullback(index, operands));
        let weights = self.builder.graph.add(Node::Weights(pullback));
        self.record(Target::Network(index), weights, 1.0);
        for (place, &input) in inputs.iter().enumerate() {
            let cotangent = self.builder.graph.add(Node::Component(pullback, place));
            self.push(input, self.builder.value_of(cotangent), Value::number(1.0));
        }
    }

    /// A `cotangent` on the modes that a `source` can have, with one transform for each round's products.
    fn transformed(&mut self, cotangent: &Value, source: Id) -> Value {
        let (mut rounds, mut summed) = (BTreeMap::<usize, Vec<(Scale, Id)>>::new(), Value::default());
        for (&atom, &scale) in &cotangent.0 {
            let graph = &self.builder.graph;
            match atom {
                Atom::Grid(node) if !matches!(graph[node], Node::Line(_)) => {
                    let round = graph.facts(node).ready.max(graph.facts(scale.uniform).ready | 1);
                    rounds
                        .entry(if self.builder.merges_rounds { 0 } else { round })
                        .or_default()
                        .push((scale, node));
                }
                _ => drop(summed.0.insert(atom, scale)),
            }
        }
        for terms in rounds.into_values() {
            let (scale, node) = self.builder.grid_sum(terms);
            self.builder.add_atom(&mut summed, Atom::Grid(node), scale);
        }
        self.builder.apply(self.builder.identity_on(source), &summed)
    }

    fn filtered(&mut self, multiplier: Multiplier, source: Id, share: &Share) {
        let cotangent = self.product(share);
        let cotangent = self.builder.apply(self.builder.identity_on(source), &cotangent);
        let passed = self.builder.filtered(multiplier, &cotangent);
        self.push(source, passed, Value::number(1.0));
        if let (Multiplier::Kernel(index), false) = (multiplier, cotangent.0.is_empty()) {
            let (scale, mut modes) = self.builder.factored_modes(&cotangent);
            if scale.uniform != Graph::ONE {
                let whole = self.builder.scaled(&self.builder.of_modes(modes), Scale::of(scale.uniform));
                modes = self.builder.whole_modes(&whole);
            }
            let correlation = self.builder.graph.add(Node::Correlation(source, modes));
            self.record(Target::Kernel(index), correlation, scale.number);
        }
    }

    fn combination(&mut self, terms: &[Term], share: &Share) {
        let cotangent = self.product(share);
        let mut multiplied = BTreeMap::<Id, Value>::new();
        for term in terms {
            let scale = self.builder.scale_of(term.coefficient);
            for &(monomial, Exact(factor)) in &term.symbol.0 {
                let transposed = self.builder.apply(monomial, &cotangent);
                let sign = if monomial.is_odd() { -1.0 } else { 1.0 };
                let transposed = self.builder.scaled(&transposed, scale.times(sign * factor));
                self.push(term.source, transposed, Value::number(1.0));
                let atom = Atom::Modes(term.source, monomial);
                self.builder.add_atom(
                    multiplied.entry(scale.uniform).or_default(),
                    atom,
                    Scale::number(scale.number * factor),
                );
            }
        }
        // These terms' transforms exist, so the means follow from Parseval's identity.
        let cotangent = self.builder.apply(Monomial::IDENTITY, &cotangent);
        for (uniform, value) in multiplied {
            self.push(uniform, cotangent.clone(), value);
        }
    }

    fn sum(&mut self, terms: &[(Id, Id)], share: &Share) {
        let mut multiplied = BTreeMap::<Id, Value>::new();
        for &(coefficient, operand) in terms {
            self.push_through(operand, share, &self.builder.value_of(coefficient));
            let scale = self.builder.scale_of(coefficient);
            if scale.uniform != Graph::ONE {
                let part = self.builder.value_of(operand).times(scale.number);
                let sum = self.builder.add(part, multiplied.entry(scale.uniform).or_default());
                multiplied.insert(scale.uniform, sum);
            }
        }
        for (uniform, value) in multiplied {
            self.push_through(uniform, share, &value);
        }
    }
}

/// f′(x), for the nodes of x and of y = f(x).
fn unary_slope(builder: &mut Builder, function: Unary, operand: Id, result: Id) -> Value {
    let (x, y) = (builder.value_of(operand), builder.value_of(result));
    // 1 + sign · z²
    let mut one_plus = |sign: f64, z: &Value| {
        let square = builder.multiply(z, z);
        builder.add(Value::number(1.0), &square.times(sign))
    };
    match function {
        Unary::Tan => one_plus(1.0, &y),
        Unary::Tanh => one_plus(-1.0, &y),
        Unary::Atan => {
            let sum = one_plus(1.0, &x);
            builder.unary(Unary::Reciprocal, &sum)
        }
        Unary::Asin | Unary::Acos => {
            let difference = one_plus(-1.0, &x);
            let root = builder.unary(Unary::Sqrt, &difference);
            builder.unary(Unary::ReciprocalOrZero, &root).times(if function == Unary::Asin {
                1.0
            } else {
                -1.0
            })
        }
        Unary::Sin => builder.unary(Unary::Cos, &x),
        Unary::Cos => builder.unary(Unary::Sin, &x).times(-1.0),
        Unary::Sinh => builder.unary(Unary::Cosh, &x),
        Unary::Cosh => builder.unary(Unary::Sinh, &x),
        Unary::Exp => y,
        Unary::Log => builder.unary(Unary::Reciprocal, &x),
        Unary::Log10 => builder.unary(Unary::Reciprocal, &x).times(std::f64::consts::LOG10_E),
        Unary::Sqrt => builder.unary(Unary::ReciprocalOrZero, &y).times(0.5),
        Unary::Abs => builder.unary(Unary::Sign, &x),
        Unary::Reciprocal | Unary::ReciprocalOrZero => builder.multiply(&y, &y).times(-1.0),
        Unary::Floor | Unary::Sign | Unary::Step => Value::default(),
    }
}

/// ∂f/∂a and ∂f/∂b, for the nodes of the operands and of the result. A tie goes to the first operand.
fn binary_slopes(builder: &mut Builder, function: Binary, operands: [Id; 2], result: Id) -> [Value; 2] {
    let [a, b] = operands.map(|node| match builder.graph[node] {
        Node::Broadcast(uniform) => builder.value_of(uniform),
        _ => builder.value_of(node),
    });
    match function {
        Binary::Min | Binary::Max => {
            let excess =
                builder.add(a, &b.times(-1.0)).times(if function == Binary::Max { 1.0 } else { -1.0 });
            let is_first = builder.unary(Unary::Step, &excess);
            let is_second = builder.add(Value::number(1.0), &is_first.times(-1.0));
            [is_first, is_second]
        }
        Binary::Atan2 => {
            let [first, second] = [&a, &b].map(|value| builder.multiply(value, value));
            let squared = builder.add(first, &second);
            let inverse = builder.unary(Unary::ReciprocalOrZero, &squared);
            [builder.multiply(&b, &inverse), builder.multiply(&a, &inverse).times(-1.0)]
        }
        // b aᵇ/a, and aᵇ ln|a|. Both are zero at a = 0.
        Binary::Power => {
            let power = builder.value_of(result);
            let inverse = builder.unary(Unary::ReciprocalOrZero, &a);
            let lowered = builder.multiply(&power, &inverse);
            let size = builder.unary(Unary::Abs, &a);
            let is_zero = builder.unary(Unary::Step, &size.times(-1.0));
            let positive = builder.add(size, &is_zero);
            let logarithm = builder.unary(Unary::Log, &positive);
            [builder.multiply(&b, &lowered), builder.multiply(&power, &logarithm)]
        }
    }
}
