//! The order in which a backend evaluates a graph: passes over the modes, with rounds on the grid between them.
//!
//! No value on the grid outlives its round. A later round that needs it computes it again, from lines that are
//! kept transformed along y.

use std::collections::BTreeSet;

use crate::graph::{Graph, Id, Multiplier, Node, Space};
use crate::transpose::Derivative;

/// The cost of one pointwise operation, in full transforms along one direction.
const POINTWISE_COST: f64 = 0.04;
/// There are usually several adjoints for each state.
const ADJOINT_WEIGHT: f64 = 2.0;

/// The work on the grid. In each list, what all the adjoints share comes first.
#[derive(Clone, Debug, Default)]
pub struct Round {
    /// `Line` nodes.
    pub inputs: Vec<Id>,
    /// Pointwise nodes, and the `Mean`, `Scatter` and `Weights` nodes that read them.
    pub nodes: Vec<Id>,
    /// `Transform` nodes.
    pub outputs: Vec<Id>,
}

#[derive(Clone, Debug)]
pub enum Pass {
    /// Nodes that hold or read modes, each right before its first use. A `Transform` is finished along y
    /// here, and a `Line` is begun. What all the adjoints share comes first.
    Modes(Vec<Id>),
    Grid(Round),
    /// Uniform nodes: the sums that the pass before has gathered, and what follows from them.
    Uniform(Vec<Id>),
}

#[derive(Clone, Debug)]
pub struct Schedule {
    pub graph: Graph,
    /// The first is over the modes, and so is the last, unless a uniform one follows it.
    pub passes: Vec<Pass>,
    /// The uniform nodes that depend on the parameters alone.
    pub constants: Vec<Id>,
    /// The tables that `Filtered` nodes read.
    pub multipliers: Vec<Multiplier>,
    /// For each layer. They end the last pass over the modes.
    pub rates: Vec<Id>,
    pub derivatives: Vec<Derivative>,
    /// For each node, the radius of the modes that it has and that are needed. Zero if it is not needed.
    reaches: Vec<usize>,
    grid: usize,
}

/// The radius within which each node is needed, from the `roots` back.
fn reaches(graph: &Graph, roots: &[Id], grid: usize) -> Vec<usize> {
    let corner = (2 * ((grid - 1) / 2).pow(2)).isqrt() + 1;
    let mut reaches = vec![0; graph.size()];
    roots.iter().for_each(|&root| reaches[root] = corner);
    for id in (0..graph.size()).rev() {
        if reaches[id] == 0 {
            continue;
        }
        let band = |id: Id| graph.facts(id).band;
        reaches[id] = match graph[id] {
            Node::Inner(a, b) | Node::Correlation(a, b) => corner.min(band(a)).min(band(b)),
            Node::Line(_) => corner.min(band(id)),
            _ if graph.facts(id).space == Space::Modes => reaches[id].min(band(id)),
            _ => corner,
        };
        let needs: Vec<(Id, usize)> = match &graph[id] {
            Node::Combination(terms) => terms
                .iter()
                .flat_map(|term| {
                    [(term.source, reaches[id].min(term.symbol.radius())), (term.coefficient, corner)]
                })
                .collect(),
            node => node.operands().into_iter().map(|operand| (operand, reaches[id])).collect(),
        };
        needs.into_iter().for_each(|(operand, reach)| reaches[operand] = reaches[operand].max(reach));
    }
    reaches
}

/// The `roots` and those of their operands that are `included`, each after its own. Other nodes are not entered.
fn in_order(graph: &Graph, roots: &[Id], is_included: impl Fn(Id) -> bool) -> Vec<Id> {
    let (mut order, mut seen) = (Vec::new(), BTreeSet::new());
    let mut stack: Vec<(Id, bool)> = roots.iter().rev().map(|&root| (root, false)).collect();
    while let Some((id, is_entered)) = stack.pop() {
        if is_entered {
            order.push(id);
        } else if seen.insert(id) {
            stack.push((id, true));
            let operands = graph[id].operands().into_iter().rev().filter(|&operand| is_included(operand));
            stack.extend(operands.map(|operand| (operand, false)));
        }
    }
    order.sort_by_key(|&id| graph.facts(id).is_adjoint);
    order
}

impl Schedule {
    pub(crate) fn new(graph: Graph, grid: usize, rates: Vec<Id>, derivatives: Vec<Derivative>) -> Self {
        let roots: Vec<Id> =
            derivatives.iter().map(|derivative| derivative.node).chain(rates.clone()).collect();
        let reaches = reaches(&graph, &roots, grid);
        let mut schedule = Self {
            graph,
            passes: Vec::new(),
            constants: Vec::new(),
            multipliers: Vec::new(),
            rates,
            derivatives,
            reaches,
            grid,
        };
        schedule.constants = schedule.needed(0, |_, space| space == Space::Uniform);
        for id in (0..schedule.graph.size()).filter(|&id| schedule.reaches[id] > 0) {
            match schedule.graph[id] {
                Node::Filtered(multiplier, _) if !schedule.multipliers.contains(&multiplier) => {
                    schedule.multipliers.push(multiplier)
                }
                _ => {}
            }
        }
        // A sum or a sink is ready one pass after the one that gathers it.
        let end = |&root: &Id| {
            schedule.graph.facts(root).ready.saturating_sub(usize::from(!schedule.rates.contains(&root)))
        };
        let last = roots.iter().map(end).max().unwrap_or(0).next_multiple_of(2).max(2);
        schedule.passes = schedule.passes_up_to(last);
        schedule
    }

    /// The nodes that are needed, that are `ready` in this pass, and that are `chosen`.
    fn needed(&self, ready: usize, chosen: impl Fn(&Node, Space) -> bool) -> Vec<Id> {
        let is_wanted = |&id: &Id| {
            let facts = self.graph.facts(id);
            self.reaches[id] > 0 && facts.ready == ready && chosen(&self.graph[id], facts.space)
        };
        (0..self.graph.size()).filter(is_wanted).collect()
    }

    fn round(&self, pass: usize) -> Round {
        let graph = &self.graph;
        let roots = self.needed(pass + 1, |node, _| {
            matches!(node, Node::Transform(_) | Node::Mean(_) | Node::Scatter(..) | Node::Weights(_))
        });
        let mut round = Round::default();
        for id in in_order(graph, &roots, |id| graph.facts(id).space == Space::Grid) {
            match graph[id] {
                Node::Line(_) => round.inputs.push(id),
                Node::Transform(_) => round.outputs.push(id),
                _ => round.nodes.push(id),
            }
        }
        round
    }

    fn passes_up_to(&self, last: usize) -> Vec<Pass> {
        let (mut passes, mut done) = (Vec::new(), BTreeSet::new());
        for pass in (0..=last).step_by(2) {
            let round = if pass < last { self.round(pass + 1) } else { Round::default() };
            // Sums come before lines, since a line is transformed where its modes were.
            let mut roots =
                self.needed(pass + 1, |node, _| matches!(node, Node::Inner(..) | Node::Correlation(..)));
            roots.extend(round.inputs.iter().filter(|line| !done.contains(*line)));
            roots.extend(self.rates.iter().filter(|_| pass == last));
            let is_due = |id: Id| {
                self.graph.facts(id).space == Space::Modes
                    && !done.contains(&id)
                    && !self.graph[id].is_given()
            };
            let nodes = in_order(&self.graph, &roots, is_due);
            done.extend(nodes.iter().copied());
            let uniform = |ready: usize| {
                let nodes = self.needed(ready, |_, space| space == Space::Uniform);
                (!nodes.is_empty()).then_some(Pass::Uniform(nodes))
            };
            passes.extend((!nodes.is_empty() || pass == 0).then_some(Pass::Modes(nodes)));
            passes.extend(uniform(pass + 1));
            passes.extend((round.nodes.len() + round.outputs.len() > 0).then_some(Pass::Grid(round)));
            passes.extend(uniform(pass + 2));
        }
        passes
    }

    pub fn reach(&self, id: Id) -> usize {
        self.reaches[id]
    }

    /// The largest |k_x| and |k_y| within a `reach`.
    pub fn extent(&self, reach: usize) -> usize {
        reach.min((self.grid - 1) / 2)
    }

    /// The widest reach of any node that holds modes.
    pub fn widest(&self) -> usize {
        let has_modes = |&id: &Id| self.graph.facts(id).space == Space::Modes;
        (0..self.graph.size()).filter(has_modes).map(|id| self.reaches[id]).max().unwrap_or(1)
    }

    pub fn is_adjoint(&self, id: Id) -> bool {
        self.graph.facts(id).is_adjoint
    }

    /// The first of the derivatives that a `node` serves. It gathers for all of them.
    pub fn sink_of(&self, node: Id) -> usize {
        self.derivatives.iter().take_while(|derivative| derivative.node != node).count()
    }

    pub fn rounds(&self) -> impl Iterator<Item = &Round> {
        self.passes.iter().filter_map(|pass| if let Pass::Grid(round) = pass { Some(round) } else { None })
    }

    /// The real fields that are transformed in a stage, with one adjoint.
    pub fn transforms(&self) -> usize {
        self.rounds().map(|round| round.inputs.len() + round.outputs.len()).sum()
    }

    /// A table with an entry for each node, in which the constants have their values.
    pub fn constant_values(&self, parameters: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.graph.size()];
        for &id in &self.constants {
            values[id] = self.graph.evaluate(id, &values, parameters);
        }
        values
    }

    /// About the time of a stage, in transforms of the whole grid along one direction. Along x two real rows share one.
    pub fn cost(&self) -> f64 {
        let weight = |&id: &Id| if self.is_adjoint(id) { ADJOINT_WEIGHT } else { 1.0 };
        let of_pass = |pass: &Pass| match pass {
            Pass::Modes(nodes) => {
                let of_node = |id: &Id| {
                    let columns = self.extent(self.reaches[*id]) as f64 / self.grid as f64;
                    weight(id)
                        * columns
                        * if matches!(self.graph[*id], Node::Line(_) | Node::Transform(_)) {
                            1.0
                        } else {
                            0.1
                        }
                };
                nodes.iter().map(of_node).sum()
            }
            Pass::Grid(round) => {
                0.5 * round.inputs.iter().chain(&round.outputs).map(weight).sum::<f64>()
                    + POINTWISE_COST * round.nodes.iter().map(weight).sum::<f64>()
            }
            Pass::Uniform(_) => 0.0,
        };
        self.passes.iter().map(of_pass).sum()
    }
}
