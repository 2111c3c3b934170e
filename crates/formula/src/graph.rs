//! One evaluation of the equation, as nodes that each follow their operands. Equal nodes are shared.
//!
//! Time is counted in passes: the even ones work on modes, and the odd ones on the grid.

use std::collections::HashMap;

use crate::functions::{Binary, Unary};
use crate::symbol::{Exact, Symbol, UNLIMITED};

/// A node's place in its graph.
pub type Id = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    /// One number for the whole box.
    Uniform,
    Grid,
    Modes,
    /// It adds to a derivative, and has no value.
    Sink,
}

/// A real and even symbol that is given as a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Multiplier {
    Kernel(usize),
    /// exp(−a m²), for this a.
    Gaussian(Exact),
    /// m² / (m² + λ), for this λ.
    Screening(Exact),
}

/// coefficient · symbol · source, where the coefficient is uniform.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Term {
    pub source: Id,
    pub symbol: Symbol,
    pub coefficient: Id,
}

/// The place σ = scale · argument + offset in a curve's table, which covers [0, 1].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Lookup {
    pub curve: usize,
    pub argument: Id,
    pub scale: Exact,
    pub offset: Exact,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Number(Exact),
    Parameter(usize),
    /// Of a value on the grid.
    Mean(Id),
    /// The mean of the product of two sets of modes, by Parseval's identity.
    Inner(Id, Id),

    /// q in a layer.
    State(usize),
    /// What the transpose acts on there.
    Cotangent(usize),
    Topography,
    /// The modes of a value on the grid. Only a `Combination` reads them.
    Transform(Id),
    Filtered(Multiplier, Id),
    /// Its widest term comes first.
    Combination(Vec<Term>),

    /// Modes, taken to the grid.
    Line(Id),
    Broadcast(Id),
    Curve(Lookup),
    /// With respect to σ.
    Slope(Lookup),

    /// These four are uniform or on the grid, as their operands are. A sum holds pairs of a uniform
    /// coefficient and an operand, which is [`Graph::ONE`] for a constant.
    Sum(Vec<(Id, Id)>),
    Product(Id, Id),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),

    /// All the outputs of the network with this number. Only a `Component` reads them.
    Network(usize, Vec<Id>),
    /// Takes a network's inputs and then its outputs' cotangents, and gives its inputs' cotangents likewise.
    Pullback(usize, Vec<Id>),
    Component(Id, usize),

    /// Adds a `Pullback`'s share to the derivative with respect to the weights.
    Weights(Id),
    /// Adds Re(a* b) to each mode's entry of a table.
    Correlation(Id, Id),
    /// Adds a weight to the cells of a curve's table.
    Scatter(Lookup, Id),
}

/// What follows from a node's operands.
#[derive(Clone, Copy, Debug)]
pub struct Facts {
    pub space: Space,
    /// Whether each adjoint has its own.
    pub is_adjoint: bool,
    /// It has no modes beyond this radius.
    pub band: usize,
    /// The first pass that can use it.
    pub ready: usize,
}

#[derive(Clone, Debug)]
pub struct Graph {
    nodes: Vec<(Node, Facts)>,
    known: HashMap<Node, Id>,
    cutoff: usize,
    /// The operands of all the nodes, with which the compiler's work grows.
    pub(crate) edges: usize,
}

impl Node {
    /// Whether it holds modes that the stepper supplies.
    pub fn is_given(&self) -> bool {
        matches!(self, Self::State(_) | Self::Cotangent(_) | Self::Topography)
    }

    pub fn operands(&self) -> Vec<Id> {
        match *self {
            Self::Number(_) | Self::Parameter(_) | Self::State(_) | Self::Cotangent(_) | Self::Topography => {
                Vec::new()
            }
            Self::Mean(a)
            | Self::Transform(a)
            | Self::Filtered(_, a)
            | Self::Line(a)
            | Self::Broadcast(a)
            | Self::Component(a, _)
            | Self::Weights(a)
            | Self::Unary(_, a) => vec![a],
            Self::Curve(lookup) | Self::Slope(lookup) => vec![lookup.argument],
            Self::Inner(a, b) | Self::Product(a, b) | Self::Binary(_, a, b) | Self::Correlation(a, b) => {
                vec![a, b]
            }
            Self::Scatter(lookup, weight) => vec![lookup.argument, weight],
            Self::Network(_, ref operands) | Self::Pullback(_, ref operands) => operands.clone(),
            Self::Combination(ref terms) => {
                terms.iter().flat_map(|term| [term.source, term.coefficient]).collect()
            }
            Self::Sum(ref terms) => {
                terms.iter().flat_map(|&(coefficient, operand)| [coefficient, operand]).collect()
            }
        }
    }
}

impl Graph {
    pub const ONE: Id = 0;

    pub(crate) fn new(cutoff: usize) -> Self {
        let mut graph = Self { nodes: Vec::new(), known: HashMap::new(), cutoff, edges: 0 };
        graph.number(1.0);
        graph
    }

    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().map(|(node, _)| node)
    }

    pub fn facts(&self, id: Id) -> Facts {
        self.nodes[id].1
    }

    pub(crate) fn number(&mut self, value: f64) -> Id {
        self.add(Node::Number(Exact(value)))
    }

    pub(crate) fn add(&mut self, node: Node) -> Id {
        if let Some(&id) = self.known.get(&node) {
            return id;
        }
        self.known.insert(node.clone(), self.nodes.len());
        self.edges += node.operands().len();
        let facts = self.derive_facts(&node);
        self.nodes.push((node, facts));
        self.nodes.len() - 1
    }

    fn derive_facts(&self, node: &Node) -> Facts {
        let operands: Vec<Facts> = node.operands().into_iter().map(|id| self.facts(id)).collect();
        let latest = operands.iter().map(|facts| facts.ready).max().unwrap_or(0);
        let (for_modes, for_grid) = (latest.next_multiple_of(2), latest | 1);
        let (space, ready) = match node {
            Node::Number(_) | Node::Parameter(_) => (Space::Uniform, 0),
            Node::Mean(_) | Node::Inner(..) => (Space::Uniform, latest + 1),
            Node::State(_)
            | Node::Cotangent(_)
            | Node::Topography
            | Node::Transform(_)
            | Node::Filtered(..)
            | Node::Combination(_) => (Space::Modes, for_modes),
            Node::Line(_) | Node::Broadcast(_) => (Space::Grid, for_grid),
            Node::Correlation(..) | Node::Scatter(..) | Node::Weights(_) => (Space::Sink, latest + 1),
            _ if operands.iter().any(|facts| facts.space == Space::Grid) => (Space::Grid, for_grid),
            _ => (Space::Uniform, latest),
        };
        let widest = operands.iter().map(|facts| facts.band).max().unwrap_or(0);
        // Aliasing only moves a mode inwards, so a product's band is still the sum of its factors'.
        let band = match node {
            _ if space == Space::Uniform => 0,
            _ if node.is_given() => self.cutoff,
            Node::Combination(terms) => terms.first().map_or(1, |term| term.symbol.radius()),
            Node::Product(..) => (operands[0].band + operands[1].band).min(UNLIMITED),
            Node::Unary(..) | Node::Binary(..) | Node::Curve(_) | Node::Slope(_) | Node::Component(..) => {
                UNLIMITED
            }
            _ => widest.max(1),
        };
        let is_adjoint = matches!(node, Node::Cotangent(_)) || operands.iter().any(|facts| facts.is_adjoint);
        Facts { space, is_adjoint, band, ready }
    }

    /// The value of a uniform node that is no sum over the box, from those of its operands.
    pub fn evaluate(&self, id: Id, values: &[f64], parameters: &[f64]) -> f64 {
        match self[id] {
            Node::Number(Exact(value)) => value,
            Node::Parameter(index) => parameters[index],
            Node::Sum(ref terms) => {
                terms.iter().map(|&(coefficient, operand)| values[coefficient] * values[operand]).sum()
            }
            Node::Product(a, b) => values[a] * values[b],
            Node::Unary(function, a) => function.apply(values[a]),
            Node::Binary(function, a, b) => function.apply(values[a], values[b]),
            _ => values[id],
        }
    }
}

impl std::ops::Index<Id> for Graph {
    type Output = Node;
    fn index(&self, id: Id) -> &Node {
        &self.nodes[id].0
    }
}
