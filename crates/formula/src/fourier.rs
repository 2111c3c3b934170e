//! Linear operators on values, and the nodes that hold their modes.

use std::collections::BTreeMap;

use crate::graph::{Graph, Id, Multiplier, Node, Term};
use crate::symbol::{Exact, Monomial, Symbol};
use crate::value::{Atom, Builder, Scale, Value, common_factor, without};

/// Monomials with their factors.
type Polynomial = Vec<(Monomial, f64)>;

/// A product on the grid, with its factor and the operator that acts on it.
struct Summand {
    product: Id,
    scale: Scale,
    operator: Polynomial,
}

/// The polynomial over its largest factor, and that factor.
fn normalised(polynomial: &[(Monomial, f64)]) -> (Polynomial, f64) {
    let larger = |largest: f64, &(_, factor): &(Monomial, f64)| {
        if factor.abs() > largest.abs() { factor } else { largest }
    };
    let largest = polynomial.iter().fold(0.0, larger);
    (polynomial.iter().map(|&(monomial, factor)| (monomial, factor / largest)).collect(), largest)
}

impl Builder {
    /// The identity on a node's modes, in the one form that says what modes it can have.
    pub fn identity_on(&self, source: Id) -> Monomial {
        let has_no_mean = match &self.graph[source] {
            node if node.is_given() => true,
            Node::Filtered(_, inner) => !self.identity_on(*inner).keeps_mean,
            Node::Combination(terms) => terms.iter().all(|term| term.symbol.at_mean() == 0.0),
            _ => false,
        };
        Monomial { radius: self.graph.facts(source).band, keeps_mean: !has_no_mean, ..Monomial::IDENTITY }
    }

    /// The value of a node that holds modes.
    pub fn of_modes(&self, source: Id) -> Value {
        Value::of(Atom::Modes(source, self.identity_on(source)), Scale::ONE)
    }

    pub fn apply(&mut self, operator: Monomial, value: &Value) -> Value {
        let mut result = Value::default();
        for (&atom, &scale) in &value.0 {
            let (source, earlier) = match atom {
                Atom::Modes(source, monomial) => (source, monomial),
                Atom::One if !operator.keeps_mean => continue,
                _ => {
                    let node = match atom {
                        Atom::Grid(node) => node,
                        _ => self.graph.add(Node::Broadcast(Graph::ONE)),
                    };
                    let source = match self.graph[node] {
                        Node::Line(source) => source,
                        _ => self.graph.add(Node::Transform(node)),
                    };
                    (source, self.identity_on(source))
                }
            };
            for (monomial, factor) in earlier.times(operator) {
                self.add_atom(&mut result, Atom::Modes(source, monomial), scale.times(factor));
            }
        }
        result
    }

    pub fn filtered(&mut self, multiplier: Multiplier, value: &Value) -> Value {
        if value.0.is_empty() {
            return Value::default();
        }
        let (scale, source) = self.factored_modes(value);
        let node = self.graph.add(Node::Filtered(multiplier, source));
        self.scaled(&self.of_modes(node), scale)
    }

    /// The modes of a `value`, as a factor and a node.
    pub fn factored_modes(&mut self, value: &Value) -> (Scale, Id) {
        let terms = self.terms(value);
        let common = common_factor(&terms.iter().map(|term| term.2).collect::<Vec<Scale>>());
        match &terms[..] {
            [(source, symbol, _)]
                if symbol.0[..] == [(self.identity_on(*source), Exact(1.0))]
                    && !matches!(self.graph[*source], Node::Transform(_)) =>
            {
                (common, *source)
            }
            _ => (common, self.combination(terms, common)),
        }
    }

    /// The modes of a `value`, as a combination that holds all of it.
    pub fn whole_modes(&mut self, value: &Value) -> Id {
        let terms = self.terms(value);
        self.combination(terms, Scale::ONE)
    }

    fn combination(&mut self, terms: Vec<(Id, Symbol, Scale)>, common: Scale) -> Id {
        self.committed.extend(terms.iter().map(|term| term.0));
        let term = |(source, symbol, scale)| Term {
            source,
            symbol,
            coefficient: self.coefficient(without(scale, common)),
        };
        let terms = terms.into_iter().map(term).collect();
        self.graph.add(Node::Combination(terms))
    }

    /// One for each source, uniform factor, radius and parity, from the widest on.
    fn terms(&mut self, value: &Value) -> Vec<(Id, Symbol, Scale)> {
        let value = self.apply(Monomial::IDENTITY, value);
        let mut groups = BTreeMap::<_, Polynomial>::new();
        for (atom, scale) in self.with_fewest_transforms(value).0 {
            if let Atom::Modes(source, monomial) = atom {
                let key = (
                    std::cmp::Reverse(monomial.radius),
                    source,
                    scale.uniform,
                    monomial.is_odd(),
                    monomial.has_y,
                );
                groups.entry(key).or_default().push((monomial, scale.number));
            }
        }
        let term = |((_, source, uniform, ..), polynomial): ((_, Id, Id, bool, bool), Polynomial)| {
            let (polynomial, number) = normalised(&polynomial);
            let symbol =
                Symbol(polynomial.into_iter().map(|(monomial, factor)| (monomial, Exact(factor))).collect());
            (source, symbol, Scale { number, uniform })
        };
        groups.into_iter().map(term).collect()
    }

    /// Adds products on the grid where the same operator acts on them: A f + A g = A (f + g).
    fn with_fewest_transforms(&mut self, mut value: Value) -> Value {
        for summands in self.take_summands(&mut value).into_values() {
            let by_monomial = summands.iter().flat_map(|&Summand { product, scale, ref operator }| {
                operator.iter().map(move |&(monomial, factor)| Summand {
                    product,
                    scale: scale.times(factor),
                    operator: vec![(monomial, 1.0)],
                })
            });
            let by_monomial = grouped(by_monomial.collect());
            let by_operator = grouped(summands);
            for (operator, terms) in
                if by_monomial.len() < by_operator.len() { by_monomial } else { by_operator }
            {
                let (scale, sum) = self.grid_sum(terms);
                for (monomial, factor) in operator {
                    let part = self.apply(monomial, &Value::of(Atom::Grid(sum), scale.times(factor)));
                    value = self.add(value, &part);
                }
            }
        }
        value
    }

    /// Removes the transforms that nothing else needs from a `value`, and sorts them by their round.
    fn take_summands(&self, value: &mut Value) -> BTreeMap<usize, Vec<Summand>> {
        let mut by_source = BTreeMap::<Id, Vec<(Monomial, Scale)>>::new();
        for (&atom, &scale) in &value.0 {
            if let Atom::Modes(source, monomial) = atom {
                by_source.entry(source).or_default().push((monomial, scale));
            }
        }
        let mut rounds = BTreeMap::<usize, Vec<Summand>>::new();
        for (source, parts) in by_source {
            let Node::Transform(product) = self.graph[source] else { continue };
            let (facts, uniform) = (self.graph.facts(product), parts[0].1.uniform);
            if self.committed.contains(&source)
                || parts.iter().any(|(_, scale)| scale.uniform != uniform)
                || self.graph.facts(uniform).ready > facts.ready
            {
                continue;
            }
            // A radius that only repeats the product's own band must not keep it apart from others.
            let part = |&(monomial, scale): &(Monomial, Scale)| {
                value.0.remove(&Atom::Modes(source, monomial));
                let radius =
                    if monomial.radius == facts.band { Monomial::IDENTITY.radius } else { monomial.radius };
                (Monomial { radius, ..monomial }, scale.number)
            };
            let (operator, number) = normalised(&parts.iter().map(part).collect::<Polynomial>());
            let round = if self.merges_rounds { 0 } else { facts.ready };
            rounds.entry(round).or_default().push(Summand {
                product,
                scale: Scale { number, uniform },
                operator,
            });
        }
        rounds
    }
}

/// Each operator, with the products that it acts on.
fn grouped(summands: Vec<Summand>) -> Vec<(Polynomial, Vec<(Scale, Id)>)> {
    let mut groups: Vec<(Polynomial, Vec<(Scale, Id)>)> = Vec::new();
    for Summand { product, scale, operator } in summands {
        match groups.iter_mut().find(|(known, _)| *known == operator) {
            Some((_, terms)) => terms.push((scale, product)),
            None => groups.push((operator, vec![(scale, product)])),
        }
    }
    groups
}
