//! Chooses the instructions for a round. Their cost is mostly loads and stores, so each takes in as much as it can.

use std::collections::HashMap;

use tangentflow_formula::{Graph, Id, Lookup, Node, Round, Schedule, Unary};

use super::instructions::{Instruction, Operation, PRODUCTS, SINGLES, Value};
use super::vectors::join_components;

/// What the adjoints share, and then what each does. Adds the round's `Mean` nodes to the `sums`.
pub fn select(schedule: &Schedule, round: &Round, sums: &mut Vec<Id>) -> [Vec<Instruction<Value>>; 2] {
    let mut selector = Selector {
        schedule,
        round,
        lookups: HashMap::new(),
        values: schedule.graph.size(),
        lists: Default::default(),
    };
    round.nodes.iter().for_each(|&id| selector.select(id, sums));
    std::mem::take(&mut selector.lists).map(|mut list| {
        join_components(&mut list);
        selector.shortened(list)
    })
}

struct Selector<'a> {
    schedule: &'a Schedule,
    round: &'a Round,
    /// The values that make up each lookup.
    lookups: HashMap<Lookup, [Value; 6]>,
    values: usize,
    lists: [Vec<Instruction<Value>>; 2],
}

fn sum(
    result: Value,
    constant: Option<Id>,
    products: &[(Id, [Value; 2])],
    singles: &[(Id, Value)],
) -> Instruction<Value> {
    let coefficients = products.iter().map(|term| term.0).chain(singles.iter().map(|term| term.0)).collect();
    let operands = products.iter().flat_map(|term| term.1).chain(singles.iter().map(|term| term.1)).collect();
    Instruction {
        operation: Operation::Sum { constant, products: products.len(), coefficients },
        operands,
        results: vec![result],
    }
}

impl Selector<'_> {
    fn fresh(&mut self) -> Value {
        self.values += 1;
        self.values - 1
    }

    fn push(&mut self, like: Id, operation: Operation, operands: Vec<Value>, results: Vec<Value>) {
        self.lists[usize::from(self.schedule.is_adjoint(like))].push(Instruction {
            operation,
            operands,
            results,
        });
    }

    /// The factors of a product that only sums, means and scatters read, and that therefore needs no instruction.
    fn inlined(&self, id: Id) -> Option<[Id; 2]> {
        let Node::Product(a, b) = self.schedule.graph[id] else { return None };
        let takes_factors = |user: &Node| {
            matches!(user, Node::Sum(_) | Node::Mean(_))
                || matches!(user, Node::Scatter(lookup, _) if lookup.argument != id)
        };
        self.users(id).all(takes_factors).then_some([a, b])
    }

    fn factors(&self, id: Id) -> Vec<Value> {
        self.inlined(id).map_or(vec![id], Vec::from)
    }

    /// The terms of a sum of which only the mean is wanted.
    fn averaged(&self, id: Id) -> Option<Vec<(Id, Id)>> {
        let Node::Sum(ref terms) = self.schedule.graph[id] else { return None };
        let is_plain = terms.iter().all(|&(_, operand)| operand != Graph::ONE);
        (is_plain && self.users(id).all(|user| matches!(user, Node::Mean(_)))).then(|| terms.clone())
    }

    fn sum(&mut self, id: Id, constant: Option<Id>, products: &[(Id, [Value; 2])], singles: &[(Id, Value)]) {
        self.lists[usize::from(self.schedule.is_adjoint(id))].push(sum(id, constant, products, singles));
    }

    /// Cuts the sums of a `list` into those that one loop can do.
    fn shortened(&mut self, list: Vec<Instruction<Value>>) -> Vec<Instruction<Value>> {
        let mut short = Vec::new();
        for Instruction { operation, operands, results } in list {
            let Operation::Sum { mut constant, products, coefficients } = operation else {
                short.push(Instruction { operation, operands, results });
                continue;
            };
            let mut singles: Vec<_> = coefficients[products..]
                .iter()
                .copied()
                .zip(operands[2 * products..].iter().copied())
                .collect();
            let mut products: Vec<_> = coefficients[..products]
                .iter()
                .copied()
                .zip(operands.as_chunks().0.iter().copied())
                .collect();
            loop {
                let own_products: Vec<_> = products.drain(..products.len().min(PRODUCTS)).collect();
                let own_singles: Vec<_> = singles.drain(..singles.len().min(SINGLES)).collect();
                let is_last = products.is_empty() && singles.is_empty();
                let result = if is_last { results[0] } else { self.fresh() };
                short.push(sum(result, constant.take(), &own_products, &own_singles));
                if is_last {
                    break;
                }
                singles.insert(0, (Graph::ONE, result));
            }
        }
        short
    }

    fn find(&self, node: Node) -> Option<Id> {
        self.round.nodes.iter().copied().find(|&id| self.schedule.graph[id] == node)
    }

    fn users(&self, id: Id) -> impl Iterator<Item = &Node> {
        let nodes =
            self.round.nodes.iter().chain(&self.round.outputs).map(|&user| &self.schedule.graph[user]);
        nodes.filter(move |user| user.operands().contains(&id))
    }

    /// The results of a network or its transpose, up to the last that is used.
    fn components(&mut self, id: Id) -> Vec<Value> {
        let places = self
            .users(id)
            .filter_map(|user| if let Node::Component(_, place) = user { Some(place + 1) } else { None });
        (0..places.max().unwrap_or(0))
            .map(|place| self.find(Node::Component(id, place)).unwrap_or_else(|| self.fresh()))
            .collect()
    }

    /// The first lookup of an `argument`, which also takes its root.
    fn lookup_of(&self, argument: Id) -> Option<Lookup> {
        self.users(argument).find_map(|user| match *user {
            Node::Curve(lookup) | Node::Slope(lookup) => Some(lookup),
            _ => None,
        })
    }

    /// The nodes that a `lookup` gives, in the order of its results.
    fn given_by(&self, lookup: Lookup) -> [Option<Id>; 6] {
        let slope = self.find(Node::Slope(lookup));
        let root = self
            .find(Node::Unary(Unary::Sqrt, lookup.argument))
            .filter(|_| self.lookup_of(lookup.argument) == Some(lookup));
        let reciprocal =
            slope.and(root).and_then(|root| self.find(Node::Unary(Unary::ReciprocalOrZero, root)));
        [None, None, self.find(Node::Curve(lookup)), root, slope, reciprocal]
    }

    fn lookup(&mut self, lookup: Lookup) -> [Value; 6] {
        if let Some(&values) = self.lookups.get(&lookup) {
            return values;
        }
        let given = self.given_by(lookup);
        let values = given.map(|known| known.unwrap_or_else(|| self.fresh()));
        let results = values[..if given[4].is_some() { 6 } else { 4 }].to_vec();
        self.push(lookup.argument, Operation::LookUp(lookup), vec![lookup.argument], results);
        self.lookups.insert(lookup, values);
        values
    }

    /// The coefficient, the operand and the constant of c·x + k, if only a product that is computed reads that.
    fn affine(&self, id: Id) -> Option<[Id; 3]> {
        let Node::Sum(ref terms) = self.schedule.graph[id] else { return None };
        let (&[(coefficient, operand), (constant, Graph::ONE)], [user]) =
            (&terms[..], &self.users(id).collect::<Vec<&Node>>()[..])
        else {
            return None;
        };
        let Node::Product(a, b) = **user else { return None };
        let is_lone = !matches!(self.schedule.graph[if a == id { b } else { a }], Node::Sum(_));
        let is_computed = self.find((*user).clone()).is_some_and(|product| self.inlined(product).is_none());
        (is_lone && is_computed && self.inlined(operand).is_none()).then_some([
            coefficient,
            operand,
            constant,
        ])
    }

    fn select(&mut self, id: Id, sums: &mut Vec<Id>) {
        match self.schedule.graph[id] {
            Node::Broadcast(uniform) => self.sum(id, Some(uniform), &[], &[]),
            Node::Product(..) if self.inlined(id).is_some() => {}
            Node::Product(a, b) => {
                match [(a, b), (b, a)].into_iter().find_map(|(a, b)| Some((a, self.affine(b)?))) {
                    Some((a, [coefficient, operand, constant])) => {
                        self.sum(id, None, &[(coefficient, [a, operand])], &[(constant, a)])
                    }
                    None => self.sum(id, None, &[(Graph::ONE, [a, b])], &[]),
                }
            }
            Node::Sum(_) if self.affine(id).is_some() || self.averaged(id).is_some() => {}
            Node::Sum(ref terms) => {
                let (mut constant, mut products, mut singles) = (None, Vec::new(), Vec::new());
                for &(coefficient, operand) in terms {
                    match self.inlined(operand) {
                        _ if operand == Graph::ONE => constant = Some(coefficient),
                        Some(factors) => products.push((coefficient, factors)),
                        None => singles.push((coefficient, operand)),
                    }
                }
                self.sum(id, constant, &products, &singles);
            }
            Node::Unary(..) if self.lookups.values().any(|values| values.contains(&id)) => {}
            Node::Unary(Unary::Sqrt, a) if self.lookup_of(a).is_some() => {
                self.lookup_of(a).into_iter().for_each(|lookup| _ = self.lookup(lookup))
            }
            Node::Unary(function, a) => self.push(id, Operation::Unary(function), vec![a], vec![id]),
            Node::Binary(function, a, b) => self.push(id, Operation::Binary(function), vec![a, b], vec![id]),
            Node::Curve(lookup) | Node::Slope(lookup) => drop(self.lookup(lookup)),
            Node::Scatter(lookup, weight) => {
                let [cells, fractions, ..] = self.lookup(lookup);
                self.push(
                    id,
                    Operation::Scatter(self.schedule.sink_of(id)),
                    [cells, fractions].into_iter().chain(self.factors(weight)).collect(),
                    Vec::new(),
                );
            }
            Node::Network(index, ref inputs) => {
                let results = self.components(id);
                self.push(id, Operation::Network(index), inputs.clone(), results);
            }
            Node::Pullback(index, ref operands) => {
                let derivative = self.find(Node::Weights(id)).map(|sink| self.schedule.sink_of(sink));
                let results = self.components(id);
                self.push(id, Operation::Pullback(index, derivative), operands.clone(), results);
            }
            Node::Component(..) | Node::Weights(_) => {}
            Node::Mean(operand) => {
                sums.push(id);
                for (coefficient, term) in self.averaged(operand).unwrap_or(vec![(Graph::ONE, operand)]) {
                    self.push(
                        id,
                        Operation::Total(sums.len() - 1, coefficient),
                        self.factors(term),
                        Vec::new(),
                    );
                }
            }
            _ => unreachable!("a round holds only pointwise nodes"),
        }
    }
}
