//! A value while a formula is being read: a sum that has not yet been given a node.
//!
//! Sums and Fourier operators stay in this form until something nonlinear needs them. So chains of operators
//! fold into one symbol, and adding happens before transforming. Constant factors stay outside the nodes, which
//! therefore hold numbers of the same size in any units.

use std::collections::{BTreeMap, BTreeSet};

use crate::graph::{Graph, Id, Node};
use crate::symbol::{Exact, Monomial};

/// A sum that cancels to this share of its parts is zero.
const CANCELLED: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Atom {
    Grid(Id),
    Modes(Id, Monomial),
    One,
}

/// A number, times a uniform node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub number: f64,
    pub uniform: Id,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Value(pub BTreeMap<Atom, Scale>);

/// Makes the nodes of values.
#[derive(Clone)]
pub struct Builder {
    pub graph: Graph,
    /// The transforms that are made in any case, so that adding them on the grid would save nothing.
    pub committed: BTreeSet<Id>,
    /// Whether a product waits for a later round, to share a transform with that round's.
    pub merges_rounds: bool,
}

impl Scale {
    pub const ONE: Self = Self::number(1.0);

    pub const fn number(number: f64) -> Self {
        Self { number, uniform: Graph::ONE }
    }

    pub fn of(uniform: Id) -> Self {
        Self { number: 1.0, uniform }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { number: factor * self.number, ..self }
    }
}

impl Value {
    pub fn of(atom: Atom, scale: Scale) -> Self {
        Self((scale.number != 0.0).then_some((atom, scale)).into_iter().collect())
    }

    pub fn number(number: f64) -> Self {
        Self::of(Atom::One, Scale::number(number))
    }

    pub fn times(&self, factor: f64) -> Self {
        let terms = self.0.iter().map(|(&atom, scale)| (atom, scale.times(factor)));
        Self(terms.filter(|(_, scale)| scale.number != 0.0).collect())
    }

    pub fn as_uniform(&self) -> Option<Scale> {
        let is_uniform = self.0.keys().all(|atom| *atom == Atom::One);
        is_uniform.then(|| self.0.get(&Atom::One).copied().unwrap_or(Scale::number(0.0)))
    }

    pub fn as_number(&self) -> Option<f64> {
        self.as_uniform().filter(|scale| scale.uniform == Graph::ONE).map(|scale| scale.number)
    }
}

impl Builder {
    pub fn new(cutoff: usize) -> Self {
        Self { graph: Graph::new(cutoff), committed: BTreeSet::new(), merges_rounds: false }
    }

    /// The node that holds a `scale` whole.
    pub fn coefficient(&mut self, scale: Scale) -> Id {
        let number = self.graph.number(scale.number);
        match (number, scale.uniform) {
            (Graph::ONE, only) | (only, Graph::ONE) => only,
            (number, uniform) => self.graph.add(Node::Product(number, uniform)),
        }
    }

    /// The reverse of [`Self::coefficient`].
    pub fn scale_of(&self, id: Id) -> Scale {
        match self.graph[id] {
            Node::Number(Exact(number)) => Scale::number(number),
            Node::Product(first, uniform) => match self.graph[first] {
                Node::Number(Exact(number)) => Scale { number, uniform },
                _ => Scale::of(id),
            },
            _ => Scale::of(id),
        }
    }

    pub fn multiply_scales(&mut self, a: Scale, b: Scale) -> Scale {
        let uniform = match (a.uniform.min(b.uniform), a.uniform.max(b.uniform)) {
            (Graph::ONE, only) => only,
            (first, second) => self.graph.add(Node::Product(first, second)),
        };
        Scale { number: a.number * b.number, uniform }
    }

    fn add_scales(&mut self, a: Scale, b: Scale) -> Scale {
        if a.uniform == b.uniform {
            let sum = a.number + b.number;
            return Scale { number: if sum.abs() < CANCELLED * a.number.abs() { 0.0 } else { sum }, ..a };
        }
        let (a, b) = if a.uniform < b.uniform { (a, b) } else { (b, a) };
        let ratio = self.graph.number(b.number / a.number);
        Scale {
            number: a.number,
            uniform: self.graph.add(Node::Sum(vec![(Graph::ONE, a.uniform), (ratio, b.uniform)])),
        }
    }

    pub fn add_atom(&mut self, sum: &mut Value, atom: Atom, scale: Scale) {
        let total = sum.0.remove(&atom).map_or(scale, |earlier| self.add_scales(earlier, scale));
        if total.number != 0.0 {
            sum.0.insert(atom, total);
        }
    }

    pub fn add(&mut self, mut sum: Value, more: &Value) -> Value {
        more.0.iter().for_each(|(&atom, &scale)| self.add_atom(&mut sum, atom, scale));
        sum
    }

    pub fn scaled(&mut self, value: &Value, factor: Scale) -> Value {
        let terms = value.0.iter().map(|(&atom, &scale)| (atom, self.multiply_scales(scale, factor)));
        Value(terms.filter(|(_, scale)| scale.number != 0.0).collect())
    }
}

/// What to take out of a sum with these `scales`: a uniform node that all share, and the number of a term that
/// then has nothing else.
pub fn common_factor(scales: &[Scale]) -> Scale {
    match scales.first() {
        Some(&first) if scales.iter().all(|scale| scale.uniform == first.uniform) => first,
        _ => scales.iter().copied().find(|scale| scale.uniform == Graph::ONE).unwrap_or(Scale::ONE),
    }
}

/// A `scale` without the [`common_factor`] of its sum.
pub fn without(scale: Scale, common: Scale) -> Scale {
    let uniform = if scale.uniform == common.uniform { Graph::ONE } else { scale.uniform };
    Scale { number: scale.number / common.number, uniform }
}

impl Builder {
    /// A sum of nodes on the grid, and perhaps of [`Graph::ONE`], as a factor and one node.
    pub fn grid_sum(&mut self, mut terms: Vec<(Scale, Id)>) -> (Scale, Id) {
        if let [only] = terms[..] {
            return only;
        }
        terms.sort_by_key(|&(_, node)| (node == Graph::ONE, node));
        let common = common_factor(&terms.iter().map(|term| term.0).collect::<Vec<Scale>>());
        let terms =
            terms.into_iter().map(|(scale, node)| (self.coefficient(without(scale, common)), node)).collect();
        (common, self.graph.add(Node::Sum(terms)))
    }
}
